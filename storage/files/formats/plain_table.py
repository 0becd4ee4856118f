"""Any table: decide what kind it is, and hand it to the reader of that kind."""

import re
from collections.abc import Iterable

import numpy as np

from storage.files.contents import Contents, FileError, FileSweep, NothingKnown, ReadOptions, quoted
from storage.files.tables.cells import logs_with_area, paired, with_areas
from storage.files.tables.energy import energy_logs, irradiation_series
from storage.files.tables.header import Column, find_header
from storage.files.tables.packed_curves import is_packed
from storage.files.tables.point_columns import wide_curves
from storage.files.tables.roles import OTHER, PARAMETERS, UNPLACED, WEATHER, meaning
from storage.files.tables.sheet import Sheet
from storage.files.tables.stacked_curves import stacked_curves
from storage.files.tables.sweep_rows import packed_lists, packed_pairs, row_sweeps
from storage.files.tables.table import Table
from storage.files.tables.time_series import other_series, power_logs, weather_series


def open_table(
    sheet: Sheet, options: ReadOptions, contents: Contents, line: int | None = None
) -> Table:
    header = find_header(sheet, options, line)
    if header is None:
        raise NothingKnown(
            "no rows with two or more values were found; expected columns such as v,i"
        )
    contents.mapped |= header.mapped
    table = Table(sheet, header, options, contents)
    if not len(table):
        raise NothingKnown("the table has no rows of data")
    return table


def read_table(table: Table) -> None:
    contents = table.contents
    if not table.header.named:
        _name_bare_columns(table)
    sweeps = None if _is_of_energy(table) else _sweeps(table)
    if sweeps is not None:
        before = len(contents.sweeps)
        sweeps = paired(with_areas(table, sweeps))
        contents.sweeps.extend(
            s for s in sweeps if s.v is not None or s.reported or s.flags or s.label
        )
        if len(contents.sweeps) == before:
            raise FileError("the table's columns of sweep values are empty")
        if table.times and table.find(*OTHER) and len(contents.sweeps) - before == len(table):
            contents.weather += other_series(table, table.times.whole())
        return
    if {"photocurrent", "saturation_current"} <= {column.name for column in table.columns}:
        contents.warn("a table of diode parameters holds no measurements; left out")
        return
    if table.times is None:
        raise _unrecognised(table)
    times = table.times.whole()
    weather, power = weather_series(table, times), logs_with_area(table, power_logs(table, times))
    energy = []
    try:
        energy = energy_logs(table, times, beside_power=bool(power))
        weather += irradiation_series(table, times)
    except FileError as error:
        if not (weather or power) or any(x.chosen for x in table.find("energy")):
            raise
        contents.warn(f"its energy is left out: {error}")
    weather += other_series(table, times)
    if not (weather or power or energy):
        raise _unrecognised(table)
    contents.weather += weather
    contents.power += power
    contents.energy += energy


def _is_of_energy(table: Table) -> bool:
    """Beside a day's energy, a peak power is no sweep's, and an id no curve's."""
    energy = table.find("energy")
    if not energy or table.times is None:
        return False
    if energy[0].chosen or any(x.name == "duration" for x in table.columns):
        return True
    peaks = all(re.search("(?i)(peak|max).*power", x.name) for x in table.find(*PARAMETERS))
    return peaks and not table.find("v", "i", "points")


def _sweeps(table: Table) -> Iterable[FileSweep] | None:
    v, i = _point_columns(table, "v"), _point_columns(table, "i")
    cells = (row[c.index] for c in v[:1] for row in table.header.sample if c.index < len(row))
    if i and any(map(is_packed, cells)):
        return packed_lists(table, v[0], i[0])
    if packed := table.find("points"):
        return packed_pairs(table, packed[0])
    if v and i:
        found: Iterable[FileSweep] | None
        if len(v) == len(i) == 1:
            found = stacked_curves(table, v[0], i[0])
        else:
            found = wide_curves(table, v, i)
        if found is not None:
            return found
    if table.find(*PARAMETERS):
        return row_sweeps(table)
    # Times or weather by curve id belong to points in another file; `id` alone may count rows.
    ids = [c for c in table.find("curve") if table.times is None or c.name.lower() != "id"]
    details = table.times is not None or table.find(*WEATHER, *UNPLACED)
    return row_sweeps(table) if ids and details and not (v or i or table.find("power")) else None


def _point_columns(table: Table, role: str) -> list[Column]:
    columns = table.find(role)
    # pandas and spreadsheets count rows in a column called i.
    if role == "i" and len(columns) > 1:
        columns = [c for c in columns if not (np.diff(table.numbers(c)) == 1).all()]
    return columns


def _name_bare_columns(table: Table) -> None:
    """With no header: voltage, current and maybe power, after an optional count or curve id."""
    if table.find("v") and table.find("i"):
        return
    free = [c for c in table.columns if c.role is None]
    free = [
        c for c in free if any(row[c.index : c.index + 1] != [""] for row in table.header.sample)
    ]
    if table.find("points") or not 2 <= len(free) <= 4:
        return
    if len(free) > 2 and not table.is_numeric(free[0]):
        free.pop(0).role = "curve"
    values = [np.nan_to_num(table.numbers(column)) for column in free]
    if len(free) > 2:
        product = np.abs(values[-3] * values[-2])
        if np.allclose(np.abs(values[-1]), product, atol=0.01 * product.max()):
            del free[-1], values[-1]
    if len(free) == 3 and (values[0] % 1 == 0).all():
        free.pop(0).role = "curve"
        del values[0]
    if len(free) == 2:
        free[0].role, free[1].role = "v", "i"
        # A module's current can be mistaken for its voltage: both make a curve.
        table.contents.warn(
            f"no header: column {free[0].index + 1} is taken as volts and {free[1].index + 1} "
            "as amps; if not, give --column v=N --column i=N"
        )


def _unrecognised(table: Table) -> FileError:
    names = [column.title for column in table.columns if column.name or not table.header.named]
    listed = ", ".join(map(quoted, names[:12])) + (", ..." if len(names) > 12 else "")
    units = (meaning(column.name).unit for column in table.columns)
    if any(unit and unit.dimension == "current density" for unit in units):
        return FileError("the current is a density; name its column, as in --column i=NAME")
    if table.find("power", "energy", *WEATHER, *UNPLACED) and not table.find("v", "i"):
        cause = "; ".join(table.contents.warnings[-1:]) or "name it with --column time=NAME"
        return FileError(f"no column of dates and times among {listed}: {cause}")
    kind = FileError if table.find("v", "i") else NothingKnown
    return kind(
        f"no voltage and current, sweep parameters, power, energy or weather among {listed}; "
        "name the columns, as in --column v=NAME --column i=NAME"
    )
