"""Put one file's logs in a store, leaving out rows that it has already."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from processing.sweep.calibration import Calibrator
from storage.files import PowerLog, Series
from storage.files.contents import Floats
from storage.files.tables.columns import Rows
from storage.files.tables.roles import UNPLACED
from storage.store.paced_writes import Pacer
from storage.store.sources import Source
from storage.store.writer import Writer

_ROWS_A_BATCH = 5000
_ADD_READING = "INSERT INTO reading (sensor, source, fault, time, raw, value) VALUES (?,?,?,?,?,?)"
_ADD_POWER = (
    "INSERT INTO operating_point (module, source, side, time, power, voltage, current) "
    "VALUES (?,?,?,?,?,?,?)"
)


class _Batch(NamedTuple):
    rows: Rows
    times: list[str]
    """As the store writes them."""
    values: list[float]


@dataclass
class Added:
    sweeps: int = 0
    joined: int = 0
    """Sweeps that the store had, to which this file added points, a time or weather."""
    readings: int = 0
    power: int = 0
    present: int = 0
    """Rows of any kind that the store had already."""
    removed: Counter[str] = field(default_factory=Counter)
    """Sweeps and power values of an earlier import that gave way, by module."""
    modules: dict[str, None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class RowImport:
    def __init__(self, writer: Writer, source: Source) -> None:
        self.writer, self.source = writer, source
        self.sql = writer.db.conn.execute
        self.added = Added()
        self.pacer = Pacer(writer)

    def weather(self, series: Series, name: str, fault: str | None = None) -> None:
        site = self.source.site
        quantity = series.quantity or None
        with self.writer.transaction():
            # A role that the user once gave a sensor outlasts a later file that cannot tell it.
            sensor, quantity = self.sql(
                "INSERT INTO sensor (site, name, quantity) VALUES (?1, ?2, ?3) ON CONFLICT DO "
                "UPDATE SET quantity = iif(?4, ?3, coalesce(quantity, ?3)) RETURNING id, quantity",
                [site, name, quantity, bool(quantity) and quantity not in UNPLACED],
            ).fetchall()[0]
        differing, calibrator = 0, Calibrator(None)
        for batch in _distinct(series.time, series.values):
            values = [
                None if fault else calibrator.value(name, quantity, None, raw)
                for raw in batch.values
            ]
            rows = list(zip(batch.times, batch.values, values, strict=True))
            with self.pacer.transaction():
                stored = self._stored("value FROM reading WHERE sensor = ?", [sensor], batch)
                new = [
                    (sensor, self.source.id, fault, *row) for row in rows if row[0] not in stored
                ]
                self.writer.db.conn.executemany(_ADD_READING, new)
            differing += sum(stored.get(time) not in (raw, None) for time, raw, _ in rows)
            self.added.readings += len(new)
            self.added.present += len(rows) - len(new)
        self._warn_of(differing, f"readings of {name!r}")

    def clashes(self, series: Series) -> bool:
        """Whether a stored sensor of this name has other values at these times."""
        of_sensor = "sensor = (SELECT id FROM sensor WHERE site = ? AND name = ?)"
        for batch in _distinct(series.time[:_ROWS_A_BATCH], series.values[:_ROWS_A_BATCH]):
            names = [self.source.site, series.sensor]
            if _differing(self._stored(f"raw FROM reading WHERE {of_sensor}", names, batch), batch):
                return True
        return False

    def power(self, log: PowerLog, name: str) -> None:
        self.added.modules[name] = None
        side, differing = "ac" if log.ac else "dc", 0
        for batch in _distinct(log.time, log.p):
            absent = [math.nan] * len(batch.rows)
            v, i = (absent if x is None else x[batch.rows].tolist() for x in (log.v, log.i))
            with self.pacer.transaction():
                module = self.writer.module_id(self.source.site, name)
                stored = self._stored(
                    "power FROM operating_point WHERE module = ? AND side = ?",
                    [module, side],
                    batch,
                )
                rows = zip(batch.times, batch.values, v, i, strict=True)
                new = [(module, self.source.id, side, *row) for row in rows if row[0] not in stored]
                self.writer.db.conn.executemany(_ADD_POWER, new)
            differing += _differing(stored, batch)
            self.added.power += len(new)
            self.added.present += len(batch.rows) - len(new)
        self._warn_of(differing, f"power values of {name!r}")

    def _stored(
        self, query: str, values: Sequence[object], batch: _Batch
    ) -> dict[str, float | None]:
        sql = f"SELECT time, {query} AND time BETWEEN ? AND ?"
        return dict(self.sql(sql, [*values, batch.times[0], batch.times[-1]]).fetchall())

    def _warn_of(self, differing: int, what: str) -> None:
        if differing:
            self.added.warnings.append(
                f"{differing:,} {what} differ from those stored for the same times, which are "
                "kept; if this file is of another module, name that with --module"
            )


def _distinct(times: Floats, values: Floats) -> Iterator[_Batch]:
    """Each millisecond's first value, in order."""
    order = (
        None
        if (times[1:] >= times[:-1]).all()
        else np.argsort(np.rint(times * 1000), kind="stable")
    )
    last = math.nan
    for start in range(0, len(times), _ROWS_A_BATCH):
        rows = np.arange(start, min(start + _ROWS_A_BATCH, len(times)))
        rows = rows if order is None else order[rows]
        rows = rows[np.isfinite(values[rows])]
        milliseconds = np.rint(times[rows] * 1000)
        first = np.diff(milliseconds, prepend=last) != 0
        if first.any():
            rows, milliseconds = rows[first], milliseconds[first]
            last = milliseconds[-1]
            stamps = milliseconds.astype("int64").astype("M8[ms]")
            texts = np.datetime_as_string(stamps, timezone="UTC")
            yield _Batch(rows, texts.tolist(), values[rows].tolist())


def _differing(stored: dict[str, float | None], batch: _Batch) -> int:
    pairs = zip(batch.times, batch.values, strict=True)
    return sum(stored.get(time, value) != value for time, value in pairs)
