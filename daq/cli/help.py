"""Help as plain text under headings. Drawing it with Rich would take longer than all the rest."""

import inspect
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

Entry = tuple[str, str]
"""A command or an option, and what it is for."""


class HeadedGroup(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        entries = (
            (_heading(command, "Commands"), (name, _first_paragraph(command.help or "")))
            for name, command in self.commands.items()
        )
        _write(entries, formatter)


class HeadedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        entries = (
            (_heading(parameter, f"{parameter.param_type_name.title()}s"), entry)
            for parameter in self.get_params(ctx)
            if (entry := parameter.get_help_record(ctx))
        )
        _write(entries, formatter)


def _heading(of: object, default: str) -> str:
    return getattr(of, "rich_help_panel", None) or default


def _first_paragraph(text: str) -> str:
    return inspect.cleandoc(text).partition("\n\n")[0]


def _write(entries: Iterable[tuple[str, Entry]], formatter: Any) -> None:
    sections = defaultdict(list)
    for heading, entry in entries:
        sections[heading].append(entry)
    for heading, listed in sections.items():
        with formatter.section(heading):
            formatter.write_dl(listed)
