"""Simulated curve tracers."""
