"""Bring the measured weather and power logs up to the calibrations. Imported logs are left alone.

A recomputed row is written again under a new id, by which the upload finds it.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
Logged = Callable[[str, str, str], Sequence[tuple[str, float | None, str | None]]]
"""A sensor's time, raw value and fault from one stored time to another, both included, in order."""


@dataclass(frozen=True)
class Log:
    """Its columns have the same names in a store and in a data set."""

    table: str
    owner: str
    given: tuple[str, ...]
    """With the owner and the time, the columns that the others are derived from."""
    derived: tuple[str, ...]


WEATHER_LOG = Log("reading", "sensor", ("source", "fault", "raw"), ("value",))
POWER_LOG = Log(
    "operating_point",
    "module",
    ("source", "duration", "load", "raw_voltage", "raw_current", "raw_power"),
    ("voltage", "current", "power", "energy"),
)


def recalibrate(
    db: Database, settings: Settings, selection: Selection, bookmark: Bookmark
) -> Iterator[int]:
    """Of a store. Works a batch at a time, and yields how many of its rows changed."""
    site, dates = settings.site.name, selection.condition("s.time", settings)
    known = db.execute("SELECT id, name, quantity FROM sensor WHERE site = ?", [site]).fetchall()
    ids, names = {name: row for row, name, _ in known}, sensors_to_recalibrate(settings, selection)

    def logged(sensor: str, first: str, last: str) -> list[Any]:
        sql = "SELECT time, raw, fault FROM reading WHERE sensor = ? AND time BETWEEN ? AND ?"
        return db.conn.execute(sql, [ids.get(sensor), first, last]).fetchall()

    derivation = Derivation(settings, {name: quantity for _, name, quantity in known}, logged)
    sensors = [row for name, row in ids.items() if name in names]
    modules = [row for row, _ in selection.modules_of(db, site)]
    for log, owners in ((WEATHER_LOG, sensors), (POWER_LOG, modules)):
        rows = ChosenRows(db, log.table, log.owner, owners, dates)
        owner = f"(SELECT name FROM {log.owner} WHERE id = s.{log.owner})"
        columns = ", ".join((owner, "time", *log.given, *log.derived))
        for batch in rows.batches(columns, _ROWS_A_BATCH, bookmark.place(log.table, site)):
            changed = 0
            if renewed := derivation.changes(log, batch):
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
    """Which rows of a log are recalibrated, and to what, in a store and a data set alike."""

    def __init__(
        self, settings: Settings, quantities: Mapping[str, str | None], logged: Logged
    ) -> None:
        self._settings, self._quantities, self._logged = settings, quantities, logged
        self._calibrator = Calibrator.of(settings)

    def changes(self, log: Log, rows: Iterable[tuple[Any, ...]]) -> dict[int, Derived]:
        """Each row is a key, the owner's name, the time, then the given and the derived columns."""
        derive: Callable[..., Derived] = self._reading if log is WEATHER_LOG else self._power
        split = 3 + len(log.given)
        return {x[0]: new for x in rows if (new := derive(*x[1:split])) and new != x[split:]}

    def _reading(
        self, sensor: str, text: str, source: object, fault: str | None, raw: float | None
    ) -> Derived:
        if source is not None or fault is not None or raw is None:
            return ()
        time = from_text(text)
        entry = self._calibrator.entry(sensor, time)
        temperature = self._temperature(sensor, time) if entry and entry.of_cell else None
        return (self._calibrator.value(sensor, self._quantities[sensor], time, raw, temperature),)

    def _power(
        self, _: str, text: str, source: object, duration: float | None, load: str | None, *raw: Any
    ) -> Derived:
        if source is not None or None in raw or load not in self._settings.instruments:
            return ()
        return self._calibrator.operating_point(load, from_text(text), duration, raw)

    def _temperature(self, cell: str, time: float) -> float | None:
        """A reference cell's own temperature, if it was logged."""
        name = self._settings.sensors[cell].temperature or ""
        near = self._logged(name, to_text(time - _SAME_ROUND), to_text(time + _SAME_ROUND))
        if not near:
            return None
        _, raw, fault = min(near, key=lambda row: round(abs(from_text(row[0]) - time), 3))
        if raw is None or fault:
            return None
        return self._calibrator.value(name, self._settings.quantities[name], time, raw)


def _replace(db: Database, log: Log, renewed: dict[int, Derived]) -> int:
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
