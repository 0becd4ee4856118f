"""Connections to instruments. Deadlines and resynchronising are written here, once."""
