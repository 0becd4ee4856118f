"""What can go wrong with an upload or a batch. Each message names the cause and the cure."""

from storage.store.errors import StoreError


class UploadError(StoreError):
    """The destination cannot be used."""


class Busy(UploadError):
    """Another upload of the same store is under way."""


class BadBatch(Exception):
    """A batch cannot be merged; the message says why."""


class NewerBatch(BadBatch):
    """A batch is sound, but of a later version of ivdaq."""
