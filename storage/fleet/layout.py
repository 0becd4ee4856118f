"""Where a row lies: KIND/site=SITE/module=MODULE/year=2026/2026-04.parquet.

Every row has exactly one file, found from the row alone. So replacing one file at a time keeps
the data set free of duplicates at every moment.
"""

import re
from dataclasses import dataclass
from urllib.parse import quote

from processing.sweep.timestamps import from_text, to_text
from storage.fleet.kinds import Kind
from storage.queries.paging import Span
from storage.queries.weather_join import LONGEST_GAP
from storage.store.errors import StoreError

# Readers take these for NULL, a date, a number or a truth value.
_NOT_TEXT = {"null", "epoch", "inf", "infinity", "nan", "true", "false"}
_LONGEST_FILE_NAME = 255
# An undated sweep's id starts with `undated-` and a hash, whose first digit picks its file.
UNDATED = "undated-"
ALL = Span()
"""The only span that holds undated sweeps."""
WEATHER_MARGIN = max(LONGEST_GAP.values()) + 1
"""Seconds: a result may rest on readings this far from its sweep."""
_STEM = re.compile(rf"[0-9]{{4}}-(0[1-9]|1[0-2])|{UNDATED}[0-9a-f]")


@dataclass(frozen=True)
class Part:
    """One file: a UTC month of a module's or a sensor's rows, or a share of its undated sweeps."""

    kind: Kind
    site: str
    owner: str
    stem: str
    """What the `key` of each of its rows starts with, as text."""

    @classmethod
    def parse(cls, kind: Kind, site: str, owner: str, path: str) -> "Part | None":
        """None for a file that is not ours."""
        part = cls(kind, site, owner, path.rpartition("/")[2].removesuffix(kind.suffix))
        return part if _STEM.fullmatch(part.stem) and part.path == path else None

    @property
    def is_dated(self) -> bool:
        return not self.stem.startswith(UNDATED)

    @property
    def key(self) -> str:
        """The column that its rows are sorted by."""
        return "time" if self.is_dated else "id"

    @property
    def path(self) -> str:
        # Not Hive's NULL, which stops pandas from reading the whole data set.
        year = int(self.stem[:4]) if self.is_dated else 0
        folder = owner_folder(self.kind, self.site, self.owner)
        return f"{folder}/year={year}/{self.stem}{self.kind.suffix}"

    def meets(self, span: Span) -> bool:
        if not self.is_dated:
            return span == ALL
        return span.start[:7] <= self.stem and f"{self.stem}-01T00:00:00.000Z" < span.end


def widened(span: Span, seconds: float) -> Span:
    start = span.start and to_text(from_text(span.start) - seconds)
    return Span(start, span.end if span.end == ALL.end else to_text(from_text(span.end) + seconds))


def owner_folder(kind: Kind, site: str, owner: str) -> str:
    return f"{kind.folder}{partition('site', site)}/{partition(kind.owner, owner)}"


def partition(column: str, name: str) -> str:
    """One harmless part of a path, which DuckDB decodes to the name, and as text."""
    parts = [c if c.isalnum() else quote(c, safe="") for c in name]
    if name and name[0].isascii() and (not name[0].isalpha() or name.lower() in _NOT_TEXT):
        parts[0] = f"%{ord(name[0]):02X}"
    folder = f"{column}={''.join(parts)}"
    if len(folder.encode()) > _LONGEST_FILE_NAME:
        raise StoreError(
            f"the name of the {column} {name!r} is too long for a folder; "
            "import it under a shorter one"
        )
    return folder
