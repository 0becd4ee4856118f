"""Write a long job in short transactions that leave room for a daemon, on the lock and the disk."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from storage.store.checkpoints import checkpoint, log_bytes
from storage.store.database import path_of
from storage.store.writer import Writer

# SQLite has no queue for writers: another one polls, and must often find the lock free.
_REST_FOR_EACH_SECOND = 0.5
_LONGEST_LOG_BYTES = 64_000_000
_POLL_SECONDS = 0.1
_SILENT_POLLS = 50


class Pacer:
    def __init__(self, writer: Writer, say: Callable[[str], None] = lambda message: None) -> None:
        self.writer, self._say = writer, say
        self._store = path_of(writer.db)
        self._rested = 0.0

    @contextmanager
    def transaction(self) -> Iterator[None]:
        time.sleep(max(self._rested - time.monotonic(), 0))
        self._wait_for_readers()
        with self.writer.transaction():
            began = time.monotonic()
            yield
        ended = time.monotonic()
        self._rested = ended + _REST_FOR_EACH_SECOND * (ended - began)

    def _wait_for_readers(self) -> None:
        """Behind a read that stays open, the log would grow until the disk is full."""
        polls = 0
        while log_bytes(self._store) > _LONGEST_LOG_BYTES:
            if checkpoint(self.writer.db.conn, self._store):
                return
            if (polls := polls + 1) == _SILENT_POLLS:
                self._say("Waiting for another program to finish a long read of the store.")
            time.sleep(_POLL_SECONDS)
