"""`ivdaq report`."""

import math
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import DbOption, StoreConfigOption, WrongUsage, console, locate_store
from daq.cli.output_files import PAGE, REPORT, check_replaceable, written_whole
from daq.cli.store_options import FromOption, ModulesOption, ToOption, selection

if TYPE_CHECKING:
    from daq.analysis import Outlook, Request


def report(
    context: typer.Context,
    db: DbOption = None,
    config: StoreConfigOption = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only this site.")] = None,
    module: ModulesOption = None,
    first: FromOption = None,
    last: ToOption = None,
    price: Annotated[
        float | None, typer.Option(min=0, metavar="X", help="Of a kWh, to cost the energy lost.")
    ] = None,
    insolation: Annotated[
        float | None,
        typer.Option(min=1, max=5000, metavar="X", help="kWh/m² a year; by default the record's."),
    ] = None,
    control: Annotated[
        str | None, typer.Option(metavar="MODULE", help="The module to compare the others with.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
    ] = Path("report.html"),
) -> None:
    """Write the long-term view as one HTML file, to send or to print."""
    if getattr(context.get_parameter_source("output"), "name", None) != "COMMANDLINE":
        check_replaceable(output, REPORT)
    if output.suffix.lower() not in (".html", ".htm"):
        raise WrongUsage(f"a report is a web page: name a file such as report.html, not {output}")
    if price is not None and not math.isfinite(price):
        raise WrongUsage(f"--price {price}: give a number, as in 0.30")
    chosen = selection(module, first, last)
    path, loaded = locate_store(db, config)
    from daq.analysis import Outlook, Request

    request = Request(chosen, site, loaded.settings if loaded else None)
    write_report(path, output, request, Outlook(insolation=insolation, price=price), control)
    print(f"Wrote {output}.")


def write_report(
    store: Path,
    output: Path,
    request: "Request | None" = None,
    outlook: "Outlook | None" = None,
    control: str | None = None,
) -> None:
    from daq.analysis import Outlook, Request
    from daq.web.report import report
    from storage.store.database import open_for_reading

    with (
        closing(open_for_reading(store)) as db,
        written_whole(output, PAGE, [store]) as out,
        console(stderr=True).status("Reading the store") as status,
    ):
        out.write(report(db, request or Request(), outlook or Outlook(), status.update, control))
