"""Tables with one sweep a row, and the details that stand beside a sweep's points."""

import math
import re
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from storage.files.contents import FileError, FileSweep, quoted
from storage.files.tables.columns import Pieces, Rows
from storage.files.tables.header import Column
from storage.files.tables.numbers import as_label
from storage.files.tables.packed_curves import unpack_list, unpack_pairs
from storage.files.tables.roles import PARAMETERS, SLOPES, UNPLACED_AS, way_of
from storage.files.tables.table import Table

_BESIDE_SWEEPS = (
    *("poa_global", "poa_before", "poa_after", "temp_module", "temp_air", "wind_speed"),
    "poa_rear",
)
# Only as an export writes them, in a JSON array: other programs' flags mean other things.
_FLAG = re.compile(r'(?<=[\[,]) ?"([a-z_]+)"')
# Beside a sweep, a lone irradiance or temperature is the module's.
_UNQUALIFIED = re.compile(
    r".*(irr|pyr|rad|strahl|W\W?m)|[ge]\b|(t|temp|temperatur\w?)[\W_]*((deg)?\W?[cfk]\W*)?$", re.I
)


def weather_columns(table: Table) -> dict[str, Pieces]:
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
        if quantity == "poa_rear" and len(columns) > 1 and not columns[0].chosen:
            table.contents.warn(
                f"of {len(columns)} columns of rear irradiance, {quoted(columns[0].title)} is "
                "used; choose another with --column poa_rear=NAME"
            )
        if columns:
            weather[quantity] = table.numbers_in_pieces(columns[0])
    return weather


def row_sweeps(table: Table, rows: Rows | None = None) -> Iterator[FileSweep]:
    """A sweep without points for each of these ascending rows, or of all."""
    count = len(table) if rows is None else len(rows)

    def named(columns: dict[str, Iterator[float]]) -> Iterator[dict[str, float]]:
        for values in zip(*columns.values(), strict=True) if columns else repeat((), count):
            yield {name: x for name, x in zip(columns, values, strict=True) if math.isfinite(x)}

    def texts(role: str) -> Iterator[str]:
        return next((table.texts(column, rows) for column in table.find(role)), repeat(""))

    reported = {x: _parameter(table, c[0], rows) for x in PARAMETERS if (c := table.find(x))}
    for slope in table.find(*SLOPES):
        if slope.unit is None and re.search(r"[(\[]", slope.title):
            table.contents.warn(f"{quoted(slope.title)} is not in ohm, and is not read")
        else:
            reported.setdefault(str(slope.role), _parameter(table, slope, rows))
    weather = {name: values.each(rows) for name, values in weather_columns(table).items()}
    modules, names = table.names("module")
    counts = [table.numbers_in_pieces(c).each(rows) for c in table.find("cells_in_series")]
    areas = [table.numbers_in_pieces(c).each(rows) for c in table.find("area") if _in_m2(table, c)]
    for time, label, module, cells, own, around, flags, area, way in zip(
        repeat(math.nan) if table.times is None else table.times.each(rows),
        texts("curve"),
        modules.each(rows),
        counts[0] if counts else repeat(0),
        named(reported),
        named(weather),
        texts("flags"),
        areas[0] if areas else repeat(0),
        texts("direction"),
        strict=False,
    ):
        yield FileSweep(
            time=None if math.isnan(time) else time,
            label=f"{as_label(label) or ''} {way}".strip()
            if way and way_of(way)
            else as_label(label),
            module=names[module] or None,
            cells_in_series=int(cells) if cells >= 1 else None,
            reported=own,
            weather=around,
            flags=tuple(_FLAG.findall(flags)),
            area=area if area > 0 else None,
        )


def _in_m2(table: Table, column: Column) -> bool:
    """With no unit, an area is in m² only among the names of the view `sweeps`."""
    is_ours = column.name == "area" and any(x.name in PARAMETERS[:5] for x in table.columns)
    return bool(column.unit or column.chosen or (is_ours and table.is_numeric(column)))


def _parameter(table: Table, column: Column, rows: Rows | None) -> Iterator[float]:
    values = table.numbers_in_pieces(column)
    if column.role == "ff" and column.unit is None:
        present = np.concatenate([piece[np.isfinite(piece)] for piece in values])
        if len(present) and np.median(present, overwrite_input=True) > 1.5:
            return (value / 100 for value in values.each(rows))
    return values.each(rows)


def packed_pairs(table: Table, column: Column) -> Iterator[FileSweep]:
    unpacked = unpack_pairs(table.texts(column))
    for row, (sweep, pairs) in enumerate(zip(row_sweeps(table), unpacked, strict=True)):
        if pairs is None:
            _warn_unpaired(table, row)
        elif len(pairs[0]):
            sweep.v, sweep.i = pairs
        yield sweep


def packed_lists(table: Table, v: Column, i: Column) -> Iterator[FileSweep]:
    rows = zip(row_sweeps(table), table.texts(v), table.texts(i), strict=True)
    for row, (sweep, *cells) in enumerate(rows):
        if any("..." in cell for cell in cells):
            raise FileError(
                f"line {table.line(row)}: a list is cut short by '...'; export it whole"
            )
        volts, amps = map(unpack_list, cells)
        if len(volts) != len(amps):
            _warn_unpaired(table, row)
        elif len(volts):
            sweep.v = v.unit.convert(volts) if v.unit else volts
            sweep.i = i.unit.convert(amps) if i.unit else amps
        yield sweep


def _warn_unpaired(table: Table, row: int) -> None:
    table.contents.warn(
        f"line {table.line(row)}: the voltages and currents do not pair up; its points are left out"
    )
