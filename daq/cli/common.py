"""What every command shares: options, output, and errors with their exit status."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.terminal import inert, verbatim

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress
    from rich.table import Table
    from rich.text import Text

    from config.loading import Config

DEFAULT_CONFIG = Path("site.toml")

ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", help="The site's config file.")
]
StoreConfigOption = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="A config file that names the store."),
]
DbOption = Annotated[Path | None, typer.Option("--db", metavar="DB", help="The store.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


class Failure(Exception):
    """The command could not do its work: exit status 1."""

    status = 1


class WrongUsage(Failure):
    """The command line or the config is wrong: exit status 2."""

    status = 2


def read_config(path: Path, *, with_drivers: bool = False) -> "Config":
    """Load a config. Commands that touch no instrument spare themselves the drivers' import."""
    from config.loading import ConfigError, load_config
    from daq.health.doubts import doubtful_lines

    try:
        if with_drivers:
            from drivers.validation import check_drivers

            config = load_config(path, check_drivers)
        else:
            config = load_config(path)
    except ConfigError as error:
        raise WrongUsage(str(error)) from None
    for warning in (*config.warnings, *doubtful_lines(config)):
        warn(warning)
    return config


def locate_store(db: Path | None, config: Path | None) -> tuple[Path, "Config | None"]:
    """The store that `--db` or `--config` names; with neither, that of ./site.toml."""
    if db and not config:
        return db, None
    if not config and not DEFAULT_CONFIG.exists():
        raise WrongUsage("name the store with --db DB, or its site with --config FILE")
    loaded = read_config(config or DEFAULT_CONFIG)
    return db or loaded.store_path, loaded


def warn(message: str) -> None:
    print(f"warning: {inert(message)}", file=sys.stderr)


def print_json(row: Mapping[str, object]) -> None:
    print(json.dumps(row, allow_nan=False))


def console(*, stderr: bool = False) -> "Console":
    """A console on which users' names stay text, and piped tables are never squeezed."""
    from rich.console import Console

    class Inert(Console):
        def render_str(self, text: str, **options: Any) -> "Text":
            return super().render_str(inert(text), **options)

    stream = verbatim(sys.stderr if stderr else sys.stdout)
    width = None if stream.isatty() else 200
    return Inert(file=stream, markup=False, emoji=False, highlight=False, width=width)


def table(*headings: str, numeric: range = range(0)) -> "Table":
    """A plain table; the columns in `numeric` are set to the right."""
    from rich import box
    from rich.table import Table

    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        made.add_column(heading, justify="right" if index in numeric else "left", overflow="fold")
    return made


def progress() -> "Progress":
    """A progress bar on standard error."""
    from rich.progress import Progress

    return Progress(console=console(stderr=True))


def figure(value: float | None, spec: str = ".2f") -> str:
    return "–" if value is None else format(value, spec)
