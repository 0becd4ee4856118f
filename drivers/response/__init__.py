"""How a bench load answers a step, found by trying it, and the pace of readings that follows."""
