"""What `fit` and `import` share: the options that say how to read files, and the reading."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import Failure, WrongUsage, warn
from daq.web.wording import counted

if TYPE_CHECKING:
    from storage.files import Contents, ReadOptions
    from storage.files.folders import Found


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


FilesArgument = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="Files, or folders of them.", readable=False)
]
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The zone of times that name none: America/Denver, or UTC-07:00 for a fixed clock.",
    ),
]
DateOrderOption = Annotated[
    DateOrder | None, typer.Option("--date-order", help="How to read a date such as 03/04/2024.")
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="Give a column, by name or number, its role: v, i, time, poa_global, ... Repeatable.",
    ),
]
AreaOption = Annotated[
    str | None,
    typer.Option("--area", metavar="AREA", help='The device\'s area with its unit: "0.16 cm2".'),
]
BifacialityOption = Annotated[
    float | None,
    typer.Option("--bifaciality", metavar="X", help="Rear over front response, such as 0.7."),
]


def read_options(
    timezone: str | None,
    order: DateOrder | None,
    columns: list[str] | None,
    fallback: str = "UTC",
    area: str | None = None,
    bifaciality: float | None = None,
) -> "ReadOptions":
    from storage.files import ReadOptions
    from storage.files.tables.areas import parse_area
    from storage.files.tables.header import parse_role
    from storage.files.tables.zones import parse_zone

    mapping = {}
    try:
        if timezone is not None:
            parse_zone(timezone)
        square_metres = None if area is None else parse_area(area)
        if bifaciality is not None and not 0 <= bifaciality <= 1.2:
            raise ValueError("--bifaciality is a fraction, such as 0.7")
        for each in columns or []:
            role, _, name = each.partition("=")
            if not name.strip():
                raise ValueError(f"write --column as ROLE=NAME, such as v=Voltage, not {each!r}")
            parse_role(role)
            mapping[f"other {name}" if role.strip() == "other" else role.strip()] = name.strip()
    except ValueError as error:
        raise WrongUsage(str(error)) from None
    options = ReadOptions(timezone, fallback, order.value if order else None, mapping)
    return replace(options, area=square_metres, bifaciality=bifaciality)


class Reading:
    """Reads files one by one; a bad one is reported and the rest go on."""

    def __init__(self, paths: list[Path], options: "ReadOptions") -> None:
        from storage.files.folders import find_files

        self.files: list[Found] = find_files(paths)
        self.options = options
        self.failed = self.read = 0
        self._unmapped = set(options.columns)
        self._warned: dict[str, int] = {}

    def __iter__(self) -> Iterator[tuple["Found", "Contents"]]:
        from storage.files import FileError, NothingKnown, read_file

        for found in self.files:
            try:
                contents = read_file(found.path, self.options)
            except FileError as error:
                if isinstance(error, NothingKnown) and not found.named:
                    warn(f"passed over {error}")
                else:
                    self.fail(str(error))
                continue
            self.read += 1
            self._unmapped -= contents.mapped
            if len(self.files) == 1:
                self._check_mapping()
            self.warn(found.path, contents.warnings)
            yield found, contents

    def _check_mapping(self) -> None:
        for role in sorted(self._unmapped):
            name = self.options.columns[role]
            raise WrongUsage(f"--column {role.split()[0]}={name}: no file has a column {name!r}")

    def fail(self, message: str) -> None:
        self.failed += 1
        print(f"error: {message}", file=sys.stderr)

    def warn(self, path: Path, warnings: list[str]) -> None:
        """A warning that many files share is spelt out once."""
        for message in warnings:
            self._warned[message] = self._warned.get(message, 0) + 1
            if self._warned[message] == 1:
                warn(f"{path}: {message}")

    def conclude(self) -> None:
        for message, count in self._warned.items():
            if count > 1:
                warn(f"{counted(count - 1, 'more file')}: {message}")
        if not self.failed:
            self._check_mapping()
        if self.failed and len(self.files) > 1:
            raise Failure(f"{self.failed:,} of {len(self.files):,} files failed")
        if self.failed:
            raise typer.Exit(1)
        if not self.read:
            raise Failure("none of the files holds curves, sweep parameters, power or weather")


def one_line(text: str) -> str:
    """A name from a file, with nothing in it that a terminal would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
