"""A table's times, from one column, from a date and a time, or from year, month, day and hour."""

import re
from typing import TYPE_CHECKING

import numpy as np

from storage.files.contents import Floats, quoted
from storage.files.header import Column
from storage.files.numbers import is_missing, is_number, number
from storage.files.roles import CALENDAR
from storage.files.times import is_clock, read_times

if TYPE_CHECKING:
    from storage.files.table import Table

# Smaller numbers count from the start of a sweep; they are not days or seconds of the calendar.
_LEAST_SERIAL_DAY = 25569
_LEAST_UNIX_TIME = 1e8


def row_times(table: "Table") -> Floats | None:
    columns = [*table.find("date")[:1], *table.find("time")[:1]]
    if len(columns) == 2 and not any(map(is_clock, table.coded(columns[1])[1][:20])):
        columns = [columns[0] if _is_elapsed(table, columns[1]) else columns[1]]
    if len(columns) == 1 and _is_elapsed(table, columns[0]):
        columns = []
    if len(columns) == 1:
        codes, texts = table.coded(columns[0])
    else:
        texts = _date_and_clock(table, *columns) if columns else _calendar(table)
        codes = np.arange(len(texts))
    # Runs of one text are parsed once; their order tells the two passes of a repeated hour.
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    cells = [texts[code] for code in codes[starts].tolist()]
    times = read_times(
        cells,
        table.options,
        table.contents,
        header=" ".join(f"{column.name} {column.note}" for column in columns),
        order=table.date_order,
        offset=table.utc_offset,
    )
    if unread := [k for k in np.flatnonzero(np.isnan(times)) if not is_missing(cells[k])]:
        table.contents.warn(
            f"line {table.line(starts[unread[0]])}: {quoted(cells[unread[0]])} is no date and time "
            f"such as 2024-05-31 14:30:00; {len(unread):,} like it have no time"
        )
    return None if np.isnan(times).all() else np.repeat(times, np.diff(starts, append=len(codes)))


def _is_elapsed(table: "Table", column: Column) -> bool:
    texts = [text for text in table.coded(column)[1][:20] if text]
    least = _LEAST_UNIX_TIME if column.unit else _LEAST_SERIAL_DAY
    return all(map(is_number, texts)) and any(number(x, table.mark or ".") < least for x in texts)


def _date_and_clock(table: "Table", date: Column, clock: Column) -> list[str]:
    # A spreadsheet gives a date its own midnight.
    days = [re.sub(r"[T ]00:00(:00(\.0+)?)?$", "", day) for day in table.texts(date)]
    pairs = zip(days, table.texts(clock), strict=True)
    return [f"{day} {time}" if day and time else "" for day, time in pairs]


def _calendar(table: "Table") -> list[str]:
    found = [table.find(name) for name in CALENDAR]
    if not all(found[:4]):
        return []
    parts = np.array([table.numbers(c[0]) if c else np.zeros(len(table)) for c in found]).T
    return ["{:.0f}-{:.0f}-{:.0f} {:.0f}:{:02.0f}:{:02.0f}".format(*row) for row in parts]
