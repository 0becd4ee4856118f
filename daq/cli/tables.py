"""Tables that several commands print."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from config.quantities import QUANTITIES
from daq.cli.common import figure, table
from daq.web.sweep_columns import sweep_columns

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table

Row = Mapping[str, Any]

_SWEEP_TITLES = {"poa_global": "POA", "temp_module": "T", "i_sc": "Isc", "v_oc": "Voc"}
_SWEEP_TITLES |= {"p_mp": "Pmp", "ff": "FF", "hysteresis_index": "Hyst."}


def sweep_table(rows: Iterable[Row], times: Mapping[str, str] | None = None) -> "Table":
    """`times` adds a column, by module."""
    lead = ["Module", *(["Last sweep"] if times else [])]
    rows = list(rows)
    known = {column.name: column for column in sweep_columns(rows)}
    known["poa_global"] = known["poa_global"]._replace(spec=".1f")
    columns = [known[name] for name in _SWEEP_TITLES if name in known]
    headings = [f"{_SWEEP_TITLES[x.name]}\n{x.unit}".strip() for x in columns]
    made = table(*lead, *headings, "Flags", numeric=range(len(lead), len(lead) + len(headings)))
    for row in rows:
        flags = row.get("flags", [])
        made.add_row(
            row["module"],
            *([times[row["module"]]] if times else []),
            *(column.text(row).replace("−", "-") for column in columns),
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
