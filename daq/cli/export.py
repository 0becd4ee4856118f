"""`ivdaq export`."""

import io
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TextIO

import typer

from daq.cli.common import DbOption, Failure, StoreConfigOption, WrongUsage, locate_store, warn
from daq.cli.store_options import FromOption, ModulesOption, ToOption, selection
from daq.wording import counted


class Kind(StrEnum):
    sweeps = "sweeps"
    points = "points"
    weather = "weather"
    power = "power"


def export(
    what: Annotated[Kind, typer.Argument(help="What to write.")] = Kind.sweeps,
    db: DbOption = None,
    config: StoreConfigOption = None,
    module: ModulesOption = None,
    first: FromOption = None,
    last: ToOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="In place of standard output."),
    ] = None,
) -> None:
    """Write sweeps, their points, weather or power as CSV."""
    from storage import export as csv
    from storage.database import open_for_reading

    chosen = selection(module, first, last)
    path, loaded = locate_store(db, config)
    with closing(open_for_reading(path)) as store:
        inputs = [path, *([loaded.path] if loaded else [])]
        with standard_output() if output is None else written_whole(output, inputs) as out:
            rows = csv.export(store, what.value, out, chosen, loaded.settings if loaded else None)
    if not rows:
        warn(f"the store has no {what.value} that match")
    if output:
        print(f"Wrote {counted(rows, 'row')} to {output}.", file=sys.stderr)


@contextmanager
def standard_output() -> Iterator[TextIO]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    yield sys.stdout
    sys.stdout.flush()


@contextmanager
def written_whole(path: Path, inputs: list[Path]) -> Iterator[TextIO]:
    """A file that appears only when it is complete, and never in place of an input."""
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise WrongUsage(f"{path} is being read, so it cannot be the output; choose another name")
    # A device or a pipe cannot be renamed into place.
    special = path.exists() and not path.is_file()
    target = path if special else path.resolve()
    partial = target if special else target.with_name(f".{target.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        if not special:
            partial.replace(target)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not special and partial.exists():
            partial.unlink()
