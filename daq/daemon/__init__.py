"""The process: start, reload and stop, the control socket, systemd, alarms and uploads."""
