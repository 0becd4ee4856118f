"""Dated notes on a module or a whole site: what was done to it, which no sensor records."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from time import time as now
from typing import NamedTuple

from sqlite_utils import Database

from processing.sweep.timestamps import to_text
from storage.store.database import transaction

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
) -> str:
    """Returns the note's id. Raises ValueError."""
    # Bytes that were not text on the command line cannot be stored as text.
    text = text.strip().encode(errors="replace").decode()
    if not 0 < len(text) <= MAX_TEXT:
        raise ValueError(f"a note is 1 to {MAX_TEXT:,} characters; attach anything longer")
    with transaction(db):
        added = db.conn.execute(
            "INSERT INTO note (site, module, time, kind, text, file_name, file, written) "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING uid",
            [site, module, to_text(time), kind, text, *(attachment or [None] * 2), to_text(now())],
        ).fetchall()
    return str(added[0][0])


def notes_of(db: Database, site: str | None = None, modules: Sequence[str] = ()) -> list[Note]:
    """Oldest first. A note on the whole site concerns each of its modules too."""
    rows = db.execute(
        "SELECT id, site, module, time, kind, text, file_name, file_bytes FROM notes "
        "WHERE site = coalesce(?, site) ORDER BY time, id",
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
