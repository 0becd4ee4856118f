"""Tables of points: one curve, curves one below another, side by side, or along rows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.files.contents import FileError, FileSweep, Floats, quoted
from storage.files.header import Column
from storage.files.numbers import is_number, numbers
from storage.files.roles import meaning
from storage.files.sweeps import row_sweeps, weather_columns
from storage.files.table import Table

Rows = NDArray[np.intp]

FEWEST_POINTS = 6
# Points that take longer than this, with no curve column to bind them, are a log of operation.
_LONGEST_SWEEP = 900.0


def stacked_curves(table: Table, v: Column, i: Column) -> list[FileSweep] | None:
    """Curves from one pair of columns; None if they are a log of the operating point."""
    volts, amps = table.numbers(v), table.numbers(i)
    modules, names = table.names("module")
    keys = [table.blocks, _filled_down(modules, names.index("") if "" in names else -1)]
    if labels := table.find("curve"):
        codes, texts = table.coded(labels[0])
        # An id that never repeats numbers the points, not the curves.
        if len(texts) <= len(table) or len(table) < FEWEST_POINTS:
            keys[0] = _filled_down(codes, texts.index(""))
        else:
            labels[0].role, labels = None, []
    groups = _groups(keys)
    if table.times is not None:
        split = [_by_time(rows, table.times, volts) for rows in groups]
        spans = [np.ptp(np.nan_to_num(table.times[r[[0, -1]]])) for part in split for r in part]
        level = np.nan_to_num(volts)
        held = np.median(spans) >= 60 and np.ptp(level) < 0.2 * np.abs(level).max()
        if not labels and (np.median(spans) > _LONGEST_SWEEP or held or table.find("side")):
            return None
        if labels:
            # A counter that starts again each day gives one id to several curves.
            split = [
                part if min(map(len, part)) >= FEWEST_POINTS else [rows]
                for rows, part in zip(groups, split, strict=True)
            ]
        groups = sorted((rows for part in split for rows in part), key=lambda rows: rows[0])

    sweeps = row_sweeps(table, [int(rows[0]) for rows in groups])
    weather = weather_columns(table)
    for sweep, rows in zip(sweeps, groups, strict=True):
        sweep.v, sweep.i = volts[rows], amps[rows]
        for quantity, column in weather.items():
            values = column[rows][np.isfinite(column[rows])]
            if len(values) and (np.ptp(values) > 0 or quantity not in sweep.weather):
                sweep.weather[quantity] = float(values.mean())
                if quantity == "poa_global" and np.ptp(values) > 0:
                    sweep.weather.setdefault("poa_before", float(values[0]))
                    sweep.weather.setdefault("poa_after", float(values[-1]))
    return sweeps


def _filled_down(codes: Rows, blank: int) -> Rows:
    """People write a curve's name on its first row only."""
    return codes[np.maximum.accumulate(np.where(codes != blank, np.arange(len(codes)), 0))]


def _groups(keys: list[Rows]) -> list[Rows]:
    """The rows that share all keys, in order of first appearance."""
    codes = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        codes = pd.factorize(codes * (key.max() + 1) + key)[0]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _by_time(rows: Rows, times: Floats, volts: Floats) -> list[Rows]:
    """A time is either a whole curve's, or one point's."""
    present = np.isfinite(times[rows])
    if not present.any():
        return [rows]
    stamps = times[rows][_filled_down(np.where(present, np.arange(len(rows)), -1), -1)]
    stamps = np.nan_to_num(stamps, nan=times[rows][present][0])
    if np.ptp(stamps) == 0:
        return [rows]
    alike = _groups([pd.factorize(stamps)[0]])
    level = np.nan_to_num(volts[rows])
    if len(rows) / len(alike) >= 3:
        reach = np.percentile([np.ptp(level[each]) for each in alike], 75)
        if reach > 0.6 * np.ptp(np.percentile(level, [5, 95])):
            return [rows[each] for each in alike]
    steps = np.abs(np.diff(stamps))
    pauses = np.flatnonzero(steps > max(5 * np.median(steps), 2.0)) + 1
    parts = np.split(rows, pauses)
    # A load that stops to change range has not begun another curve.
    reaches = [np.ptp(each) for each in np.split(level, pauses)]
    return parts if np.percentile(reaches, 40) > 0.5 * np.ptp(level) else [rows]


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
        sweeps = row_sweeps(table)
        for sweep, each_v, each_i in zip(sweeps, volts.T, amps.T, strict=True):
            sweep.v, sweep.i = _trimmed(each_v, each_i)
        return sweeps
    times = np.zeros(1) if table.times is None else table.times
    if np.nanmax(times) - np.nanmin(times) > _LONGEST_SWEEP:
        return None
    if table.find("curve"):
        raise FileError(
            f"there are {len(i)} current columns; choose with --column, as in --column "
            f"{quoted('v=' + v[0].title)} --column {quoted('i=' + i[0].title)}"
        )
    sweeps = row_sweeps(table, [0] * len(i))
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


def curves_along_rows(rows: Iterable[tuple[int, list[str]]]) -> list[FileSweep]:
    sweeps, volts = [], None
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
                sweeps.append(FileSweep(*_trimmed(volts, values)))
    return sweeps
