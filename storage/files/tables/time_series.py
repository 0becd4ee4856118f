"""Tables of weather and power against time."""

import re
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from storage.files.contents import Floats, PowerLog, Series
from storage.files.tables.columns import Pieces, Rows
from storage.files.tables.header import Column
from storage.files.tables.roles import OTHER, UNPLACED, WEATHER
from storage.files.tables.table import Table

_AC = re.compile(r"(?<![a-z])[pw]?ac(?![a-z])|wac", re.I)


def _in_order(times: Floats, keep: ArrayLike = True) -> Rows | slice:
    """A slice where the log is whole and in order, so that its columns need no copies."""
    wanted = np.isfinite(times) & np.asarray(keep)
    if wanted.all() and (times[1:] >= times[:-1]).all():
        return slice(None)
    rows = np.flatnonzero(wanted)
    return rows[np.argsort(times[rows], kind="stable")]


def weather_series(table: Table, times: Floats) -> list[Series]:
    if table.find("sensor") and table.find("value"):
        return _stacked_weather(table, times)
    rows = _in_order(times)
    columns = table.find(*WEATHER, *UNPLACED)
    ranked, times = [], times[rows]
    for column in columns:
        fetch = partial(_values, table.numbers_in_pieces(column), rows)
        present = fetch()
        present = present[np.isfinite(present)]
        if not len(present):
            continue
        twin = sum(other.title == column.title for other in columns) > 1
        name = f"{column.title} #{column.index + 1}" if twin else column.title
        series = Series(name, _quantity(table, column), times, fetch, column.chosen)
        spread = np.ptp(np.percentile(present, [1, 99], overwrite_input=True))
        rank = (not column.chosen, bool(spread < 0.5), len(present) < len(times) / 2)
        ranked.append((rank, series))
    return [series for _, series in sorted(ranked, key=lambda each: each[0])]


def other_series(table: Table, times: Floats) -> list[Series]:
    """Humidity, rain, and the columns that the user names as `other`, in the file's own units."""
    rows = _in_order(times)
    for column in table.find(*OTHER):
        column.unit = None
    found = [
        Series(x.title, (x.role or "").replace("other", ""), times[rows], fetch)
        for x in table.find(*OTHER)
        for fetch in [partial(_values, table.numbers_in_pieces(x), rows)]
    ]
    return [series for series in found if np.isfinite(series.values).any()]


def _values(column: Pieces, rows: Rows | slice) -> Floats:
    return column.whole()[rows]


def _quantity(table: Table, column: Column) -> str:
    if column.role == "irradiance" and len(table.find("irradiance", "poa_global")) == 1:
        table.contents.warn(
            f"column {column.title!r} names no plane and is taken as poa_global; "
            "if it is horizontal, say so with --column ghi=NAME"
        )
        return "poa_global"
    return column.role or ""


def _stacked_weather(table: Table, times: Floats) -> list[Series]:
    """The layout of `ivdaq export weather`: time, sensor, quantity, value."""
    runs, sensors = table.names("sensor")
    codes = runs.whole()
    quantities = [table.coded(column) for column in table.find("quantity")[:1]]
    values = table.numbers(table.find("value")[0])
    found = []
    for code, sensor in enumerate(sensors):
        rows = _in_order(times, codes == code)
        if sensor and len(times[rows]):
            first = np.zeros(1, np.intp) if isinstance(rows, slice) else rows[:1]
            quantity = next((texts[kinds.at(first)[0]] for kinds, texts in quantities), "")
            found.append(Series(sensor, quantity, times[rows], values[rows].copy))
    return found


def power_logs(table: Table, times: Floats) -> list[PowerLog]:
    """The best DC and the best AC column: the user's, or else the first that is filled."""
    columns = table.find("power")
    v, i = ([table.numbers(c) for c in table.find(role)] for role in "vi")
    volts, amps = (v[0], i[0]) if len(v) == len(i) == 1 else (None, None)
    candidates = [(c.title, table.numbers(c)) for c in columns if c.chosen or not columns[0].chosen]
    if not candidates and volts is not None and amps is not None:
        candidates = [("v × i", volts * amps)]
    candidates = [each for each in candidates if np.isfinite(each[1]).any()]
    candidates.sort(key=lambda each: -np.isfinite(each[1]).mean().round(1))

    runs, modules = table.names("module")
    stated = [np.fromiter(map("ac".__eq__, table.texts(c)), bool) for c in table.find("side")]
    logs = []
    for ac in (False, True):
        fitting = [each for each in candidates if stated or bool(_AC.search(each[0])) == ac]
        if not fitting:
            continue
        name, watts = fitting[0]
        if len(fitting) > 1:
            table.contents.warn(
                f"of {len(fitting)} {'AC' if ac else 'DC'} power columns, {name!r} is used; "
                "choose another with --column power=NAME"
            )
        codes = runs.whole()
        for code, module in enumerate(modules):
            rows = _in_order(times, (codes == code) & (stated[0] == ac if stated else True))
            if len(times[rows]):
                at_v, at_i = (None if x is None or ac else x[rows] for x in (volts, amps))
                logs.append(
                    PowerLog(name, times[rows], watts[rows], at_v, at_i, module or None, ac)
                )
    return logs
