"""NREL's mPERT files: site rows, 42 columns a sweep, then its points with no header."""

import csv
import io
import math

import numpy as np

from storage.files.contents import Contents, FileError, FileSweep, Floats, ReadOptions
from storage.files.formats.plain_table import open_table
from storage.files.spool import Shelf
from storage.files.tables.numbers import decimal_mark, numbers
from storage.files.tables.roles import squashed
from storage.files.tables.sheet import Sheet
from storage.files.tables.sweep_rows import row_sweeps

_COUNT = "numberofivcurvedatapairs"


def count_column(sheet: Sheet) -> int | None:
    """Where the number of points stands; None in a file of another kind."""
    found = (
        k for _, row in sheet.head[:10] for k, c in enumerate(row[:60]) if _COUNT in squashed(c)
    )
    return next(found, None)


def read_mpert(sheet: Sheet, count: int, options: ReadOptions, contents: Contents) -> None:
    contents.format = "NREL mPERT"
    header = next(
        row for _, row in sheet.head if _COUNT in squashed("".join(row[count : count + 1]))
    )
    width = max(k for k, name in enumerate(header) if name) + 1
    mark = decimal_mark(cell for _, row in sheet.head[:50] for cell in row[:width])
    text, tails, written = io.StringIO(), {}, 0
    shelf = Shelf()
    writer = csv.writer(text, delimiter=sheet.separator, lineterminator="\n")
    for line, row in sheet.rows():
        text.write("\n" * (line - written - 1))
        written = line
        writer.writerow(row[:width])
        if any(row[width:]):
            tails[line] = shelf.put(numbers([row[count], *filter(None, row[width:])], mark))

    table = open_table(Sheet(text.getvalue(), sheet.separator), options, contents)
    site: dict[str, str] = {}
    for names, values in zip(table.header.above, table.header.above[1:], strict=False):
        site |= dict(zip(map(squashed, names), values, strict=False))
    hours = numbers([site.get("timezone", "")])[0]
    table.utc_offset = round(hours * 3600) if abs(hours) <= 14 else None
    changes = [table.numbers(c) for c in table.columns if "changeincmp22" in squashed(c.name)]
    for index, sweep in enumerate(row_sweeps(table)):
        sweep.module = site.get("pvmoduleidentifier") or None
        if changes and math.isfinite(changes[0][index]) and "poa_global" in sweep.weather:
            poa, half = sweep.weather.pop("poa_global"), float(changes[0][index]) / 2
            sweep.weather |= {"poa_before": poa - half, "poa_after": poa + half}
        fetch = tails.get(table.line(index))
        tail = fetch() if fetch else None
        if tail is not None and len(tail) - 1 == 2 * tail[0]:
            _add_points(sweep, tail[1:])
        elif tail is not None:
            contents.warn(
                f"line {table.line(index)}: the points are not as many as stated; left out"
            )
        if sweep.reported or sweep.v is not None:
            contents.sweeps.append(sweep)
    if not contents.sweeps:
        raise FileError("this mPERT file has no sweeps")


def _add_points(sweep: FileSweep, values: Floats) -> None:
    """Currents and then voltages, or in pairs: the row's own Isc and Voc tell which is which."""
    first, second = np.split(values, 2)
    layouts = [(second, first), (first, second)]
    layouts += [(values[1::2], values[0::2]), (values[0::2], values[1::2])]
    ends = np.array([sweep.reported.get(name, 0) for name in ("v_oc", "i_sc")])

    def misfit(layout: tuple[Floats, Floats]) -> float:
        tops = np.nan_to_num(layout).max(axis=1)
        return float(np.abs(tops / ends - 1).sum()) if ends.all() else 0

    sweep.v, sweep.i = min(layouts, key=misfit)
