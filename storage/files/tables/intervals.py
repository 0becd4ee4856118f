"""The span of time for which each row of a table of sums stands."""

import re
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd

from storage.files.contents import FileError, Floats
from storage.files.tables.columns import Rows
from storage.files.tables.numbers import is_missing
from storage.files.tables.roles import words_of
from storage.files.tables.table import Table
from storage.files.tables.times import is_date, read_times
from storage.files.tables.zones import parse_zone

DAY = 86400.0
_SHARE_BEFORE = {"start": 0.0, "middle": 0.5, "end": 1.0}
_NAMES = {
    "start": re.compile(r"\b(start\w*|begin\w*|from|von)\b"),
    "end": re.compile(r"\b(end|ending|ende|until|to|bis)\b"),
}


class Intervals(NamedTuple):
    start: Floats
    duration: Floats


def intervals(table: Table, times: Floats, rows: Rows) -> Intervals:
    """Of these `rows`, whose `times` ascend. Whatever the file does not state gets a warning."""
    own, said = times[rows], _stated(table)
    for column in table.columns:
        # As `ivdaq export power` writes them.
        if column.name.lower() == "duration" and any(x.name == "energy" for x in table.columns):
            duration = table.numbers(column)[rows]
            return Intervals(own - _SHARE_BEFORE[said or "start"] * duration, duration)
    dates = has_only_dates(table)
    if len(own) < 2 and not dates:
        raise FileError("one row does not show how long its interval is; add a column `duration`")
    gaps = np.diff(own) if len(own) > 1 else np.array([DAY])
    usual = pd.Series(gaps).rolling(49, center=True, min_periods=1).quantile(0.5, "lower")
    gaps = np.where(gaps > 1.5 * usual, usual, gaps)
    pace = float(np.median(gaps))
    clock = _seconds_of_day(table, own)
    # Times in UTC, or with offsets that change, do not tell where the site's days begin.
    placed = bool(table.contents.timezone or table.contents.utc_offset)
    if abs(pace - DAY) <= 3600 and (dates or (placed and not said)):
        if not dates and np.median(clock) == 0:
            table.contents.warn(
                "each row is taken as the day that begins at its midnight; if it is the day that "
                "ends then, give --energy end"
            )
        return _calendar_days(table, own, before="end" in table.options.energy)
    stamp = said or _inferred(table, clock, pace)
    after, before = np.append(gaps, gaps[-1])[: len(own)], np.append(gaps[0], gaps)[: len(own)]
    duration = before if stamp == "end" else after
    if stamp == "start" and (ends := _ends(table)) is not None:
        # 00:00 to 00:59 is an hour.
        stated = ends[rows] - own
        duration = np.where((stated > 0) & (np.abs(stated - duration) > 60), stated, duration)
    return Intervals(own - _SHARE_BEFORE[stamp] * duration, duration)


def reading_times(table: Table, times: Floats) -> Floats:
    """When a meter was read. A date alone does not say."""
    if not has_only_dates(table):
        return times
    if not (said := _stated(table)):
        table.contents.warn(
            "the meter's readings have dates but no times, and are taken as read at the end of "
            "each day; if not, give --energy start or --energy middle"
        )
    days = _calendar_days(table, times)
    return days.start + _SHARE_BEFORE[said or "end"] * days.duration


def has_only_dates(table: Table) -> bool:
    columns, sample = table.find("date", "time"), table.header.sample[:50]
    cells = [row[x.index] for x in columns for row in sample if x.index < len(row)]
    cells = [cell for cell in cells if is_date(cell) or ":" in cell]
    cells = [] if table.find("hour") else cells
    return bool(cells) and all(
        len(cell) <= 18 and not re.search(r":|\dT\d", cell) for cell in cells
    )


def _stated(table: Table) -> str | None:
    names = " ".join(words_of(f"{x.name} {x.note}") for x in table.find("date", "time", "hour"))
    named = (side for side, pattern in _NAMES.items() if pattern.search(names))
    return next((x for x in table.options.energy if x in _SHARE_BEFORE), next(named, None))


def _inferred(table: Table, clock: Floats, pace: float) -> str:
    """A file of whole days begins at midnight, or ends there."""
    stamp, why = "start", "the file does not say, so each time is taken as"
    if pace < DAY:
        for side, share in _SHARE_BEFORE.items():
            if (clock[0], clock[-1]) == (share * pace, (share - 1) * pace % DAY):
                stamp, why = side, "the file holds whole days only if each time is"
    other = "start" if stamp == "end" else "end"
    table.contents.warn(f"{why} the {stamp} of its interval; if it is not, give --energy {other}")
    return stamp


def _ends(table: Table) -> Floats | None:
    for column in table.columns:
        if column.role is None and _NAMES["end"].search(words_of(column.name)):
            cells = [row[column.index] for row in table.header.sample if column.index < len(row)]
            if all(is_date(cell) or is_missing(cell) for cell in cells):
                texts = table.texts(column)
                return read_times(texts, table.options, table.contents, header=column.name)
    return None


def _local(table: Table, times: Floats) -> pd.DatetimeIndex:
    """On the file's own clock."""
    contents, utc = table.contents, pd.to_datetime(times.round(), unit="s", utc=True)
    if contents.timezone:
        return utc.tz_convert(parse_zone(contents.timezone))
    if not contents.utc_offset and table.options.timezone:
        return utc.tz_convert(parse_zone(table.options.timezone))
    return utc.tz_convert(timezone(timedelta(seconds=contents.utc_offset or 0)))


def _seconds_of_day(table: Table, times: Floats) -> Floats:
    clock = _local(table, times).tz_localize(None)
    return np.asarray((clock - clock.normalize()).total_seconds())


def _calendar_days(table: Table, times: Floats, *, before: bool = False) -> Intervals:
    """The day of each time, or the day `before`. Daylight saving makes some 23 or 25 hours."""
    local = _local(table, times)
    dates = local.tz_localize(None).normalize() - pd.Timedelta(days=int(before))

    def midnights(days: pd.DatetimeIndex) -> Floats:
        first = np.ones(len(days), dtype=bool)
        placed = days.tz_localize(local.tz, ambiguous=first, nonexistent="shift_forward")
        return np.asarray(placed.as_unit("s").asi8, dtype=float)

    start = midnights(dates)
    return Intervals(start, midnights(dates + pd.Timedelta(days=1)) - start)
