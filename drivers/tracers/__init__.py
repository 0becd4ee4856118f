"""Instruments that take a whole curve by themselves."""
