"""`ivdaq fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import JsonOption, console, figure, print_json, table, warn
from daq.cli.export import written_whole
from daq.cli.file_options import (
    ColumnOption,
    DateOrderOption,
    FilesArgument,
    Reading,
    TimezoneOption,
    one_line,
    read_options,
)

if TYPE_CHECKING:
    from storage.fitting import Fitted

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
) -> None:
    """Model the curves in files, with no config and no store."""
    from daq.cli.plot import MAX_CURVES, check_name, page
    from storage.fitting import Curves

    if plot:
        check_name(plot)
    reading = Reading(files, read_options(timezone, date_order, column))
    curves = Curves()
    read = [(found, curves.add(found.path, contents)) for found, contents in reading]
    curves.join()
    for found, file in read:
        if not file.used:
            message = f"{found.path}: no I-V points; `ivdaq import` takes parameters and weather"
            if found.named or not len(curves):
                reading.fail(message)
            else:
                warn(f"passed over {message}")

    kept: list[Fitted] = []
    for fitted in curves.fitted():
        if as_json:
            print_json(fitted.as_row())
        if not as_json or plot:
            kept.append(fitted)
    if kept and not as_json:
        _print_table(kept)
    if kept and plot:
        if len(kept) > MAX_CURVES:
            warn(f"{plot} shows {MAX_CURVES} of the {len(kept):,} curves, evenly spaced")
        with written_whole(plot, [found.path for found in reading.files]) as out:
            out.write(page(kept))
    reading.conclude()


def _print_table(fits: list["Fitted"]) -> None:
    headings = ["Curve", *_SHOWN, "Flags"]
    rows = [
        [
            one_line(fitted.title),
            *(_figure(getattr(fitted.result.model, name)) for name in _SHOWN.values()),
            " ".join(flag.name for flag in fitted.result.model.flags),
        ]
        for fitted in fits
    ]
    if len(rows) <= 200:
        made = table(*headings, numeric=range(1, len(_SHOWN) + 1))
        for column in made.columns[1:-1]:
            column.no_wrap = True
        for row in rows:
            made.add_row(*row)
        console().print(made)
        return
    # Rich takes longer to lay out a long table than the curves take to fit.
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for name, *values, flags in (headings, *rows):
        padded = (value.rjust(width) for value, width in zip(values, widths[1:], strict=False))
        print(name.ljust(widths[0]), *padded, flags, sep="  ")


def _figure(value: float | None) -> str:
    return figure(value, ".0f" if value and 1000 <= value < 1e6 else "#.4g")
