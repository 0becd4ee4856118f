"""A store as the files of Sandia's PACT centre: two for each module and month, and the metadata."""

import csv
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import chain, groupby
from typing import Any, TextIO

import numpy as np
import pandas as pd
from sqlite_utils import Database

from config.settings import Settings
from processing.sweep.calibration import Calibrator
from processing.sweep.timestamps import from_text, to_text
from processing.sweep.weather import preferred
from processing.trends.timeline import interpolated
from storage.queries.history import load_log, sensors_serving
from storage.queries.latest import last_area
from storage.queries.paging import Span
from storage.queries.raw_sweeps import load_sweeps
from storage.queries.selection import Selection, sites_in
from storage.queries.time_ranges import DAY, Log
from storage.queries.weather_join import LONGEST_GAP
from storage.store.errors import StoreError
from storage.store.notes import EXCLUDE, notes_of
from storage.store.site_history import read_history
from storage.store.sources import load_sources, stated

Row = Sequence[Any]
Opener = Callable[[str], AbstractContextManager[TextIO]]

_WEATHER = {
    "poa_global": "poa_global",
    "temp_air": "temperature_air",
    "temp_module": "temperature_module",
}
_ANGLES = ("surface_tilt", "surface_azimuth")


def _twice(names: Iterable[str]) -> list[str]:
    return [f"{name}_{when}" for name in names for when in ("before", "after")]


_POINT_DATA = ("date_time", *_WEATHER.values(), "vmp", "imp", *_ANGLES)
_IV_DATA = (
    *("date_time", "measurement_duration", *_twice(_WEATHER.values())),
    *("voltage_points", "current_points", *_twice(_ANGLES)),
)


def export(db: Database, selection: Selection, opened: Opener) -> int:
    """`opened` gives a file by its name. Returns the number of files."""
    selection.check(db)
    chosen = [(site, x) for site in sites_in(db) for _, x in selection.modules_of(db, site)]
    devices = [_Device(db, site, module, selection) for site, module in chosen]
    if len({each.id for each in devices}) < len(devices):
        raise StoreError("two modules would share a file's name: export them apart, with --module")
    count = 0
    for device in devices:
        kinds = ("point", _POINT_DATA, device.points()), ("iv", _IV_DATA, device.curves())
        for kind, header, rows in kinds:
            for month, own in groupby(rows, key=lambda row: row[0][:7]):
                with opened(f"{kind}-data_{device.id}_{month}.csv") as out:
                    csv.writer(out, lineterminator="\n").writerows(chain([header], own))
                count += 1
    if count:
        with opened("module-metadata.json") as out:
            json.dump([each.metadata() for each in devices], out, indent=2)
    return count + bool(count)


