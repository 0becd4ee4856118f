"""Pure functions on arrays and tables. No I/O."""
