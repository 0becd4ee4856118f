"""Open a store: create it, migrate it, or refuse it."""

import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlite_utils import Database

from storage.store.checkpoints import LOG_LIMIT_BYTES, checkpoint, log_bytes, take_over_checkpoints
from storage.store.errors import StoreError
from storage.store.ownership import make_file
from storage.store.packed_columns import add_functions
from storage.store.schema import APPLICATION_ID, FORMAT_VERSION, migrations, present_as_current
from storage.store.schema_text import check_schema_text
from storage.store.side_files import store_behind
from storage.store.site_history import list_specimens

log = logging.getLogger(__name__)

_STRICT_TABLES_SINCE = (3, 37)
# Five 200-point curves fill a page of this size, as long as their rows hold nothing else. Two would
# leave a fifth of a 4 KiB page empty, and larger pages add to what each commit writes.
_PAGE_BYTES = 8192
_SECONDS_BETWEEN_NEWS = 2.0


def open_for_writing(
    path: Path,
    *,
    create: bool = False,
    patience: float = 30.0,
    say: Callable[[str], None] = log.warning,
) -> Database:
    """Open a store and bring it to today's format. Waits `patience` seconds for another writer.

    `say` is told every few seconds that a migration goes on.
    """
    if not create:
        _must_exist(path)
    if owner := store_behind(path):
        raise StoreError(f"{path} is part of the store {owner}; choose another name")
    with _explained(path):
        make_file(path)
        db = _connect(path, "mode=rwc", patience)
        with _closed_on_error(db):
            check_schema_text(db.conn)
            version = _format_of(db, path)
            db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            db.enable_wal()
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA foreign_keys = ON")
            # Or what a savepoint may have to undo is written to a file, doubling a sweep's writes.
            db.execute("PRAGMA temp_store = MEMORY")
            take_over_checkpoints(db.conn)
            if 0 < version < FORMAT_VERSION:
                say(f"bringing {path} to format {FORMAT_VERSION}, which older versions refuse")
            if version < FORMAT_VERSION:
                _migrate(db, path, say)
    return db


def open_for_reading(path: Path, *, as_it_is: bool = False) -> Database:
    """Open a store without changing it; read permission is enough.

    An older one reads as if it had today's format, unless it is wanted `as_it_is`.
    """
    _must_exist(path)
    if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        # Unlike mode=ro, this takes its -wal and -shm files away again.
        mode = "mode=rw"
    else:
        mode = "mode=ro" if Path(f"{path.resolve()}-wal").exists() else "immutable=1"
    with _explained(path):
        db = _connect(path, mode, 10.0)
        with _closed_on_error(db):
            check_schema_text(db.conn, thoroughly=False)
            if (version := _format_of(db, path)) == 0:
                raise StoreError(f"{path} is empty: nothing has been measured or imported into it")
            if version < FORMAT_VERSION and not as_it_is:
                present_as_current(db)
                with db.conn:
                    list_specimens(db)
            db.execute("PRAGMA query_only = ON")
    return db


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    """Write all or nothing. Takes the write lock first, which `Database.atomic` does not."""
    path = path_of(db)
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.conn.execute("COMMIT")
    except BaseException:
        db.rollback()
        raise
    if log_bytes(path) > LOG_LIMIT_BYTES:
        checkpoint(db.conn, path)


def path_of(db: Database) -> Path:
    sql = "SELECT CAST(file AS BLOB) FROM pragma_database_list WHERE name = 'main'"
    return Path(os.fsdecode(db.conn.execute(sql).fetchall()[0][0] or b""))


def calibration_set(db: Database, entries: str) -> int:
    """The row that holds a result's `calibrations`, added if it is new."""
    found = db.conn.execute("SELECT id FROM calibration_set WHERE entries = ?", [entries])
    if rows := found.fetchall():
        return int(rows[0][0])
    added = db.conn.execute("INSERT INTO calibration_set (entries) VALUES (?)", [entries])
    return added.lastrowid or 0


def _migrate(db: Database, path: Path, say: Callable[[str], None]) -> None:
    """All or nothing, so a kill or a full disk leaves the store as it was."""
    began = said = time.monotonic()

    def report() -> None:
        nonlocal said
        if time.monotonic() - said >= _SECONDS_BETWEEN_NEWS:
            said = time.monotonic()
            say(f"bringing {path} to format {FORMAT_VERSION}: {said - began:.0f} s so far")

    db.conn.set_progress_handler(report, 500)
    try:
        with transaction(db):
            migrations.apply(db)
            list_specimens(db)
    finally:
        db.conn.set_progress_handler(None, 0)


def _must_exist(path: Path) -> None:
    if path.is_dir():
        raise StoreError(f"{path} is a folder; this takes a store's file, such as site.db")
    if not path.exists():
        raise StoreError(
            f"there is no store at {path}: if there was one, see that its disk is mounted; "
            "otherwise `ivdaq run`, `sweep` or `import` makes one"
        )


def _connect(path: Path, mode: str, patience: float) -> Database:
    if sqlite3.sqlite_version_info < _STRICT_TABLES_SINCE:
        raise StoreError(f"the store needs SQLite 3.37; this Python has {sqlite3.sqlite_version}")
    uri = f"{path.absolute().as_uri()}?{mode}"
    # The daemon opens the store on one thread, then hands it to the only one that writes.
    connection = sqlite3.connect(uri, uri=True, timeout=patience, check_same_thread=False)
    add_functions(connection)
    return Database(connection, execute_plugins=False)


def _format_of(db: Database, path: Path) -> int:
    application, version, objects, packed = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master), "
        "(SELECT count(*) FROM sqlite_master WHERE name = 'timing') "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not objects:
        return 0
    if application != APPLICATION_ID:
        raise StoreError(f"{path} is another program's database, not an ivdaq store")
    version = max(version, len(migrations.applied(db)))
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format {version}, newer than this program's {FORMAT_VERSION}: "
            "upgrade ivdaq"
        )
    if not packed:
        raise StoreError(
            f"{path} is from a development version, whose layout this one cannot read: "
            "`ivdaq upload` it with that version, then `ivdaq collect` the batches into a new store"
        )
    return int(version)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
        raise StoreError(f"cannot open the store {path}: {error}") from error


@contextmanager
def _closed_on_error(db: Database) -> Iterator[None]:
    try:
        yield
    except BaseException:
        db.close()
        raise
