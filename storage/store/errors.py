"""The store's error, apart from it so that catching it imports nothing heavy."""


class StoreError(Exception):
    """The store cannot be used; the message names the cause and the cure."""
