"""Keeps the daemon supplied with a sound store, through locks, full disks and damage."""

import logging
import sqlite3
import threading
import time
from contextlib import suppress
from pathlib import Path

from daq.daemon.store_identity import StoreIdentity
from daq.daemon.systemd_notify import Notifier
from storage.store.checkpoints import checkpoint
from storage.store.damage import (
    SMALL_CACHE,
    connect_for_inspection,
    find_damage,
    is_damage,
    set_aside,
)
from storage.store.database import open_for_writing
from storage.store.writer import Writer

log = logging.getLogger(__name__)

# The recorder retries by itself, so one attempt need not wait long for a lock.
_LOCK_SECONDS = 2.0
# Inspections take at most a thousandth of the time: every minute when small, weekly when huge.
_REST_FOR_EACH_SECOND = 1000.0
_LEAST_REST_SECONDS = 60.0


class StoreKeeper:
    """For one thread at a time; only inspections run beside it."""

    def __init__(self, path: Path, identity: StoreIdentity | None = None) -> None:
        self.path, self._identity = path, identity
        self._was_empty: bool | None = None
        self._was_damaged = False
        self._writer: Writer | None = None
        self._inode = 0
        self._damage: tuple[int, str] | None = None
        self._inspection: tuple[threading.Thread, sqlite3.Connection] | None = None
        self._inspect_at = 0.0

    def writer(self) -> Writer:
        """Raises StoreError while the store cannot be opened."""
        if self._damage and self._damage[0] == self._inode:
            self._replace(self._damage[1])
        if self._writer and self._inode != _inode_of(self.path):
            log.error("%s was removed or replaced; opening it again", self.path)
            self.close()
        if self._writer is None:
            try:
                self._open()
            except Exception as error:
                if not is_damage(error):
                    raise
                self._replace(str(error.__cause__))
                self._open()
        assert self._writer
        return self._writer

    def failed(self, error: Exception) -> None:
        """A write failed: do what may help the next one."""
        if is_damage(error):
            self._damage = self._inode, str(error)
        elif self._writer:
            # A log that grew behind a reader may be what fills the disk. Once it is copied, the
            # next write starts it afresh and cuts it back.
            checkpoint(self._writer.db.conn, self.path.absolute())

    def inspect(self, wait: float = 0.0) -> None:
        """Look for damage in the background if that is due, waiting a while for the verdict."""
        busy = self._inspection and self._inspection[0].is_alive()
        if busy or time.monotonic() < self._inspect_at or not (inode := _inode_of(self.path)):
            return
        try:
            connection = connect_for_inspection(self.path)
        except sqlite3.Error:
            return

        def look() -> None:
            began = time.monotonic()
            if complaint := find_damage(connection):
                self._damage = inode, complaint
            rest = _REST_FOR_EACH_SECOND * (time.monotonic() - began)
            self._inspect_at = time.monotonic() + max(rest, _LEAST_REST_SECONDS)

        self._inode = self._inode or inode
        self._inspection = threading.Thread(target=look, name="inspect", daemon=True), connection
        self._inspection[0].start()
        self._inspection[0].join(wait)

    def close(self) -> None:
        if self._inspection:
            with suppress(sqlite3.Error):
                self._inspection[1].interrupt()
            self._inspection[0].join()
        if self._writer:
            with suppress(sqlite3.Error):
                self._writer.db.close()
        self._writer, self._inode = None, 0

    def _open(self) -> None:
        # Only as it was found: an attempt that a full disk cuts short leaves an empty file too.
        if self._was_empty is None:
            self._was_empty = bool(_inode_of(self.path)) and self.path.stat().st_size == 0
        db = open_for_writing(self.path, create=True, patience=_LOCK_SECONDS, say=_ask_for_time)
        if self._identity:
            try:
                self._identity.opened(Writer(db), self._was_empty, self._was_damaged)
            except BaseException:
                db.close()
                raise
        self._writer, self._was_empty, self._was_damaged = Writer(db), None, False
        self._inode = _inode_of(self.path)
        self._writer.db.execute(SMALL_CACHE)

    def _replace(self, complaint: str) -> None:
        # Renamed before it is closed: SQLite does not checkpoint into a file that has moved.
        aside = set_aside(self.path)
        self.close()
        self._damage, self._was_damaged = None, True
        log.error("the store is damaged (%s): kept as %s; a new one begins", complaint, aside)


def _ask_for_time(news: str) -> None:
    """systemd must not give up on a start while the store is being migrated."""
    log.warning("%s", news)
    Notifier().send("EXTEND_TIMEOUT_USEC=90000000")


def _inode_of(path: Path) -> int:
    """0 for a file that is not there."""
    try:
        return path.stat().st_ino
    except OSError:
        return 0
