"""Files into a store: sweeps, logs, and the joins between them."""
