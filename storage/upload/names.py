"""Where a batch lies at a destination: SITE/00000/00000017-SHA256.sqlite."""

import hashlib
import re
from typing import NamedTuple

_NAME = re.compile(r"([0-9]{8,10})-([0-9a-f]{64})\.sqlite")
_PLAIN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}")
# Few enough that finding a site's last batch lists little, even after decades.
_A_FOLDER = 1000


class BatchName(NamedTuple):
    """Two batches share a name only if they are the same bytes, so none is ever overwritten."""

    number: int
    checksum: str

    @classmethod
    def of(cls, number: int, data: bytes) -> "BatchName":
        return cls(number, hashlib.sha256(data).hexdigest())

    @classmethod
    def parse(cls, path: str) -> "BatchName | None":
        match = _NAME.fullmatch(path.rpartition("/")[2])
        return cls(int(match[1]), match[2]) if match else None

    def __str__(self) -> str:
        return f"{self.number:08d}-{self.checksum}.sqlite"

    def path(self, site: str) -> str:
        return f"{site_folder(site)}/{self.number // _A_FOLDER:05d}/{self}"


def site_folder(site: str) -> str:
    """A site's name as one harmless part of a path, which no other name gives."""
    if _PLAIN.fullmatch(site):
        return site
    readable = re.sub(r"[^A-Za-z0-9]+", "-", site).strip("-")[:40] or "site"
    return f"{readable}.{hashlib.sha256(site.encode()).hexdigest()[:12]}"