class _Device:
    def __init__(self, db: Database, site: str, module: str, selection: Selection) -> None:
        self._db, self._site, self._module = db, site, module
        self.id = re.sub(r"[^\w.+ -]", "-", module)
        self._history = read_history(db, site)
        self._settings = settings = self._history.settings()
        self._configured = own = settings.modules.get(module) if settings else None
        self._angles = (own.tilt, own.azimuth) if own else (None, None)
        self._span, self._zone = selection.span(settings), _standard_time(settings)

    def points(self) -> Iterator[Row]:
        """Only a tracked module's power is that of its peak."""
        sensors = sensors_serving(self._db, self._site, self._module, self._settings)
        tracked = not self._configured or self._configured.between_sweeps == "mpp"
        where = "AND side = 'dc' AND voltage IS NOT NULL AND current IS NOT NULL"
        where += " AND duration IS NULL" * (not tracked)
        for log, span in self._days("power"):
            rows = log.select("time, duration, voltage, current", span, f"{where} ORDER BY time")
            times = [from_text(time) + (duration or 0) / 2 for time, duration, *_ in rows]
            weather = [self._logged(sensors[name], name, times) for name in _WEATHER if rows]
            for time, row, *around in zip(times, rows, *weather, strict=True):
                yield self._local(time).isoformat(" "), *around, *row[2:], *self._angles

    def curves(self) -> Iterator[Row]:
        """Calibrated points in the order measured. PACT's files have no place for flags."""
        columns = "id, time, poa_before, poa_after, poa_global, temp_air, temp_module"
        dated = "AND n_points AND NOT instr(flags, 'clock_untrusted') ORDER BY time"
        for log, span in self._days("sweeps"):
            for uid, time, *poa, air, back in log.select(columns, span, dated):
                (stored,) = load_sweeps(self._db, "s.uid = ?", [uid])
                origin = (stored.as_of, stored.config) if stored.source is None else (None, None)
                sweep = self._history.in_todays_names(stored.sweep, *origin)
                calibrator = Calibrator.of(self._history.settings(time, *origin))
                if (points := calibrator.points(sweep)) is None:
                    continue
                read = (np.abs(points) < 1e7).all(axis=0)
                values = calibrator.readings(sweep)
                yield (
                    f"{self._local(from_text(time)):%Y-%m-%d %H:%M:%S%z}",
                    sweep.duration,
                    *(poa[2] if x is None else x for x in poa[:2]),
                    *_ends(preferred(values, "temp_air"), air),
                    *_ends(preferred(values, "temp_module"), back),
                    *([float(f"{x:.7g}") for x in each[read]] for each in points),
                    *(angle for angle in self._angles for _ in range(2)),
                )

    def metadata(self) -> dict[str, object]:
        own, swept = self._configured, last_area(self._db, self._site, self._module)
        said = stated(load_sources(self._db, self._site), self._module, "area")
        days: dict[str, list[object]] = {"indoors": [], "censored": []}
        for note in notes_of(self._db, self._site, [self._module]):
            if note.kind == EXCLUDE and not note.sensor:
                why = "indoors" if note.text.startswith("indoors:") else "censored"
                # Within a day's middle, so that its date is the same in a neighbouring zone.
                first, last = from_text(note.time), from_text(note.until or note.time)
                inset = DAY / 2 - 1 if round(last - first) % DAY == 0 < last - first else 0
                ends = {"start": first + inset, "end": last - inset}
                entry = {name: str(self._local(at).date()) for name, at in ends.items()}
                days[why].append(entry | {"comment": note.text.removeprefix(f"{why}:").strip()})
        return {
            "module_id": self.id,
            "module_area": (own and own.area) or said or swept,
            "module_type": own and own.model,
            **{f"days_{why}": entries for why, entries in days.items()},
        }

    def _days(self, view: str) -> Iterator[tuple[Log, Span]]:
        log = Log(self._db, view, self._site, self._module)
        return ((log, span) for _, span in log.steps(self._span, DAY, self._zone))

    def _logged(self, sensors: list[str], quantity: str, times: list[float]) -> list[float | None]:
        gap, found = LONGEST_GAP[quantity], np.full(len(times), np.nan)
        near = f"time BETWEEN '{to_text(min(times) - gap)}' AND '{to_text(max(times) + gap)}'"
        index = pd.DatetimeIndex(np.rint(1e6 * np.array(times)).astype("M8[us]"))
        for sensor in sensors:
            log = load_log(self._db, self._site, sensor, near)
            read = interpolated(log, index, pd.Timedelta(seconds=gap))
            found = np.where(np.isnan(found), read, found)
        return [None if np.isnan(x) else round(x, 3) for x in found.tolist()]

    def _local(self, time: float) -> datetime:
        return datetime.fromtimestamp(round(time), self._zone)


def _ends(values: Sequence[float | None], mean: float | None) -> tuple[float | None, float | None]:
    return (values[0], values[-1]) if values and None not in values else (mean, mean)


def _standard_time(settings: Settings | None) -> tzinfo:
    """PACT keeps one offset all year."""
    moment = datetime(2025, 1, 1, tzinfo=settings.zone if settings else UTC)
    return timezone((moment.utcoffset() or timedelta()) - (moment.dst() or timedelta()))
