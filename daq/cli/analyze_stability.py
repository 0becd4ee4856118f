"""What `ivdaq analyze stability` prints."""

from collections.abc import Sequence
from itertools import groupby

from daq.analysis.stability import Stability
from daq.cli.analyze_output import print_rows
from daq.cli.analyze_text import by_module, notes, say, show_table
from daq.cli.common import Failure, figure
from daq.web.stability import basis, day_rows, figures, named_day_rows, summary_row


def show_stability(results: Sequence[Stability], form: str, *, by_day: bool) -> None:
    if form == "table":
        for specimens in by_module(results):
            for found in specimens:
                if len(specimens) > 1:
                    say(f"Specimen {found.specimen}")
                _print(found, by_day=by_day)
    elif not by_day:
        rows = [summary_row(x) | {"daily": day_rows(x)} for x in results]
        if form == "json":
            modules = (list(own) for _, own in groupby(rows, lambda x: (x["site"], x["module"])))
            rows = [newest | {"earlier": earlier} for *earlier, newest in modules]
        print_rows(rows, form)
    elif rows := named_day_rows(results):
        print_rows(rows, form)
    else:
        raise Failure(f"no module has a day to show: {results[0].warnings[-1]}")


def _print(found: Stability, *, by_day: bool) -> None:
    if found.daily:
        say(basis(found))
        show_table(["", "Value", "95 % interval"], figures(found))
    if by_day:
        headings = "Efficiency\n%", "Of the\ninitial, %", "Corrected\n%", "Light\nkWh/m²", "Samples"
        rows = (
            [
                f"{day.date}{'' if day.whole else ' (part)'}",
                *(figure(x and 100 * x) for x in (day.efficiency, day.relative, day.corrected)),
                figure(day.insolation, ".1f"),
                f"{day.n:,}",
            ]
            for day in found.daily
        )
        print()
        show_table(["Date", *headings], rows)
    notes([("", found.warnings)])
