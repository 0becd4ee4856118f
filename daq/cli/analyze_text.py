"""What the tables of `ivdaq analyze` share."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Protocol, TypeVar

from daq.cli.common import console, figure, table
from daq.cli.file_options import one_line
from daq.web.wording import said_once


class OfModule(Protocol):
    @property
    def site(self) -> str | None: ...
    @property
    def module(self) -> str | None: ...


Result = TypeVar("Result", bound=OfModule)


def say(text: str, indent: str = "") -> None:
    width = min(console().width, 100)
    print(textwrap.fill(one_line(text), width, subsequent_indent=indent, break_on_hyphens=False))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> None:
    """The first columns hold `words`, and the rest figures."""
    made = table(*headings, numeric=range(words, len(headings)))
    for row in rows:
        made.add_row(*map(one_line, row))
    if made.row_count:
        console().print(made)


def by_module(results: Sequence[Result]) -> Iterator[list[Result]]:
    """Each module's results, under its heading."""
    several = len({each.site for each in results}) > 1
    for (site, module), own in groupby(results, lambda each: (each.site, each.module)):
        print()
        say(f"Module {module}{f' at {site}' * several}" if module else "From the given constants")
        yield list(own)


def notes(labelled: Iterable[tuple[str, Iterable[str]]]) -> None:
    for labels, warning in said_once(labelled):
        say(f"! {', '.join(labels) + ': ' if labels else ''}{warning}", "  ")


def span(low: float | None, high: float | None, spec: str) -> str:
    return "–" if low is None else f"{low:{spec}} to {figure(high, spec)}"
