"""Instrument drivers and the transports under them."""
