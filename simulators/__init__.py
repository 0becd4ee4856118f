"""Weather, modules, and instruments that speak the real wire protocols."""
