"""Modelling of one I-V curve."""
