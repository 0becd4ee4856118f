"""Damage in the text of a store's schema, which SQLite's own checks miss or cannot report."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from typing import Any

from sqlite_utils import Database

from storage.store.schema import APPLICATION_ID, migrations

# What a user has added or rewritten differs by more than this, or in length.
_FLIPPED_BYTES = 2


class Connection(sqlite3.Connection):
    """For a file that may be damaged."""

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        with _undecodable_is_damage():
            return super().execute(sql, parameters)


def check_schema_text(connection: sqlite3.Connection, *, thoroughly: bool = True) -> None:
    """Raises SQLite's own error for damage. Another program's database is not judged.

    A flip that leaves the text ASCII is found only `thoroughly`, which takes 30 ms once.
    """
    if connection.execute("PRAGMA application_id").fetchall() != [(APPLICATION_ID,)]:
        return
    with _undecodable_is_damage():
        found = _entries(connection)
    if not thoroughly and all(map(bytes.isascii, found)):
        return
    for entry in found - _sound_entries():
        for sound in _sound_entries() - found:
            if len(sound) == len(entry) and sum(map(int.__ne__, sound, entry)) <= _FLIPPED_BYTES:
                raise _damage(f"the definition of {sound.split()[1].decode()} is damaged")


def _entries(connection: sqlite3.Connection) -> set[bytes]:
    entry = "CAST(printf('%s %s %s %s', type, name, tbl_name, sql) AS BLOB)"
    return {text for (text,) in connection.execute(f"SELECT {entry} FROM main.sqlite_master")}


@cache
def _sound_entries() -> frozenset[bytes]:
    """Of every format."""
    entries: set[bytes] = set()
    with closing(Database(memory=True, execute_plugins=False)) as db:
        for later in [*(each.name for each in migrations.pending(db)), None][1:]:
            migrations.apply(db, stop_before=later)
            entries |= _entries(db.conn)
    return frozenset(entries)


@contextmanager
def _undecodable_is_damage() -> Iterator[None]:
    """SQLite's complaint quotes the damaged text, and Python fails to decode the complaint."""
    try:
        yield
    except UnicodeDecodeError as error:
        raise _damage(error.object.decode("ascii", "backslashreplace")) from None


def _damage(complaint: str) -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError(complaint)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error
