"""What stood at a site at any time, worked out from its configs, notes and events. Pure."""
