"""Irradiance, temperature and wind sensors."""
