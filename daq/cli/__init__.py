"""The `ivdaq` command. A command's module imports what is heavy only when the command runs."""

import io
import logging
import os
import sqlite3
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from daq.cli import (
    analyze,
    backup,
    calibrate,
    demo,
    export,
    fit,
    importing,
    note,
    operating,
    report,
    reprocess,
    serve,
    service,
    setting_up,
    status,
    upload,
)
from daq.cli.common import Failure
from daq.cli.help import HeadedCommand, HeadedGroup
from storage.errors import StoreError

COMMANDS: dict[str, dict[str, Callable[..., None]]] = {
    "Try it without hardware": {"demo": demo.demo, "simulate": demo.simulate},
    "Operate a site": {
        "init": setting_up.init,
        "drivers": setting_up.drivers,
        "check": setting_up.check,
        "run": operating.run,
        "sweep": operating.sweep,
        "read": operating.read,
        "calibrate": calibrate.calibrate,
        "service": service.service,
        "status": status.status,
        "safe": operating.safe,
        "note": note.note,
        "upload": upload.upload,
        "backup": backup.backup,
    },
    "Work with files and stores": {
        "fit": fit.fit,
        "import": importing.import_files,
        "reprocess": reprocess.reprocess,
        "export": export.export,
        "analyze": analyze.analyze,
        "report": report.report,
        "serve": serve.serve,
        "collect": upload.collect,
    },
}


class _Command(HeadedCommand):
    def invoke(self, ctx: Any) -> Any:
        """Reached only by a command that runs, not by one that shows its help."""
        _import_sqlite_utils()
        return super().invoke(ctx)


def _import_sqlite_utils() -> None:
    """Alone: it loads numpy and pandas whenever it can, for column types that we never use."""
    hidden = [name for name in ("numpy", "pandas") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import sqlite_utils  # noqa: F401
    finally:
        for name in hidden:
            del sys.modules[name]


app = typer.Typer(
    cls=HeadedGroup,
    rich_markup_mode=None,
    # Typer loads pydantic to convert an option that has no default, even on the way to some help.
    context_settings={"default_map": {"help": False}},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _panel, _commands in COMMANDS.items():
    for _name, _command in _commands.items():
        app.command(_name, cls=_Command, rich_help_panel=_panel)(_command)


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
    # A terminal without ° or ² must not stop a command.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # Commands report an instrument's faults themselves; only `run` keeps a log.
    logging.getLogger("daq").addHandler(logging.NullHandler())
    try:
        app(prog_name="ivdaq")
    except (Failure, StoreError, OSError) as error:
        print(f"error: {error}".replace("\n", "\n       "), file=sys.stderr)
        sys.exit(error.status if isinstance(error, Failure) else 1)
    except sqlite3.Error as error:
        sys.exit(f"error: the store failed: {error}")
