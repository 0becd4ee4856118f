"""The SQLite store, and files into and out of it."""
