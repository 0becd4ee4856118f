"""Work a store's results out again from its raw data."""
