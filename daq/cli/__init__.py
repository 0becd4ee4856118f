"""The `ivdaq` command."""
