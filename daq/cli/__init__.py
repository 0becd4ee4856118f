"""The `ivdaq` command. A command's module imports what is heavy only when the command runs."""

import logging
import os
import sqlite3
import sys
from typing import Annotated, NoReturn

import typer

from config.errors import ConfigError
from daq.cli.commands import Group
from daq.cli.common import Failure
from daq.cli.terminal import guard_streams
from storage.store.errors import StoreError

app = typer.Typer(
    cls=Group,
    rich_markup_mode=None,
    # Typer loads pydantic to convert an option that has no default, even on the way to some help.
    context_settings={"default_map": {"help": False}},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ivdaq {version('ivdaq')}")
        raise typer.Exit


@app.callback()
def _ivdaq(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Sweep, model, flag and store the I-V curves of an outdoor PV test site."""
    # Our matrices are tiny: more threads only compete with the sweeps.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> None:
    guard_streams()
    # Commands report an instrument's faults themselves; only `run` keeps a log.
    logging.getLogger("daq").addHandler(logging.NullHandler())
    try:
        app(prog_name="ivdaq")
    except Failure as error:
        _fail(error, error.status)
    except ConfigError as error:
        _fail(error, 2)
    except (StoreError, OSError) as error:
        _fail(error, 1)
    except UnicodeEncodeError as error:
        # Python keeps an argument's undecodable bytes as surrogates, which nothing can store.
        near = error.object[max(error.start - 30, 0) : error.end + 30]
        _fail(f"{near!r} is not valid text: type it again, in a terminal set to UTF-8", 2)
    except sqlite3.Error as error:
        sys.exit(f"error: the store failed: {error}")


def _fail(error: object, status: int) -> NoReturn:
    print(f"error: {error}".replace("\n", "\n       "), file=sys.stderr)
    sys.exit(status)
