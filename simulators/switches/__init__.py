"""Simulated relay boards."""
