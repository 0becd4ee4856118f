"""What commands on a store share: choosing rows by module and dates, and showing progress."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import WrongUsage, progress
from processing.sweep.timestamps import read_moment

if TYPE_CHECKING:
    from storage.queries.selection import Selection

ModulesOption = Annotated[
    list[str] | None, typer.Option("--module", metavar="NAME", help="Only this module. Repeatable.")
]
FromOption = Annotated[
    str | None, typer.Option("--from", metavar="DATE", help="From this day or time at the site.")
]
ToOption = Annotated[
    str | None, typer.Option("--to", metavar="DATE", help="Up to and including this day or time.")
]

_LOG_EVERY = 10.0


def selection(modules: list[str] | None, first: str | None, last: str | None) -> "Selection":
    from storage.queries.selection import Selection

    start, end = parse_moment(first, "--from"), parse_moment(last, "--to")
    if start and end and start.toordinal() > end.toordinal():
        raise WrongUsage(f"--from {first} is after --to {last}")
    return Selection(tuple(modules or ()), start, end)


def parse_moment(text: str | None, option: str) -> date | datetime | None:
    if text is None:
        return None
    try:
        return read_moment(text)
    except ValueError as error:
        raise WrongUsage(f"{option} {text!r}: {error}") from None


def sweep_progress() -> AbstractContextManager[Callable[[int, int], None]]:
    return counted_progress("Modelling", "modelled", "sweeps")


@contextmanager
def counted_progress(doing: str, did: str, things: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    if sys.stderr.isatty():
        with progress() as bar:
            task = bar.add_task(doing, total=None, visible=False)
            yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)
        return
    last = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() - last > _LOG_EVERY:
            last = time.monotonic()
            print(f"{did} {done:,} of {total:,} {things}", file=sys.stderr)

    yield log
