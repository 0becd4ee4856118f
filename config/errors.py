"""The config's error, apart from it so that catching it imports nothing heavy."""


class ConfigError(Exception):
    """One line for each mistake, with its place in the file."""
