"""Reading a store: the latest rows, pages, histories, selections and CSV."""
