"""How a device's efficiency goes over days to months. docs/stability.md gives the methods."""
