"""The files of Sandia's Perovskite PV Accelerator for Commercializing Technologies (PACT)."""

import json
import re
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from storage.files.contents import Contents, Exclusion, FileError, ReadOptions, Series, quoted
from storage.files.tables.sheet import Sheet
from storage.files.tables.sweep_rows import packed_lists
from storage.files.tables.table import Table
from storage.files.tables.time_series import power_logs, weather_series
from storage.files.tables.zones import parse_zone

_NAME = re.compile(r"(?:point|iv)-data_(.+)_\d{4}-\d\d")
_POINTS = {"date_time", "poa_global", "temperature_module", "vmp", "imp"}
_CURVES = {"date_time", "voltage_points", "current_points", "poa_global_before"}
_THERMOMETERS = {"temp_air": "temperature_air", "temp_module": "temperature_module"}
_ROLES = {"date_time": "time", "poa_global": "poa_global"}
_ROLES |= {"vmp": "v", "imp": "i", "voltage_points": "v", "current_points": "i"}
_ROLES |= {f"poa_global_{when}": f"poa_{when}" for when in ("before", "after")}
_ROLES |= {theirs: ours for ours, theirs in _THERMOMETERS.items()}
_ZONE = "UTC-07:00"


def is_table(sheet: Sheet) -> bool:
    titles = (row for _, row in sheet.head[:10] if len(row) < 50)
    headings = ({_key(cell) for cell in row} for row in titles)
    return any(names >= _POINTS or names >= _CURVES for names in headings)


def _key(heading: str) -> str:
    return heading[:40].strip().lower().replace(" ", "_")


def read_table(table: Table, path: Path) -> None:
    """`point-data` is a log of the tracked peak, and `iv-data` has a curve in each row."""
    contents, named = table.contents, _NAME.match(path.name)
    contents.format, contents.module = "PACT", named[1] if named else None
    by_name = {_key(column.name): column for column in table.columns}
    for column in table.columns:
        if not column.chosen:
            column.role = _ROLES.get(_key(column.name))
    if table.times is None:
        raise FileError("the column date_time holds no dates")
    if "vmp" in by_name:
        times = table.times.whole()
        contents.power += [replace(x, module=contents.module) for x in power_logs(table, times)]
        contents.weather += [_own(x, contents.module) for x in weather_series(table, times)]
        return

    def numbers(name: str) -> np.ndarray:
        return table.numbers(by_name[name]) if name in by_name else np.full(len(table), np.nan)

    durations = numbers("measurement_duration")
    warmth = {
        ours: (numbers(f"{theirs}_before") + numbers(f"{theirs}_after")) / 2
        for ours, theirs in _THERMOMETERS.items()
    }
    curves = packed_lists(table, by_name["voltage_points"], by_name["current_points"])
    for row, sweep in enumerate(curves):
        sweep.module = contents.module
        sweep.duration = float(durations[row]) if durations[row] >= 0 else None
        sweep.weather |= {name: float(x[row]) for name, x in warmth.items() if np.isfinite(x[row])}
        if sweep.v is not None:
            contents.sweeps.append(sweep)


def is_metadata(text: str) -> bool:
    start = text[:4096]
    return ('"module_id"' in start and '"module_area"' in start) or '"snow_days"' in start


def read_metadata(text: str, options: ReadOptions, contents: Contents) -> None:
    """`module-metadata.json` has areas and days that do not count; `site-metadata.json`, snow."""
    contents.format = "PACT metadata"
    own = options.fallback_timezone
    zone = parse_zone(options.timezone or (_ZONE if own == "UTC" else own))

    def strike(module: str | None, first: str, last: str, why: str) -> None:
        days = _day(first), _day(last) + timedelta(days=1)
        start, end = (datetime.combine(day, time(), zone).timestamp() for day in days)
        if end <= start:
            raise ValueError(f"{last} is before {first}")
        contents.exclusions.append(Exclusion(module, start, end - 0.001, why[:1000]))

    try:
        document: Any = json.loads(text)
        for day in document["snow_days"] if isinstance(document, dict) else ():
            strike(None, day, day, "snow")
        for entry in () if isinstance(document, dict) else document:
            module = str(entry["module_id"])
            if (area := float(entry["module_area"] or 0)) > 0 and np.isfinite(area):
                contents.areas[module] = area
            for why in ("indoors", "censored"):
                for days in entry.get(f"days_{why}") or ():
                    strike(module, days["start"], days["end"], f"{why}: {days.get('comment', '')}")
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise FileError(f"this is not PACT's metadata as ivdaq knows it: {quoted(error)}") from None


def _day(text: str) -> date:
    """ISO, or month first as in PACT's register."""
    if found := re.fullmatch(r"(\d\d?)/(\d\d?)/(\d\d|\d{4})", text):
        return date(2000 + int(found[3]) % 100, int(found[1]), int(found[2]))
    return date.fromisoformat(text[:10])


def _own(series: Series, module: str | None) -> Series:
    """Every device's file has the same headings, for sensors that need not be the same."""
    return replace(series, sensor=f"{series.sensor} ({module})") if module else series
