"""A table's times, from one column, from a date and a time, or from year, month, day and hour."""

import re
from array import array
from collections.abc import Iterator
from itertools import chain, compress, islice, repeat

import numpy as np

from storage.files.contents import quoted
from storage.files.tables.columns import Runs, changes
from storage.files.tables.header import Column
from storage.files.tables.numbers import is_missing, is_number, number
from storage.files.tables.roles import CALENDAR
from storage.files.tables.times import is_clock, read_times
from storage.files.tables.typed_columns import TypedColumns

# Smaller numbers count from the start of a sweep; they are not days or seconds of the calendar.
_LEAST_SERIAL_DAY = 25569
_LEAST_UNIX_TIME = 1e8
_MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0+)?)?$")


def row_times(table: TypedColumns) -> Runs | None:
    columns = [*table.find("date")[:1], *table.find("time")[:1]]
    if len(columns) == 2 and not any(map(is_clock, _first_texts(table, columns[1]))):
        columns = [columns[0] if _is_elapsed(table, columns[1]) else columns[1]]
    if len(columns) == 1 and _is_elapsed(table, columns[0]):
        columns = []
    if (
        len(columns) == 1
        and table.find("energy")
        and not any(":" in x for x in _first_texts(table, columns[0]))
    ):
        # A utility's table counts the hours of each date.
        columns += table.find("hour")[:1]
    starts = array("q")

    def cells() -> Iterator[str]:
        for start, cell in _runs(table, columns):
            starts.append(start)
            yield cell

    times = read_times(
        cells(),
        table.options,
        table.contents,
        header=" ".join(f"{column.name} {column.note}" for column in columns),
        order=table.date_order,
        offset=table.utc_offset,
    )
    if (lacking := np.isnan(times)).any():
        runs = compress(_runs(table, columns), lacking)
        unread = ((start, cell) for start, cell in runs if not is_missing(cell))
        for start, cell in islice(unread, 1):
            table.contents.warn(
                f"line {table.line(start)}: {quoted(cell)} is no date and time such as "
                f"2024-05-31 14:30:00; {1 + sum(1 for _ in unread):,} like it have no time"
            )
    return None if lacking.all() else Runs(np.asarray(starts, np.intp), times, len(table))


def _runs(table: TypedColumns, columns: list[Column]) -> Iterator[tuple[int, str]]:
    """Runs of one text are parsed once; their order tells the two passes of a repeated hour."""
    if len(columns) == 1:
        found = _one_column(table, columns[0])
    else:
        found = _date_and_clock(table, *columns) if columns else _calendar(table)
    first, last = 0, None
    for start, cell in chain(found, [(len(table), None)] if len(columns) != 1 else []):
        if cell != last:
            # An hourly log has the repeated hour on two rows.
            if len(columns) != 1 and last is not None and start - first == 2:
                yield first + 1, last
            if cell is not None:
                yield start, cell
            first, last = start, cell


def _first_texts(table: TypedColumns, column: Column) -> list[str]:
    found: dict[str, None] = {}
    for _, texts in table.pieces(column):
        found |= dict.fromkeys(texts[:20])
        if len(found) >= 20:
            break
    return list(found)[:20]


def _is_elapsed(table: TypedColumns, column: Column) -> bool:
    texts = [text for text in _first_texts(table, column) if text]
    least = _LEAST_UNIX_TIME if column.unit else _LEAST_SERIAL_DAY
    return all(map(is_number, texts)) and any(number(x, table.mark or ".") < least for x in texts)


def _one_column(table: TypedColumns, column: Column) -> Iterator[tuple[int, str]]:
    for edge, (codes, texts) in zip(table.edges, table.pieces(column), strict=False):
        rows = changes(codes)
        yield from zip(
            (edge + rows).tolist(), map(texts.__getitem__, codes[rows].tolist()), strict=True
        )


def _date_and_clock(table: TypedColumns, date: Column, clock: Column) -> Iterator[tuple[int, str]]:
    pieces = zip(table.edges, table.pieces(date), table.pieces(clock), strict=False)
    for edge, (day_codes, days), (time_codes, times) in pieces:
        # A spreadsheet gives a date its own midnight.
        days = [_MIDNIGHT.sub("", day) for day in days]
        if clock.role == "hour":
            times = [f"{hour}:00" if hour.isdecimal() else hour for hour in times]
        rows = changes(day_codes, time_codes)
        for row, day, time in np.c_[edge + rows, day_codes[rows], time_codes[rows]].tolist():
            yield row, f"{days[day]} {times[time]}" if days[day] and times[time] else ""


def _calendar(table: TypedColumns) -> Iterator[tuple[int, str]]:
    found = [table.find(name) for name in CALENDAR]
    if not all(found[: 3 if table.find("energy") else 4]):
        return iter(())
    parts = [table.numbers_in_pieces(c[0]).each() if c else repeat(0) for c in found]
    return enumerate(map("{:.0f}-{:.0f}-{:.0f} {:.0f}:{:02.0f}:{:02.0f}".format, *parts))
