"""Tables of points with curves side by side, or along rows."""

from collections.abc import Iterable, Iterator

import numpy as np

from storage.files.contents import FileError, FileSweep, Floats, quoted
from storage.files.tables.header import Column
from storage.files.tables.numbers import is_number, numbers
from storage.files.tables.roles import meaning
from storage.files.tables.sweep_rows import row_sweeps
from storage.files.tables.table import Table

FEWEST_POINTS = 6
# Points that take longer than this, with no curve column to bind them, are a log of operation.
LONGEST_SWEEP = 900.0


def wide_curves(table: Table, v: list[Column], i: list[Column]) -> list[FileSweep] | None:
    """Curves from many columns; None if they are logs of several operating points."""
    v, i = (sorted(columns, key=lambda column: column.index) for columns in (v, i))
    if len(v) not in (1, len(i)):
        raise FileError(
            f"{len(v)} voltage and {len(i)} current columns do not pair up; choose two, as in "
            f"--column {quoted('v=' + v[0].title)} --column {quoted('i=' + i[0].title)}"
        )
    volts, amps = (np.array([table.numbers(c) for c in columns]) for columns in (v, i))
    level = np.nan_to_num(volts, nan=np.nanmedian(volts) if np.isfinite(volts).any() else 0)
    if len(v) >= FEWEST_POINTS and np.median(level.std(axis=0)) > np.median(level.std(axis=1)):
        sweeps = list(row_sweeps(table))
        for sweep, each_v, each_i in zip(sweeps, volts.T, amps.T, strict=True):
            sweep.v, sweep.i = _trimmed(each_v, each_i)
        return sweeps
    times = np.zeros(1) if table.times is None else table.times.values
    if np.nanmax(times) - np.nanmin(times) > LONGEST_SWEEP:
        return None
    if table.find("curve"):
        raise FileError(
            f"there are {len(i)} current columns; choose with --column, as in --column "
            f"{quoted('v=' + v[0].title)} --column {quoted('i=' + i[0].title)}"
        )
    sweeps = list(row_sweeps(table, np.zeros(len(i), np.intp)))
    for k, sweep in enumerate(sweeps):
        sweep.v, sweep.i = _trimmed(volts[k % len(v)], amps[k])
        unique = sum(other.name == i[k].name for other in i) == 1
        sweep.label = i[k].name if unique else str(k + 1)
    return sweeps


def _trimmed(v: Floats, i: Floats) -> tuple[Floats, Floats]:
    """Without the empty cells that pad a short curve to the table's size."""
    filled = np.flatnonzero(np.isfinite(v) & np.isfinite(i))
    end = filled[-1] + 1 if len(filled) else 0
    return v[:end], i[:end]


def row_role(row: list[str]) -> str | None:
    """`v` or `i` for a row such as `V, 0.0, 0.5, 1.0, ...`."""
    cells = [cell for cell in row[:20] if cell]
    if sum(map(is_number, cells[1:])) < FEWEST_POINTS - 1:
        return None
    role = meaning(cells[0].removesuffix("Opc").removesuffix("OPC")).role
    return role if role in ("v", "i") else None


def curves_along_rows(rows: Iterable[tuple[int, list[str]]]) -> Iterator[FileSweep]:
    volts = None
    for line, row in rows:
        if role := row_role(row):
            start = next(k for k, cell in enumerate(row) if cell)
            values, unit = numbers(row[start + 1 :]), meaning(row[start]).unit
            values = unit.convert(values) if unit else values
            if role == "v":
                volts = values
            elif volts is None or len(volts) != len(values):
                raise FileError(
                    f"line {line}: these currents have no row of as many voltages above"
                )
            else:
                yield FileSweep(*_trimmed(volts, values))
