"""A verified copy of a store in one file, made while the daemon writes."""

import os
import shutil
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from sqlite_utils import Database

from storage.store.damage import kept_aside
from storage.store.database import open_for_reading, transaction
from storage.store.disk_sync import sync
from storage.store.errors import StoreError
from storage.store.record_identity import mark_in_backup
from storage.store.schema import APPLICATION_ID
from storage.store.side_files import store_behind
from storage.store.witness import NEW_STORE

_PARTIAL = ".ivdaq-backup-"
# A backup on the store's own disk must leave the daemon room to go on.
_SPARE_BYTES = 20_000_000


class WrongTarget(StoreError):
    """The copy would take the place of something that is not an earlier backup."""


def back_up(store: Path, target: Path) -> int:
    """Returns the number of sweeps in the copy, which appears only when it has been verified."""
    target = Path(os.path.realpath(target))
    _check_target(store.resolve(), target)
    partial = target.with_name(f"{_PARTIAL}{os.getpid()}")
    with closing(open_for_reading(store, as_it_is=True)) as db:
        try:
            _check_succession(db, store, target)
            _clear_leftovers(target.parent)
            _check_room(db, target.parent)
            db.execute("PRAGMA query_only = OFF")
            # One read of one moment. The copy is not in WAL mode, so it needs no files beside it.
            db.conn.execute("VACUUM INTO ?", [str(partial)])
            sweeps = _finish(partial)
            with suppress(OSError):
                shutil.copymode(store, partial)
            sync(partial)
            partial.replace(target)
            sync(target.parent)
        except (sqlite3.Error, OSError) as error:
            why = getattr(error, "strerror", None) or error
            raise StoreError(f"cannot back up {store} to {target}: {why}") from None
        finally:
            with suppress(OSError):
                partial.unlink()
    return sweeps


def _check_target(store: Path, target: Path) -> None:
    if owner := store_behind(target):
        raise WrongTarget(f"{target} is part of the store {owner}; choose another name")
    if target == store or (target.exists() and store.exists() and target.samefile(store)):
        raise WrongTarget(f"{target} is the store itself; choose another name")
    in_use = any(Path(f"{target}{suffix}").exists() for suffix in ("-wal", "-journal"))
    if in_use or (target.exists() and not _is_backup(target)):
        raise WrongTarget(f"{target} is taken, and not by an earlier backup; choose another name")


def _check_succession(db: Database, store: Path, target: Path) -> None:
    """When a store has begun anew, the old one's backup may be all that is left of it."""
    anew = "SELECT 1 FROM event WHERE subject = ? LIMIT 1"
    if not target.exists() or not (kept_aside(store) or db.execute(anew, [NEW_STORE]).fetchall()):
        return
    identity = "SELECT value FROM meta WHERE key = 'store'"
    with closing(open_for_reading(target, as_it_is=True)) as earlier:
        if earlier.execute(identity).fetchall() != db.execute(identity).fetchall():
            raise WrongTarget(
                f"{store} began anew, and {target} may be the only copy of the store before it; "
                "move that backup away, or choose another name"
            )


def _is_backup(path: Path) -> bool:
    """A store that anything has measured or imported into is in WAL mode."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(100)
    return header[18:20] == b"\1\1" and int.from_bytes(header[68:72]) == APPLICATION_ID


def _clear_leftovers(folder: Path) -> None:
    """Of backups that were killed."""
    for path in folder.glob(f"{_PARTIAL}*"):
        process = path.name.removeprefix(_PARTIAL).removesuffix("-journal")
        if process.isdigit() and (int(process) == os.getpid() or not _is_running(int(process))):
            with suppress(OSError):
                path.unlink()


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except (OSError, OverflowError) as error:
        return isinstance(error, PermissionError)
    return True


def _check_room(db: Database, folder: Path) -> None:
    (needed,) = db.execute(
        "SELECT (page_count - freelist_count) * page_size "
        "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    ).fetchall()[0]
    free = shutil.disk_usage(folder).free
    if free < needed + _SPARE_BYTES:
        raise StoreError(
            f"{folder} has {free / 1e6:,.0f} MB free, and the backup needs "
            f"{(needed + _SPARE_BYTES) / 1e6:,.0f} MB; make room, or choose another disk"
        )


def _finish(partial: Path) -> int:
    with closing(Database(sqlite3.connect(partial), execute_plugins=False)) as copy:
        copy.execute("PRAGMA journal_mode = MEMORY")
        with transaction(copy):
            mark_in_backup(copy)
        (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchall()[0]
        if verdict == "ok" and copy.execute("PRAGMA foreign_key_check").fetchone():
            verdict = "a row refers to one that is absent"
        if verdict != "ok":
            raise sqlite3.DatabaseError(f"the store or the disk is damaged: {verdict}")
        return int(copy.execute("SELECT count(*) FROM sweep").fetchall()[0][0])
