"""`ivdaq export`."""

import sys
from contextlib import AbstractContextManager, closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from daq.cli.common import DbOption, StoreConfigOption, WrongUsage, locate_store, warn
from daq.cli.data_set import check_place
from daq.cli.output_files import CSV, standard_output, written_whole
from daq.cli.output_files import Kind as FileKind
from daq.cli.store_options import FromOption, ModulesOption, ToOption, counted_progress, selection
from daq.web.wording import counted
from storage.store.side_files import store_behind

if TYPE_CHECKING:
    from sqlite_utils import Database

    from config.settings import Settings
    from storage.queries.selection import Selection

_PACT_METADATA = FileKind("metadata that ivdaq wrote", (), rb'\[\n  \{\n    "module_id"')


class Kind(StrEnum):
    sweeps = "sweeps"
    points = "points"
    weather = "weather"
    power = "power"


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    pact = "pact"


def export(
    what: Annotated[
        Kind | None, typer.Argument(help="What to write as CSV; sweeps by default.")
    ] = None,
    db: DbOption = None,
    config: StoreConfigOption = None,
    module: ModulesOption = None,
    first: FromOption = None,
    last: ToOption = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PLACE",
            help="A file in place of standard output; a folder for PACT; for Parquet, that or s3://.",
        ),
    ] = None,
    form: Annotated[
        Format,
        typer.Option("--format", help="parquet: a data set of everything; pact: PACT's files."),
    ] = Format.csv,
) -> None:
    """Write sweeps, their points, weather or power as CSV, or all as a Parquet data set."""
    from storage.store.database import open_for_reading

    chosen = selection(module, first, last)
    if form is Format.parquet:
        _check_parquet(what, output)
    elif form is Format.pact and (what or not output or "://" in output or Path(output).is_file()):
        raise WrongUsage("PACT's files hold curves and power together: give only --output FOLDER")
    elif output and "://" in output:
        raise WrongUsage("CSV goes to a file; a URL takes --format parquet")
    path, loaded = locate_store(db, config)
    if path.is_dir():
        raise WrongUsage(f"{path} is a folder; export reads an SQLite store")
    settings = loaded.settings if loaded else None
    with closing(open_for_reading(path)) as store:
        if form is Format.parquet:
            _to_parquet(store, str(output), chosen, settings)
        elif form is Format.pact:
            _to_pact(store, Path(str(output)), chosen)
        else:
            inputs = [path, *([loaded.path] if loaded else [])]
            _to_csv(store, what or Kind.sweeps, output, inputs, chosen, settings)


def _check_parquet(what: Kind | None, output: str | None) -> None:
    if what not in (None, Kind.sweeps):
        raise WrongUsage(f"a data set holds {what} and all the rest: leave `{what}` out")
    if not output:
        raise WrongUsage("say where the data set goes: --output FOLDER or s3://bucket/folder")
    check_place("--output", output)
    if store := store_behind(Path(output)):
        raise WrongUsage(f"{output} is part of the store {store}; choose another name")
    if Path(output).is_file():
        raise WrongUsage(f"{output} is a file, and a data set is a folder; choose another name")


def _to_parquet(
    store: "Database", place: str, chosen: "Selection", settings: "Settings | None"
) -> None:
    from storage.fleet import exporting

    with counted_progress("Exporting", "wrote", "files") as progress:
        done = exporting.export(store, place, chosen, settings, progress)
    for warning in done.warnings:
        warn(warning)
    if not done.rows.total():
        warn("the store has nothing that matches")
    print(
        f"Wrote {counted(done.rows['sweep'], 'sweep')}, "
        f"{counted(done.rows['reading'], 'weather reading')} and "
        f"{counted(done.rows['operating_point'], 'power row')} to {place}.",
        file=sys.stderr,
    )


def _to_pact(store: "Database", folder: Path, chosen: "Selection") -> None:
    from storage.queries import pact_export

    def opened(name: str) -> AbstractContextManager[TextIO]:
        folder.mkdir(parents=True, exist_ok=True)
        return written_whole(folder / name, CSV if name.endswith(".csv") else _PACT_METADATA)

    if not (files := pact_export.export(store, chosen, opened)):
        warn("the store has no dated curves and no tracked voltage and current that match")
    print(f"Wrote {counted(files, 'file')} to {folder}.", file=sys.stderr)


def _to_csv(
    store: "Database",
    what: Kind,
    output: str | None,
    inputs: list[Path],
    chosen: "Selection",
    settings: "Settings | None",
) -> None:
    from storage.queries import csv_export as csv

    with standard_output() if output is None else written_whole(Path(output), CSV, inputs) as out:
        rows = csv.export(store, what.value, out, chosen, settings)
    if not rows:
        warn(f"the store has no {what.value} that match")
    if output:
        print(f"Wrote {counted(rows, 'row')} to {output}.", file=sys.stderr)
