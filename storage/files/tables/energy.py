"""Tables of energy and irradiation: sums over intervals, or a meter's running count."""

import re

import numpy as np

from storage.files.contents import EnergyLog, FileError, Floats, Series, quoted
from storage.files.tables.columns import Rows
from storage.files.tables.header import Column
from storage.files.tables.intervals import intervals, reading_times
from storage.files.tables.meters import is_count, metered
from storage.files.tables.roles import meaning, words_of
from storage.files.tables.table import Table

_A_COUNT = re.compile(r"\b(cum\w*|count\w*|reading|register|odometer|life\w*|total|zahlerstand)\b")
_OF_AN_INTERVAL = re.compile(r"\b(interval|hourly|daily|monthly)\b")
_SIDE = re.compile(r"\b[ew]?(ac|dc)\b")
_OUTCOMES = {
    "reset": "the interval of each is left out",
    "roll-over": "counted through",
    "false reading": "left out",
    "jump": "too large to be energy, and left out",
    "gap": "each is stored as one long interval",
}


def energy_logs(table: Table, times: Floats, *, beside_power: bool) -> list[EnergyLog]:
    """The best DC and the best AC column. Power says more, so it prevails unless one is chosen."""
    columns = table.find("energy")
    columns = [x for x in columns if x.chosen or not columns[0].chosen]
    filled = {x.index: np.isfinite(table.numbers(x)).mean().round(1) for x in columns}
    columns.sort(key=lambda x: -filled[x.index])
    wanted = np.isfinite(times)
    if columns and beside_power and not columns[0].chosen:
        if not any(x.name == "duration" for x in table.columns):
            table.contents.warn(
                f"{quoted(columns[0].title)} is not read, since the table has power; to store it "
                "too, give --column energy=NAME"
            )
            return []
        for power in table.find("power")[:1]:
            wanted &= np.isnan(table.numbers(power))
    runs, modules = table.names("module")
    stated = [np.fromiter(map("dc".__ne__, table.texts(x)), bool) for x in table.find("side")]
    logs, codes = [], runs.whole()
    for ac in (False, True):
        fitting = [x for x in columns if stated or (_side(table, x) != "dc") == ac]
        if not fitting:
            continue
        values = table.numbers(column := fitting[0])
        own = wanted & (stated[0] == ac if stated else True)
        for code, module in enumerate(modules):
            rows = _distinct(table, times, own & (codes == code), values)
            if np.isfinite(values[rows]).any():
                start, duration, energy = _read(table, column, times, rows)
                known = np.isfinite(energy) & (duration > 0)
                found = start[known], duration[known], energy[known]
                logs.append(EnergyLog(column.title, *found, module or None, ac))
                _tell_of(table, fitting, sided=bool(stated))
    return logs


def _side(table: Table, column: Column) -> str | None:
    named = _SIDE.search(words_of(column.name))
    return named[1] if named else next((x for x in table.options.energy if x in ("ac", "dc")), None)


def _tell_of(table: Table, columns: list[Column], *, sided: bool) -> None:
    column, warn = columns[0], table.contents.warn
    name = quoted(column.title)
    if len(columns) > 1:
        warn(
            f"of {len(columns)} columns of energy, {name} is used; choose another with "
            "--column energy=NAME"
        )
    if not sided and _side(table, column) is None:
        warn(f"{name} is taken as AC energy; if it is DC, give --energy dc")
    if not sided and column.unit is None and table.is_numeric(column):
        warn(
            f"{name} names no unit and is taken as Wh; if not, give one, as in "
            f"--column {quoted(f'energy[kWh]={column.title}')}"
        )


def _distinct(table: Table, times: Floats, keep: np.ndarray, values: Floats) -> Rows:
    """In order of time, each time's first row that has a value."""
    rows = np.flatnonzero(keep)
    rows = rows[np.lexsort((np.isnan(values[rows]), times[rows]))]
    again = np.diff(times[rows], prepend=np.nan) == 0
    if differing := int((again[1:] & (np.abs(np.diff(values[rows])) > 0)).sum()):
        problem = (
            f"{differing:,} rows repeat a time with another value; name the time of day with "
            "--column time=NAME, or what tells several meters apart with --column module=NAME"
        )
        if differing > 0.1 * len(rows):
            raise FileError(problem)
        table.contents.warn(f"{problem}; each time's first row is kept")
    return np.asarray(rows[~again])


def _read(table: Table, column: Column, times: Floats, rows: Rows) -> tuple[Floats, Floats, Floats]:
    values = table.numbers(column)[rows]
    read = np.isfinite(values)
    if not _is_count(table, column, values[read]):
        return *intervals(table, times, rows), values
    if read.sum() < 2:
        raise FileError(f"{quoted(column.title)} has one reading, and energy takes two")
    *_, events = found = metered(reading_times(table, times[rows][read]), values[read])
    if events:
        told = (f"{n:,} {name}{'s' * (n > 1)} ({_OUTCOMES[name]})" for name, n in events.items())
        table.contents.warn(f"the count in {quoted(column.title)} has {', '.join(told)}")
    return found.start, found.duration, found.energy


def _is_count(table: Table, column: Column, values: Floats) -> bool:
    if said := {"count", "interval"} & set(table.options.energy):
        return "count" in said
    if column.name == "energy" and any(x.name == "duration" for x in table.columns):
        return False
    if not values.any():
        return False
    words = words_of(column.name)
    found = is_count(values, named_so=bool(_A_COUNT.search(words)))
    if found is None and not _OF_AN_INTERVAL.search(words):
        raise FileError(
            f"the values of {quoted(column.title)} do not show whether they are each interval's "
            "energy or a meter's running count; give --energy interval or --energy count"
        )
    if found:
        table.contents.warn(
            f"{quoted(column.title)} seldom falls, so it is read as a meter's running count; if "
            "it is each interval's energy, give --energy interval"
        )
    return bool(found)


def irradiation_series(table: Table, times: Floats) -> list[Series]:
    """Each interval's mean irradiance, dated at its middle, where a table has only such sums."""
    if table.find("poa_global", "irradiance", "ghi"):
        return []
    found = []
    for column in table.columns:
        if not (column.unit and column.unit.dimension == "irradiation"):
            continue
        name = re.sub(r"(?i)[(\[].*|[\W_]+[km]?(wh|j)[\W_]*c?m.*", "", column.name)
        name = re.sub(r"(?i)insolation", "irradiation", name)
        quantity = meaning(re.sub(r"(?i)[\W_]+(sum|tot\w*)$", "", name)).role
        if quantity == "irradiance" and table.find("energy"):
            quantity = "poa_global"
            table.contents.warn(
                f"{quoted(column.title)} names no plane and is taken as that of the modules; if "
                "it is horizontal, put GHI in its name"
            )
        values = table.numbers(column)
        rows = _distinct(table, times, np.isfinite(times) & np.isfinite(values), values)
        if quantity not in ("poa_global", "ghi", "dni", "dhi") or len(rows) < 2:
            continue
        if is_count(values[rows], named_so=False) and "interval" not in table.options.energy:
            table.contents.warn(f"{quoted(column.title)} seems a running count, and is not read")
            continue
        start, duration = intervals(table, times, rows)
        means = values[rows] * 3600 / duration
        found.append(Series(column.title, quantity, start + duration / 2, means.copy))
    return found
