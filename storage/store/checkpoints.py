"""Copy the log into the store only while no other connection can write.

SQLite 3.7.0 to 3.51.2, Debian 12's among them, can skip committed pages if one connection
starts the log afresh while another begins a checkpoint (the "WAL-reset bug" of its 3.51.3 notes).
Its automatic checkpoints run after the write lock is released, and even FULL and TRUNCATE go on
without the lock when they cannot get it. So they are not used, and this takes their place. The
checkpoint at the last close is safe, since it has the whole file to itself.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

LOG_LIMIT_BYTES = 2_000_000
_LOCK_SECONDS = 0.1


def take_over_checkpoints(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA wal_autocheckpoint = 0")
    # The file is cut back to this whenever the log starts afresh, so a longer one has work to do.
    connection.execute(f"PRAGMA journal_size_limit = {LOG_LIMIT_BYTES}")


def log_bytes(store: Path) -> int:
    try:
        return Path(f"{store}-wal").stat().st_size
    except OSError:
        return 0


def checkpoint(connection: sqlite3.Connection, store: Path) -> bool:
    """Whether all of the log was copied. A reader, a writer or a full disk puts it off."""
    # A connection cannot checkpoint inside its own transaction, so a second one holds the lock.
    uri = f"{store.as_uri()}?mode=rw"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, _LOCK_SECONDS, uri=True)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        busy, written, copied = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()[0]
        return bool(not busy and written == copied)
    return False
