"""`ivdaq fit`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import JsonOption, console, figure, table, warn
from daq.cli.file_options import (
    AreaOption,
    BifacialityOption,
    ColumnOption,
    DateOrderOption,
    FilesArgument,
    Reading,
    TimezoneOption,
    one_line,
    read_options,
)
from daq.cli.output_files import PAGE, check_replaceable, written_whole

if TYPE_CHECKING:
    from storage.imports.file_fits import Fitted

_SHOWN = {
    "Isc A": "i_sc",
    "Voc V": "v_oc",
    "Imp A": "i_mp",
    "Vmp V": "v_mp",
    "Pmp W": "p_mp",
    "FF": "ff",
    "Rs Ω": "resistance_series",
    "Rsh Ω": "resistance_shunt",
}
# Shown where any curve has them, and scaled to their unit.
_OF_DEVICE = {
    "Jsc mA/cm²": ("j_sc", 1),
    "Eff. %": ("efficiency", 100),
    "Hyst. %": ("hysteresis_index", 100),
}
_IN_THOUSANDTHS = {"Isc A": "Isc mA", "Imp A": "Imp mA", "Pmp W": "Pmp mW"}
_SMALL_CURRENT = 0.1
_to_json = json.JSONEncoder(allow_nan=False).encode


def fit(
    files: FilesArgument,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Draw points, fit and key values on a web page."),
    ] = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    column: ColumnOption = None,
    area: AreaOption = None,
    bifaciality: BifacialityOption = None,
) -> None:
    """Model the curves in files, with no config and no store."""
    from daq.cli.plot import MAX_CURVES, check_name, page, places_shown
    from storage.imports.file_fits import Curves

    if plot:
        check_name(plot)
        check_replaceable(plot, PAGE)
    reading = Reading(files, read_options(timezone, date_order, column, "UTC", area, bifaciality))
    curves = Curves(reading.options)
    read = [(found, curves.add(found.path, contents)) for found, contents in reading]
    curves.join()
    for found, file in read:
        if not file.used:
            message = f"{found.path}: no I-V points; `ivdaq import` takes parameters and weather"
            if found.named or not len(curves):
                reading.fail(message)
            else:
                warn(f"passed over {message}")

    places = places_shown(len(curves)) if plot else set()
    drawn: list[Fitted] = []
    rows: list[str] = []
    done = 0
    for batch in curves.fitted():
        if as_json:
            print("\n".join([_to_json(fitted.as_row()) for fitted in batch]))
        else:
            rows += map(_row, batch)
        drawn += [fitted for place, fitted in enumerate(batch, done) if place in places]
        done += len(batch)
    if rows:
        _print_table(rows)
    if drawn and plot:
        if done > MAX_CURVES:
            warn(f"{plot} shows {MAX_CURVES} of the {done:,} curves, evenly spaced")
        with written_whole(plot, PAGE, [found.path for found in reading.files]) as out:
            out.write(page(drawn))
    reading.conclude()


def _row(fitted: "Fitted") -> str:
    """Cells between tabs, which takes a fifth of the memory that a list of them does."""
    model = fitted.result.model
    figures = [_figure(getattr(model, name)) for name in _SHOWN.values()]
    values = fitted.result.of_device()
    figures += [_figure((x := values[name]) and scale * x) for name, scale in _OF_DEVICE.values()]
    return "\t".join([one_line(fitted.title), *figures, " ".join(x.name for x in model.flags)])


def _for_these_devices(rows: list[str]) -> list[str]:
    """The headings. From `rows` it takes columns that none fills, and it puts cells in mA."""
    headings, filled, largest = ["Curve", *_SHOWN, *_OF_DEVICE, "Flags"], set(), 0.0
    for row in rows:
        cells = row.split("\t")
        filled |= {x for x, cell in zip(_OF_DEVICE, cells[-4:], strict=False) if cell != "–"}
        largest = max(largest, 0.0 if cells[1] == "–" else float(cells[1]))
    scaled = _IN_THOUSANDTHS if 0 < largest < _SMALL_CURRENT else {}
    kept = [name for name in headings if name in filled or name not in _OF_DEVICE]
    for place, row in enumerate(rows):
        named = dict(zip(headings, row.split("\t"), strict=True))
        named |= {x: _figure(1000 * float(named[x])) for x in scaled if named[x] != "–"}
        rows[place] = "\t".join([named[name] for name in kept])
    return [scaled.get(name, name) for name in kept]


def _print_table(rows: list[str]) -> None:
    headings = _for_these_devices(rows)
    if len(rows) <= 200:
        made = table(*headings, numeric=range(1, len(headings) - 1))
        for column in made.columns[1:-1]:
            column.no_wrap = True
        for row in rows:
            made.add_row(*row.split("\t"))
        console().print(made)
        return
    # Rich takes longer to lay out a long table than the curves take to fit.
    rows = ["\t".join(headings), *rows]
    widths = [0] * len(headings)
    for row in rows:
        widths = list(map(max, widths, map(len, row.split("\t"))))
    layout = "  ".join([f"{{:<{widths[0]}}}", *(f"{{:>{width}}}" for width in widths[1:-1]), "{}"])
    for row in rows:
        print(layout.format(*row.split("\t")))


def _figure(value: float | None) -> str:
    return figure(value, ".0f" if value and 1000 <= value < 1e6 else "#.4g")
