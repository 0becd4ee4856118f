"""How far an unfinished `reprocess` has got. It is committed with the work that it stands for."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager

from storage.store.paced_writes import Pacer

_KEY = "reprocess bookmark"
_NEWEST = (
    "SELECT (SELECT coalesce(max(id), 0) FROM result), (SELECT coalesce(max(id), 0) FROM reading)"
)


class Bookmark:
    """By table and site, the row up to which all is done. A store holds one run's."""

    def __init__(self, pacer: Pacer, basis: object) -> None:
        """Takes up the stored places if the `basis` of the work has the same `repr` as then."""
        self._pacer, self._db = pacer, pacer.writer.db
        self._basis = hashlib.sha256(repr(basis).encode()).hexdigest()
        self._places = self._recalled()

    @property
    def is_resumed(self) -> bool:
        return any(row for sites in self._places.values() for row in sites.values())

    def place(self, table: str, site: str) -> int:
        return self._places.get(table, {}).get(site, 0)

    @contextmanager
    def advancing(self, table: str, site: str, row: int) -> Iterator[None]:
        """The transaction for the work up to `row`."""
        with self._pacer.transaction():
            yield
            self._places.setdefault(table, {})[site] = row
            saved = [self._basis, self._places, *self._db.execute(_NEWEST).fetchall()[0]]
            self._db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", [_KEY, json.dumps(saved)])

    def remove(self) -> None:
        with self._pacer.transaction():
            self._db.execute("DELETE FROM meta WHERE key = ?", [_KEY])

    def _recalled(self) -> dict[str, dict[str, int]]:
        rows = self._db.execute("SELECT value FROM meta WHERE key = ?", [_KEY]).fetchall()
        if not rows:
            return {}
        basis, saved, result, reading = json.loads(rows[0][0])
        places: dict[str, dict[str, int]] = saved
        # Imported logs are joined to sweeps, so more of them may change what was done.
        logged = "SELECT 1 FROM reading WHERE id > ? AND source IS NOT NULL LIMIT 1"
        if basis != self._basis or self._db.execute(logged, [reading]).fetchall():
            return {}
        # Whatever has since been given a result by others, such as `collect`, is done again.
        others = "SELECT min(+sweep) - 1 FROM result WHERE id > ?"
        (sound,) = self._db.execute(others, [result]).fetchall()[0]
        if sound is not None:
            places["sweep"] = {site: min(x, sound) for site, x in places.get("sweep", {}).items()}
        return places
