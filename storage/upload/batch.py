"""The batch format, which docs/upload.md describes: rows to bytes, and untrusted bytes to rows.

Every later version must read what this one writes.
"""

import json
import re
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any, NoReturn

from processing.sweep.timestamps import from_text
from storage.upload.errors import BadBatch, NewerBatch
from storage.upload.names import BatchName

APPLICATION_ID = int.from_bytes(b"ivdb")
FORMAT_VERSION = 2
MAX_BYTES = 64_000_000
MAX_ROWS = 500_000

Row = dict[str, Any]

# Each comes after those that it refers to. All but the last are named as in the store.
TABLES = (
    "renaming",
    "config",
    "source",
    "module",
    "sensor",
    "sweep",
    "curve",
    "result",
    "slot",
    "reading",
    "operating_point",
    "event",
    "note",
    "verdict",
    "removed",
)

_PLAIN_TABLE = re.compile(r"CREATE TABLE \w+ \(\w+(, \w+)*\)", re.ASCII)
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", re.ASCII)
# One malformed text among these would break a view, or `reprocess`, for the whole store.
_JSON: dict[str, dict[str, type]] = {
    "config": {"settings": dict},
    "renaming": {"names": dict},
    "source": {"options": dict},
    "sweep": {"readings": dict, "reported": dict, "flags": list},
    "result": {"calibrations": dict, "flags": list, "flag_values": dict, "branches": dict},
    "batch": {"replaces": list},
}


@dataclass(frozen=True)
class Manifest:
    """The one row of the table `batch`."""

    site: str
    number: int
    revision: int
    """Of the batch's rows that have none of their own."""
    previous: str | None
    """The name of the batch whose records come before these."""
    replaces: str
    """A JSON array: the names of earlier batches that held the same records."""
    time: str


@dataclass(frozen=True)
class Batch:
    manifest: Manifest
    rows: Mapping[str, list[Row]]
    """For each of TABLES. A row's `id` means nothing outside its batch."""


def encode(batch: Batch) -> bytes:
    """Made in memory, which spares an SD card and leaves nothing behind after a kill."""
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("PRAGMA page_size = 1024")
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        for table, rows in {"batch": [asdict(batch.manifest)], **batch.rows}.items():
            if rows:
                db.execute(f"CREATE TABLE {table} ({', '.join(rows[0])})")
                marks = ", ".join(f":{column}" for column in rows[0])
                db.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
        db.commit()
        return db.serialize()


def decode(name: BatchName, data: bytes) -> Batch:
    """Raises BadBatch."""
    if BatchName.of(name.number, data) != name:
        raise BadBatch("its content does not match the checksum in its name")
    if not data.startswith(b"SQLite format 3\0") or int.from_bytes(data[68:72]) != APPLICATION_ID:
        raise BadBatch("it is not an ivdaq batch")
    if (version := int.from_bytes(data[60:64])) > FORMAT_VERSION:
        raise NewerBatch(f"it has format {version}, newer than this program's {FORMAT_VERSION}")
    try:
        tables = _tables_of(data)
        for table, rows in tables.items():
            for row in rows:
                _check(table, row)
        (fields,) = tables.get("batch", [])
        manifest = Manifest(**fields)
    except (
        sqlite3.Error,
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        RecursionError,
    ) as error:
        raise BadBatch(f"it is malformed: {error}") from None
    if manifest.number != name.number or type(manifest.revision) is not int:
        raise BadBatch("its number or revision is not what it was sent with")
    return Batch(manifest, {table: tables.get(table, []) for table in TABLES})


def _tables_of(data: bytes) -> dict[str, list[Row]]:
    with closing(sqlite3.connect(":memory:")) as db:
        db.deserialize(data)
        db.execute("PRAGMA trusted_schema = OFF")
        db.execute("PRAGMA cell_size_check = ON")
        # With no views, triggers or computed columns, reading it runs nothing of the sender's.
        schema = db.execute("SELECT name, sql FROM sqlite_master").fetchall()
        if not all(_PLAIN_TABLE.fullmatch(sql) for _, sql in schema):
            raise ValueError("it holds more than plain tables")
        names = [name for name, _ in schema]
        if unknown := set(names) - {"batch", *TABLES}:
            raise NewerBatch(f"it has a table {min(unknown)!r} that this program does not know")
        if db.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
            raise ValueError("SQLite finds it damaged")
        if sum(db.execute(f"SELECT count(*) FROM {n}").fetchone()[0] for n in names) > MAX_ROWS:
            raise ValueError(f"it has more than {MAX_ROWS:,} rows")
        db.row_factory = sqlite3.Row
        return {name: list(map(dict, db.execute(f"SELECT * FROM {name}"))) for name in names}


def _check(table: str, row: Row) -> None:
    """What the store's own types and constraints would let through."""
    for column in ("time", "until", "as_of", "written"):
        if (time := row.get(column)) is not None:
            if not _TIME.fullmatch(time):
                raise ValueError(f"a time in {table} is not UTC to the millisecond")
            from_text(time)
    for column, kind in _JSON.get(table, {}).items():
        text = row.get(column)
        if text is not None and not isinstance(json.loads(text, parse_constant=_refuse), kind):
            raise ValueError(f"{table}.{column} is not the JSON that it should be")
    if table == "curve":
        size, steps = len(row["v"]), len(row.get("step_ms") or b"")
        if row["sweep"] is None or size % 4 or size != len(row["i"]) or steps not in (0, size // 2):
            raise ValueError("a curve has no sweep, or its columns do not pair up")
    elif table == "renaming":
        names = [x for each in json.loads(row["names"]).values() for x in (*each, *each.values())]
        if not all(isinstance(name, str) and name and "\n" not in name for name in names):
            raise ValueError("a renaming does not hold names")
    elif table == "sweep":
        sensors = (
            each for named in json.loads(row["readings"]).values() for each in named.values()
        )
        if not all(isinstance(x, list) and len(x) in (2, 3) for each in sensors for x in each):
            raise ValueError("a sweep's readings are not samples")


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not JSON")
