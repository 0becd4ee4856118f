"""The commands by name. Each is loaded when it is asked for, so that none pays for the rest."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

import typer

from daq.cli.help import HeadedCommand, HeadedGroup
from storage.store.lean_import import import_sqlite_utils

# Under the headings of the help, each command's module in this package and its function.
_HEADINGS = {
    "Try it without hardware": {"demo": "demo.demo", "simulate": "demo.simulate"},
    "Operate a site": {
        "init": "setting_up.init",
        "drivers": "setting_up.drivers",
        "check": "check.check",
        "run": "operating.run",
        "reload": "reload.reload",
        "sweep": "operating.sweep",
        "read": "operating.read",
        "calibrate": "calibrate.calibrate",
        "service": "service.service",
        "status": "status.status",
        "safe": "operating.safe",
        "note": "note.note",
        "upload": "upload.upload",
        "backup": "backup.backup",
    },
    "Work with files and stores": {
        "fit": "fit.fit",
        "import": "importing.import_files",
        "reprocess": "reprocess.reprocess",
        "export": "export.export",
        "analyze": "analyze.analyze",
        "report": "report.report",
        "serve": "serve.serve",
        "collect": "upload.collect",
    },
}
_HEADING_OF = {name: heading for heading, names in _HEADINGS.items() for name in names}


class Group(HeadedGroup):
    def __init__(self, **settings: Any) -> None:
        settings["commands"] = _Commands()
        super().__init__(**settings)


class _Commands(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        heading = _HEADING_OF[name]
        module, function = _HEADINGS[heading][name].split(".")
        alone = typer.Typer(rich_markup_mode=None, add_completion=False)
        register = alone.command(name, cls=_Command, rich_help_panel=heading)
        register(getattr(import_module(f"daq.cli.{module}"), function))
        return typer.main.get_command(alone)

    def __iter__(self) -> Iterator[str]:
        return iter(_HEADING_OF)

    def __len__(self) -> int:
        return len(_HEADING_OF)


class _Command(HeadedCommand):
    def invoke(self, ctx: Any) -> Any:
        """Reached only by a command that runs, not by one that shows its help."""
        import_sqlite_utils()
        return super().invoke(ctx)
