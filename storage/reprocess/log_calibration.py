"""Bring the measured weather and power logs up to the calibrations. Imported logs are left alone.

A recomputed row is written again under a new id, by which the upload finds it.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlite_utils import Database

from config.settings import Settings
from processing.history.names import renamed
from processing.history.site import SiteHistory
from processing.sweep.calibration import Calibrator
from processing.sweep.timestamps import from_text, to_text
from storage.queries.selection import Selection
from storage.reprocess.bookmark import Bookmark
from storage.reprocess.changes import Reprocessed
from storage.reprocess.row_batches import ChosenRows
from storage.store.verdicts import CLOCK_FAULT

_ROWS_A_BATCH = 5000
# Sensors of one round of the weather log are read within this many seconds of each other.
_SAME_ROUND = 30.0
# A reading whose time was doubted has a value, which the view shows once the doubt is cleared.
_SOUND = (None, CLOCK_FAULT)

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


WEATHER_LOG = Log("reading", "sensor", ("as_of", "source", "fault", "raw"), ("value",))
POWER_LOG = Log(
    "operating_point",
    "module",
    ("as_of", "source", "duration", "load", "raw_zero", "raw_voltage", "raw_current", "raw_power"),
    ("voltage", "current", "power", "energy"),
)


def recalibrate(
    db: Database, site: str, history: SiteHistory, selection: Selection, bookmark: Bookmark | None
) -> Iterator[Reprocessed]:
    """Of a store, a batch at a time. With no `bookmark` nothing is written."""
    dates = selection.condition("s.time", history.settings())
    known = db.execute("SELECT id, name, quantity FROM sensor WHERE site = ?", [site]).fetchall()
    ids = {name: row for row, name, _ in known}

    def logged(sensor: str, first: str, last: str) -> list[Any]:
        sql = "SELECT time, raw, fault FROM reading WHERE sensor = ? AND time BETWEEN ? AND ?"
        return db.conn.execute(sql, [ids.get(sensor), first, last]).fetchall()

    derivation = Derivation(history, {name: quantity for _, name, quantity in known}, logged)
    sensors = [ids[name] for name in sensors_to_recalibrate(history, selection, ids)]
    modules = [row for row, _ in selection.modules_of(db, site)]
    for log, owners in ((WEATHER_LOG, sensors), (POWER_LOG, modules)):
        rows = ChosenRows(db, log.table, log.owner, owners, dates)
        owner = f"(SELECT name FROM {log.owner} WHERE id = s.{log.owner})"
        columns = ", ".join((owner, "time", *log.given, *log.derived))
        start = bookmark.place(log.table, site) if bookmark else 0
        for batch in rows.batches(columns, _ROWS_A_BATCH, start):
            if (renewed := derivation.changes(log, batch)) and bookmark:
                with bookmark.advancing(log.table, site, batch[-1][0]):
                    _replace(db, log, renewed)
            yield tally(history, log, site, Counter(x[1] for x in batch if x[0] in renewed))


def tally(history: SiteHistory, log: Log, site: str, rows: Mapping[str, int]) -> Reprocessed:
    """Of how many of each owner's rows changed."""
    done = Reprocessed()
    for name, count in rows.items():
        if count:
            today = renamed(history.pending, f"{log.owner}s", name)
            done.count_logged(log.owner, site, today, count)
    return done


def sensors_to_recalibrate(
    history: SiteHistory, selection: Selection, stored: Iterable[str]
) -> list[str]:
    """Those of the `stored` that a config has ever had, for one of the chosen modules if any."""
    chosen = {renamed(history.pending, "modules", name) for name in selection.modules}
    names = history.sensors_of(chosen)
    return [name for name in stored if renamed(history.pending, "sensors", name) in names]


class Derivation:
    """Which rows of a log are recalibrated, and to what, in a store and a data set alike."""

    def __init__(
        self, history: SiteHistory, quantities: Mapping[str, str | None], logged: Logged
    ) -> None:
        self._history, self._quantities, self._logged = history, quantities, logged
        self._today = history.pending.get("sensors", {})
        self._calibrators: dict[int, Calibrator] = {}

    def changes(self, log: Log, rows: Iterable[tuple[Any, ...]]) -> dict[int, Derived]:
        """Each row is a key, the owner's name, the time, then the given and the derived columns."""
        derive: Callable[..., Derived] = self._reading if log is WEATHER_LOG else self._power
        split = 3 + len(log.given)
        return {x[0]: new for x in rows if (new := derive(*x[1:split])) and new != x[split:]}

    def _as_it_stood(self, text: str, as_of: str | None) -> tuple[Settings, Calibrator]:
        settings = self._history.settings(text, as_of)
        assert settings
        if id(settings) not in self._calibrators:
            self._calibrators[id(settings)] = Calibrator(settings)
        return settings, self._calibrators[id(settings)]

    def _reading(
        self,
        stored: str,
        text: str,
        as_of: str | None,
        source: object,
        fault: str | None,
        raw: float | None,
    ) -> Derived:
        if source is not None or fault not in _SOUND or raw is None:
            return ()
        settings, calibrator = self._as_it_stood(text, as_of)
        sensor, time = self._today.get(stored, stored), from_text(text)
        entry, temperature = calibrator.entry(sensor, time), None
        if entry and entry.of_cell:
            temperature = self._temperature(settings.sensors[sensor].temperature, time, calibrator)
        return (calibrator.value(sensor, self._quantities[stored], time, raw, temperature),)

    def _power(
        self,
        stored: str,
        text: str,
        as_of: str | None,
        source: object,
        duration: float | None,
        load: str | None,
        zero: float | None,
        *raw: Any,
    ) -> Derived:
        if source is not None or load is None or None in raw:
            return ()
        settings, calibrator = self._as_it_stood(text, as_of)
        load = self._history.instrument_today(load, as_of or text)
        if load not in settings.instruments:
            return ()
        module = renamed(self._history.pending, "modules", stored)
        return calibrator.operating_point(load, from_text(text), duration, raw, module, zero)

    def _temperature(self, name: str | None, time: float, calibrator: Calibrator) -> float | None:
        """A reference cell's own temperature, if the sensor of this name logged it."""
        stored = next((old for old, new in self._today.items() if new == name), name or "")
        near = self._logged(stored, to_text(time - _SAME_ROUND), to_text(time + _SAME_ROUND))
        if not near:
            return None
        _, raw, fault = min(near, key=lambda row: round(abs(from_text(row[0]) - time), 3))
        if raw is None or fault not in _SOUND:
            return None
        return calibrator.value(name or "", self._quantities[stored], time, raw)


def _replace(db: Database, log: Log, renewed: dict[int, Derived]) -> None:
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
