"""Tables with one sweep a row, and the details that stand beside a sweep's points."""

import math
import re
from collections.abc import Sequence

import numpy as np

from storage.files.contents import FileError, FileSweep, Floats, quoted
from storage.files.header import Column
from storage.files.numbers import as_label, known
from storage.files.packed import unpack_list, unpack_pairs
from storage.files.roles import PARAMETERS, UNPLACED_AS
from storage.files.table import Table

_BESIDE_SWEEPS = ("poa_global", "poa_before", "poa_after", "temp_module", "temp_air", "wind_speed")
# Only as an export writes them, in a JSON array: other programs' flags mean other things.
_FLAG = re.compile(r'(?<=[\[,]) ?"([a-z_]+)"')
# Beside a sweep, a lone irradiance or temperature is the module's.
_UNQUALIFIED = re.compile(
    r".*(irr|pyr|rad|strahl|W\W?m)|[ge]\b|(t|temp|temperatur\w?)[\W_]*((deg)?\W?[cfk]\W*)?$", re.I
)


def weather_columns(table: Table) -> dict[str, Floats]:
    weather = {}
    for quantity in _BESIDE_SWEEPS:
        columns = table.find(quantity)
        if not columns and quantity in UNPLACED_AS:
            columns = table.find(UNPLACED_AS[quantity])
            if len(columns) > 1 or (columns and not _UNQUALIFIED.match(columns[0].name)):
                table.contents.warn(
                    f"no column is clearly {quantity}, so none is used; choose one, "
                    f"as in --column {quoted(f'{quantity}={columns[0].title}')}"
                )
                continue
        if columns:
            weather[quantity] = table.numbers(columns[0])
    return weather


def row_sweeps(table: Table, rows: Sequence[int] | None = None) -> list[FileSweep]:
    """A sweep without points for each of the rows."""
    rows = range(len(table)) if rows is None else rows
    reported = {name: _parameter(table, c[0]) for name in PARAMETERS if (c := table.find(name))}
    weather = weather_columns(table)
    coded = {role: table.coded(c[0]) for role in ("curve", "flags") if (c := table.find(role))}
    coded["module"] = table.names("module")
    cells = [table.numbers(column) for column in table.find("cells_in_series")]

    def text(role: str, row: int) -> str:
        return coded[role][1][coded[role][0][row]] if role in coded else ""

    times = table.times
    return [
        FileSweep(
            time=None if times is None or math.isnan(times[row]) else float(times[row]),
            label=as_label(text("curve", row)),
            module=text("module", row) or None,
            cells_in_series=int(cells[0][row]) if cells and cells[0][row] >= 1 else None,
            reported=known({name: values[row] for name, values in reported.items()}),
            weather=known({name: values[row] for name, values in weather.items()}),
            flags=tuple(_FLAG.findall(text("flags", row))),
        )
        for row in rows
    ]


def _parameter(table: Table, column: Column) -> Floats:
    values = table.numbers(column)
    if column.role == "ff" and column.unit is None:
        present = values[np.isfinite(values)]
        if len(present) and np.median(present) > 1.5:
            return values / 100
    return values


def packed_pairs(table: Table, column: Column) -> list[FileSweep]:
    sweeps = row_sweeps(table)
    for row, (sweep, cell) in enumerate(zip(sweeps, table.texts(column), strict=True)):
        pairs = unpack_pairs(cell)
        if pairs is None:
            _warn_unpaired(table, row)
        elif len(pairs[0]):
            sweep.v, sweep.i = pairs
    return sweeps


def packed_lists(table: Table, v: Column, i: Column) -> list[FileSweep]:
    sweeps = row_sweeps(table)
    for row, cells in enumerate(zip(table.texts(v), table.texts(i), strict=True)):
        if any("..." in cell for cell in cells):
            raise FileError(
                f"line {table.line(row)}: a list is cut short by '...'; export it whole"
            )
        volts, amps = map(unpack_list, cells)
        if len(volts) != len(amps):
            _warn_unpaired(table, row)
        elif len(volts):
            sweeps[row].v = v.unit.convert(volts) if v.unit else volts
            sweeps[row].i = i.unit.convert(amps) if i.unit else amps
    return sweeps


def _warn_unpaired(table: Table, row: int) -> None:
    table.contents.warn(
        f"line {table.line(row)}: the voltages and currents do not pair up; its points are left out"
    )
