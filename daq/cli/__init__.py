"""The `ivdaq` command. A command's module imports what is heavy only when the command runs."""

import io
import logging
import os
import sqlite3
import sys
from collections.abc import Callable
from typing import Annotated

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

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _panel, _commands in COMMANDS.items():
    for _name, _command in _commands.items():
        app.command(_name, rich_help_panel=_panel)(_command)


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
    # sqlite-utils loads pandas whenever it can: 34 MiB and 0.3 s that most commands do not need.
    if "pandas" not in sys.modules:
        sys.modules["pandas"] = None  # type: ignore[assignment]
        try:
            import sqlite_utils  # noqa: F401
        finally:
            del sys.modules["pandas"]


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
