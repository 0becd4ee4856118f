"""A site's log book: what was done to a module, a sensor or the whole site, and what is struck out.

A note is never changed or removed. A retraction is a row of its own, so either may arrive first.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import time as now
from typing import NamedTuple

from sqlite_utils import Database

from processing.sweep.timestamps import to_text
from storage.store.database import transaction
from storage.store.history_order import present
from storage.store.rulings import apply_note
from storage.store.site_history import list_specimens

EXCLUDE = "exclude"
MAX_FILE_BYTES = 10_000_000
MAX_TEXT = 10_000

_IMAGES = {
    "image/png": re.compile(rb"\x89PNG\r\n\x1a\n"),
    "image/jpeg": re.compile(rb"\xff\xd8\xff"),
    "image/gif": re.compile(rb"GIF8[79]a"),
    "image/webp": re.compile(rb"RIFF.{4}WEBP", re.DOTALL),
}


class Attachment(NamedTuple):
    name: str
    content: bytes


@dataclass(frozen=True)
class Note:
    """A row of the view `notes`, without the attachment's content."""

    id: str
    site: str
    module: str | None
    time: str
    kind: str
    text: str
    file_name: str | None
    file_bytes: int | None
    sensor: str | None
    until: str | None
    """The last moment of a period."""

    @property
    def subject(self) -> str:
        names = [self.module, self.sensor and f"sensor {self.sensor}"]
        return ", ".join(filter(None, names)) or "whole site"


def read_attachment(path: Path) -> Attachment:
    """Raises ValueError."""
    if not path.is_file():
        raise ValueError(f"{path}: no such file")
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"{path} is over {MAX_FILE_BYTES // 10**6} MB; attach a smaller copy")
    return Attachment("".join(c if c.isprintable() else "_" for c in path.name), content)


def add_note(
    db: Database,
    site: str,
    module: str | None,
    time: float,
    kind: str,
    text: str,
    attachment: Attachment | None = None,
    *,
    sensor: str | None = None,
    until: float | None = None,
) -> str:
    """Returns the note's id. Raises ValueError."""
    if until is None and kind == EXCLUDE:
        raise ValueError("an exclusion needs an end")
    if until is not None and until < time:
        raise ValueError("the note would end before it begins")
    row = {"site": site, "module": module, "sensor": sensor, "kind": kind, "time": to_text(time)}
    row["until"] = None if until is None else to_text(until)
    return _add(db, text, row | dict(zip(("file_name", "file"), attachment or (), strict=False)))


def retract(db: Database, note: Note, reason: str) -> None:
    """Raises ValueError."""
    row = {"site": note.site, "time": to_text(now()), "kind": "retraction", "retracts": note.id}
    _add(db, reason, row)


def is_retracted(db: Database, start_of_id: str) -> bool:
    sql = "SELECT 1 FROM note WHERE retracts >= :start AND retracts < :start || '~'"
    return bool(db.execute(sql, {"start": start_of_id}).fetchall())


def _add(db: Database, text: str, row: Mapping[str, object]) -> str:
    # Bytes that were not text on the command line cannot be stored as text.
    text = text.strip().encode(errors="replace").decode()
    if not 0 < len(text) <= MAX_TEXT:
        raise ValueError(f"a note is 1 to {MAX_TEXT:,} characters; attach anything longer")
    site = str(row["site"])
    row = {**row, "text": text, "written": to_text(now()), "as_of": present(db, site)}
    sql = f"INSERT INTO note ({', '.join(row)}) VALUES ({', '.join('?' * len(row))}) RETURNING uid"
    with transaction(db):
        uid = str(db.conn.execute(sql, list(row.values())).fetchall()[0][0])
        apply_note(db, uid)
        list_specimens(db, site)
    return uid


def notes_of(db: Database, site: str | None = None, modules: Sequence[str] = ()) -> list[Note]:
    """Those that stand, oldest first. A note that names no module may concern any of them."""
    rows = db.execute(
        "SELECT id, site, module, time, kind, text, file_name, file_bytes, sensor, until "
        "FROM notes WHERE site = coalesce(?, site) ORDER BY time, id",
        [site],
    )
    notes = [Note(*row) for row in rows.fetchall()]
    return [note for note in notes if not modules or note.module in (None, *modules)]


def attachment_of(db: Database, note: str) -> Attachment | None:
    """Whoever wrote the note chose its name and content, so neither is to be trusted."""
    sql = "SELECT file_name, file FROM note WHERE uid = ? AND file IS NOT NULL"
    return next((Attachment(*row) for row in db.execute(sql, [note]).fetchall()), None)


def image_type(content: bytes) -> str | None:
    """The media type of a raster image that browsers show, by its first bytes and not its name."""
    return next((kind for kind, start in _IMAGES.items() if start.match(content)), None)


def images_among(db: Database, notes: Sequence[Note]) -> set[str]:
    """The ids of the notes whose attachment is an image, found without reading any whole."""
    found = set()
    for note in (each for each in notes if each.file_bytes):
        for (row,) in db.execute("SELECT id FROM note WHERE uid = ?", [note.id]).fetchall():
            with db.conn.blobopen("note", "file", row, readonly=True) as file:
                if image_type(file.read(16)):
                    found.add(note.id)
    return found
