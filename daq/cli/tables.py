"""Tables that several commands print."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from config.quantities import QUANTITIES
from daq.cli.common import figure, table

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table

Row = Mapping[str, Any]

_SWEEP_COLUMNS = {
    "poa_global": ("POA\nW/m²", ".1f"),
    "temp_module": ("T\n°C", ".1f"),
    "i_sc": ("Isc\nA", ".3f"),
    "v_oc": ("Voc\nV", ".2f"),
    "p_mp": ("Pmp\nW", ".2f"),
    "ff": ("FF", ".3f"),
}


def sweep_table(rows: Iterable[Row], times: Mapping[str, str] | None = None) -> "Table":
    """`times` adds a column, by module."""
    lead = ["Module", *(["Last sweep"] if times else [])]
    headings = [heading for heading, _ in _SWEEP_COLUMNS.values()]
    made = table(*lead, *headings, "Flags", numeric=range(len(lead), len(lead) + len(headings)))
    for row in rows:
        flags = row.get("flags", [])
        made.add_row(
            row["module"],
            *([times[row["module"]]] if times else []),
            *(figure(row.get(name), spec) for name, (_, spec) in _SWEEP_COLUMNS.items()),
            ", ".join(json.loads(flags) if isinstance(flags, str) else flags),
        )
    return made


def sensor_table(rows: Iterable[Row], times: Mapping[str, str] | None = None) -> "Table":
    """`times` adds a column, by sensor."""
    made = table("Sensor", "Raw", "Calibrated", *(["Read"] if times else []), "Fault")
    for row in rows:
        quantity = QUANTITIES.get(row["quantity"])
        raw_unit = row.get("raw_unit", "")
        made.add_row(
            row["sensor"],
            _with_unit(row["raw"], ".7g", raw_unit),
            _with_unit(row["value"], ".2f", quantity.unit if quantity else ""),
            *([times[row["sensor"]]] if times else []),
            row["fault"] or "",
        )
    return made


def laid_out(made: "Table", width: int) -> "RenderableType":
    """A plain table as Rich would draw it, without the millisecond that Rich takes for each row.

    One that is too wide, or not simple text, is left for Rich to fold.
    """
    from rich.cells import cell_len
    from rich.segment import Segment, Segments
    from rich.style import Style

    heads = [str(column.header).split("\n") for column in made.columns]
    depth = max(map(len, heads))
    columns = []
    for column, head in zip(made.columns, heads, strict=True):
        cells = [*[""] * (depth - len(head)), *head, *map(str, column.cells)]
        if not all(cell.isprintable() for cell in cells):
            return made
        widest = max(map(cell_len, cells))
        pad = str.rjust if column.justify == "right" else str.ljust
        columns.append([pad(cell, widest + len(cell) - cell_len(cell)) for cell in cells])
    lines = ["  ".join(row) + "\n" for row in zip(*columns, strict=True)]
    if (needed := cell_len(lines[0][:-1])) > width:
        return made
    heading = [Segment(line, Style(bold=True)) for line in lines[:depth]]
    return Segments([*heading, Segment("─" * needed + "\n"), *map(Segment, lines[depth:])])


def _with_unit(value: float | None, spec: str, unit: str) -> str:
    return figure(value, spec) + ("" if value is None else f" {unit}")
