"""Put one file's logs in a store, leaving out rows that it has already."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from storage.calibrating import calibrate
from storage.files import PowerLog, Series
from storage.files.contents import Floats
from storage.files.roles import UNPLACED
from storage.imports.sources import Source
from storage.records import Power, Reading
from storage.writer import Writer

Row = TypeVar("Row")

_ROWS_A_BATCH = 5000
# SQLite has no queue for writers: without a pause the daemon would seldom find the lock free.
PAUSE = 0.02


@dataclass
class Added:
    sweeps: int = 0
    joined: int = 0
    """Sweeps that the store had, to which this file added points, a time or weather."""
    readings: int = 0
    power: int = 0
    present: int = 0
    """Rows of any kind that the store had already."""
    modules: dict[str, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class RowImport:
    def __init__(self, writer: Writer, source: Source) -> None:
        self.writer, self.source = writer, source
        self.sql = writer.db.conn.execute
        self.added = Added()

    def batches(self, rows: Sequence[Row], size: int) -> Iterator[Sequence[Row]]:
        for start in range(0, len(rows), size):
            if start:
                time.sleep(PAUSE)
            yield rows[start : start + size]

    def weather(self, series: Series, name: str, fault: str | None = None) -> None:
        site = self.source.site
        quantity = series.quantity or None
        rows = _distinct(series.time, series.values)
        with self.writer.transaction():
            # A role that the user once gave a sensor outlasts a later file that cannot tell it.
            sensor, quantity = self.sql(
                "INSERT INTO sensor (site, name, quantity) VALUES (?1, ?2, ?3) ON CONFLICT DO "
                "UPDATE SET quantity = iif(?4, ?3, coalesce(quantity, ?3)) RETURNING id, quantity",
                [site, name, quantity, bool(quantity) and quantity not in UNPLACED],
            ).fetchall()[0]
        differing = 0
        for batch in self.batches(rows, _ROWS_A_BATCH):
            with self.writer.transaction():
                stored = self._stored("value FROM reading WHERE sensor = ?", [sensor], batch)
                new = []
                for text, when, raw in batch:
                    if text not in stored:
                        value = None if fault else calibrate(None, name, quantity, when, raw)
                        new.append(Reading(site, name, quantity, when, raw, value, fault))
                    else:
                        differing += stored[text] not in (raw, None)
                self.writer.add_readings(new, self.source.id)
            self.added.readings += len(new)
            self.added.present += len(batch) - len(new)
        self._warn_of(differing, f"readings of {name!r}")

    def clashes(self, series: Series) -> bool:
        """Whether a stored sensor of this name has other values at these times."""
        rows = _distinct(series.time[:_ROWS_A_BATCH], series.values[:_ROWS_A_BATCH])
        stored = self._stored(
            "raw FROM reading WHERE sensor = (SELECT id FROM sensor WHERE site = ? AND name = ?)",
            [self.source.site, series.sensor],
            rows,
        )
        return any(stored.get(text, raw) != raw for text, _, raw in rows)

    def power(self, log: PowerLog, name: str) -> None:
        self.added.modules[name] = None
        places = {when: k for k, when in reversed(list(enumerate(log.time.tolist())))}
        side = "ac" if log.ac else "dc"
        differing = 0
        for batch in self.batches(_distinct(log.time, log.p), _ROWS_A_BATCH // 2):
            with self.writer.transaction():
                module = self.writer.module_id(self.source.site, name)
                stored = self._stored(
                    "power FROM operating_point WHERE module = ? AND side = ?",
                    [module, side],
                    batch,
                )
                for text, when, watts in batch:
                    if text in stored:
                        self.added.present += 1
                        differing += stored[text] != watts
                        continue
                    v, i = (None if x is None else float(x[places[when]]) for x in (log.v, log.i))
                    point = Power(
                        self.source.site, name, when, watts, v, i, side="ac" if log.ac else "dc"
                    )
                    self.writer.add_power(point, self.source.id)
                    self.added.power += 1
        self._warn_of(differing, f"power values of {name!r}")

    def _stored(
        self, query: str, values: list[object], rows: Sequence[tuple[str, float, float]]
    ) -> dict[str, float | None]:
        if not rows:
            return {}
        sql = f"SELECT time, {query} AND time BETWEEN ? AND ?"
        return dict(self.sql(sql, [*values, rows[0][0], rows[-1][0]]).fetchall())

    def _warn_of(self, differing: int, what: str) -> None:
        if differing:
            self.added.warnings.append(
                f"{differing:,} {what} differ from those stored for the same times, which are "
                "kept; if this file is of another module, name that with --module"
            )


def _distinct(times: Floats, values: Floats) -> list[tuple[str, float, float]]:
    """Each time's first value, in order, with the time as the store writes it."""
    present = np.isfinite(values)
    milliseconds, first = np.unique(np.rint(times[present] * 1000), return_index=True)
    texts = np.datetime_as_string(milliseconds.astype("int64").astype("M8[ms]"), timezone="UTC")
    columns = texts.tolist(), times[present][first].tolist(), values[present][first].tolist()
    return list(zip(*columns, strict=True))
