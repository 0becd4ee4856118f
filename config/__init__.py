"""TOML in, typed and checked settings out."""
