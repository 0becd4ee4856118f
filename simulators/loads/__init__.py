"""Simulated loads and source-measure units."""
