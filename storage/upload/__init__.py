"""Send a store's record away in batches, and merge batches into a store."""
