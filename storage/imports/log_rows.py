"""Put one file's logs in a store, leaving out rows that it has already."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from processing.sweep.calibration import Calibrator
from processing.sweep.timestamps import from_text, to_text
from storage.files import EnergyLog, PowerLog, Series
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
_ADD_ENERGY = (
    "INSERT INTO operating_point (module, source, side, time, duration, energy) "
    "VALUES (?,?,?,?,?,?)"
)
_METERED = "power IS NULL AND energy IS NOT NULL"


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
    energy: int = 0
    areas: int = 0
    bifacial: int = 0
    exclusions: int = 0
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
                    "power FROM operating_point WHERE module = ? AND side = ? "
                    f"AND NOT ({_METERED})",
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

    def energy(self, log: EnergyLog, name: str) -> None:
        """No time is counted twice: an interval that overlaps a stored one is left out."""
        self.added.modules[name] = None
        side, differing, overlapping = "ac" if log.ac else "dc", 0, 0
        for batch in _distinct(log.time, log.energy):
            start, duration = log.time[batch.rows], log.duration[batch.rows]
            with self.pacer.transaction():
                module = self.writer.module_id(self.source.site, name)
                stored = self._metered(module, side, start[0], (start + duration).max())
                # A second's leeway, for times that were rounded.
                later = stored[(stored[:, 0] + stored[:, 1]).searchsorted(start + 1)]
                free = later[:, 0] >= start + duration - 1
                rows = zip(batch.times, duration.tolist(), batch.values, strict=True)
                new = [(module, self.source.id, side, *row) for row in compress(rows, free)]
                self.writer.db.conn.executemany(_ADD_ENERGY, new)
            same = (np.abs(later[:, 0] - start) < 1) & (np.abs(later[:, 1] - duration) < 1)
            differing += int((same & ~np.isclose(later[:, 2], batch.values)).sum())
            overlapping += int((~free & ~same).sum())
            self.added.energy += len(new)
            self.added.present += int(same.sum())
        self._warn_of(differing, f"energy values of {name!r}")
        if overlapping:
            self.added.warnings.append(
                f"{overlapping:,} intervals of {name!r} overlap others whose energy is stored, and "
                "are left out; to keep both, give this file another name with --module"
            )

    def _metered(self, module: int, side: str, first: float, last: float) -> Floats:
        """Start, duration and energy of the stored rows round a span, and of one at infinity."""
        rows = f"FROM operating_point WHERE module = ?1 AND side = ?2 AND {_METERED}"
        since = f"coalesce((SELECT time {rows} AND time <= ?3 ORDER BY time DESC LIMIT 1), ?3)"
        found = self.sql(
            f"SELECT time, duration, energy {rows} AND time BETWEEN {since} AND ?4 ORDER BY time",
            [module, side, to_text(first), to_text(last)],
        )
        return np.array([*((from_text(time), *rest) for time, *rest in found), (math.inf, 0, 0)])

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
