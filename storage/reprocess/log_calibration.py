"""Bring the measured weather and power logs up to the calibrations. Imported logs are left alone.

A recomputed row is written again under a new id, by which the upload finds it.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from sqlite_utils import Database

from config.settings import Settings
from processing.sweep.calibration import Calibrator
from processing.sweep.timestamps import from_text, to_text
from storage.queries.selection import Selection
from storage.reprocess.bookmark import Bookmark
from storage.reprocess.row_batches import ChosenRows

_ROWS_A_BATCH = 5000
# Sensors of one round of the weather log are read within this many seconds of each other.
_SAME_ROUND = 30.0

Derived = tuple[float | None, ...]


@dataclass(frozen=True)
class _Log:
    table: str
    raw: tuple[str, ...]
    """The columns that the others are derived from; the first is the owner."""
    derived: tuple[str, ...]
    left_alone: str
    """SQL for a row that has nothing to calibrate."""


WEATHER_LOG = _Log(
    "reading",
    ("sensor", "time", "raw"),
    ("value",),
    "source IS NOT NULL OR fault IS NOT NULL OR raw IS NULL",
)
POWER_LOG = _Log(
    "operating_point",
    ("module", "time", "side", "duration", "load", "raw_voltage", "raw_current", "raw_power"),
    ("voltage", "current", "power", "energy"),
    "source IS NOT NULL OR raw_voltage + raw_current + raw_power IS NULL",
)


def recalibrate(
    db: Database, settings: Settings, selection: Selection, bookmark: Bookmark
) -> Iterator[int]:
    """Works a batch at a time, and yields how many of its rows changed."""
    site, dates = settings.site.name, selection.condition("s.time", settings)
    derivation = Derivation(db, settings)
    names = sensors_to_recalibrate(settings, selection)
    sensors = [row for name, row in derivation.sensor_rows.items() if name in names]
    modules = [row for row, _ in selection.modules_of(db, site)]
    for log, owners, derive in (
        (WEATHER_LOG, sensors, derivation.reading),
        (POWER_LOG, modules, derivation.operating_point),
    ):
        rows = ChosenRows(db, log.table, log.raw[0], owners, dates)
        columns, split = ", ".join((log.left_alone, *log.raw, *log.derived)), 2 + len(log.raw)
        for batch in rows.batches(columns, _ROWS_A_BATCH, bookmark.place(log.table, site)):
            renewed = {
                row[0]: new
                for row in batch
                if not row[1] and (new := derive(*row[2:split])) and new != row[split:]
            }
            changed = 0
            if renewed:
                with bookmark.advancing(log.table, site, batch[-1][0]):
                    changed = _replace(db, log, renewed)
            yield changed


def sensors_to_recalibrate(settings: Settings, selection: Selection) -> set[str]:
    """A sensor that has left the config has no calibrations left to go by, so its values stay."""
    if not selection.modules:
        return set(settings.sensors)
    chosen = [name for name in settings.modules if name in selection.modules]
    return {s for name in chosen for names in settings.sensors_of(name).values() for s in names}


class Derivation:
    """A log's derived columns from its raw ones; none for a row that is to stay as it is."""

    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings, self._calibrator = db, settings, Calibrator.of(settings)
        sql = "SELECT id, name, quantity FROM sensor WHERE site = ?"
        rows = db.execute(sql, [settings.site.name]).fetchall()
        self._sensors = {row: (name, quantity) for row, name, quantity in rows}
        self.sensor_rows = {name: row for row, name, _ in rows}

    def reading(self, sensor: int, text: str, raw: float) -> Derived:
        (name, quantity), time = self._sensors[sensor], from_text(text)
        entry = self._calibrator.entry(name, time)
        temperature = self._temperature(name, time) if entry and entry.of_cell else None
        return (self._calibrator.value(name, quantity, time, raw, temperature),)

    def operating_point(
        self, _: int, text: str, side: str, duration: float | None, load: str | None, *raw: float
    ) -> Derived:
        if load not in self._settings.instruments:
            return ()
        return self._calibrator.operating_point(load, from_text(text), duration, raw)

    def _temperature(self, cell: str, time: float) -> float | None:
        """A reference cell's own temperature, if it was logged."""
        name = self._settings.sensors[cell].temperature or ""
        near = self._db.conn.execute(
            "SELECT time, raw, fault FROM reading WHERE sensor = ? AND time BETWEEN ? AND ?",
            [
                self.sensor_rows.get(name, 0),
                to_text(time - _SAME_ROUND),
                to_text(time + _SAME_ROUND),
            ],
        ).fetchall()
        if not near:
            return None
        _, raw, fault = min(near, key=lambda row: round(abs(from_text(row[0]) - time), 3))
        if raw is None or fault:
            return None
        return self._calibrator.value(name, self._settings.quantities[name], time, raw)


def _replace(db: Database, log: _Log, renewed: dict[int, Derived]) -> int:
    """Another run may have replaced some of the rows meanwhile."""
    every = [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", [log.table])]
    kept = [name for name in every if name not in ("id", "revision", *log.derived)]
    gone = db.conn.execute(
        f"DELETE FROM {log.table} WHERE id IN (SELECT value FROM json_each(?)) "
        f"RETURNING id, {', '.join(kept)}",
        [json.dumps(list(renewed))],
    ).fetchall()
    columns = (*kept, *log.derived)
    db.conn.executemany(
        f"INSERT INTO {log.table} ({', '.join(columns)}) VALUES ({','.join('?' * len(columns))})",
        [(*raw, *renewed[row]) for row, *raw in sorted(gone)],
    )
    return len(gone)
