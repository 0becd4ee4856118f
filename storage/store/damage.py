"""Find damage in a store, and keep a damaged one aside."""

import glob
import sqlite3
from contextlib import closing
from pathlib import Path

from storage.store.schema_text import Connection, check_schema_text

SMALL_CACHE = "PRAGMA cache_size = -256"
"""In KiB, for the daemon's connections: they seldom read a page twice."""
_MARK = ".damaged-"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_PASSING = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


def is_damage(error: BaseException) -> bool:
    return _code(error) in _DAMAGE


def may_pass(error: BaseException) -> bool:
    """Whether waiting can cure it, as with a lock or a full disk."""
    return _code(error) in _PASSING


def _code(error: BaseException) -> int | None:
    cause = error if isinstance(error, sqlite3.Error) else error.__cause__
    code: int | None = getattr(cause, "sqlite_errorcode", None)
    return None if code is None else code & 0xFF


def connect_for_inspection(path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    return sqlite3.connect(uri, uri=True, check_same_thread=False, factory=Connection)


def find_damage(connection: sqlite3.Connection) -> str | None:
    """Read every page, and close the connection. Gives SQLite's first complaint, if any."""
    with closing(connection):
        try:
            check_schema_text(connection)
            connection.execute(SMALL_CACHE)
            (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchall()[0]
        except sqlite3.Error as error:
            return str(error) if is_damage(error) else None
    return None if verdict == "ok" else " ".join(verdict.split())


def set_aside(path: Path) -> Path:
    """Rename a store and its log, so that a new one can begin. Nothing is overwritten."""
    path = path.resolve()
    number = 1
    while (aside := Path(f"{path}{_MARK}{number}")).exists():
        number += 1
    # The log goes first: left behind, it would be taken for the new store's.
    for suffix in ("-wal", "-shm", ""):
        if Path(f"{path}{suffix}").exists():
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def kept_aside(path: Path) -> list[Path]:
    """The damaged stores beside this one, the latest last."""
    path = path.resolve()
    found = path.parent.glob(f"{glob.escape(path.name)}{_MARK}*")
    numbered = {each.name.rpartition("-")[2]: each for each in found}
    return [numbered[number] for number in sorted(filter(str.isdecimal, numbered), key=int)]
