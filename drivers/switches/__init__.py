"""Relays that connect modules to a load."""
