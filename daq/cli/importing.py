"""`ivdaq import`."""

import dataclasses
from collections import Counter
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import DbOption, StoreConfigOption, WrongUsage, locate_store
from daq.cli.file_options import (
    AreaOption,
    BifacialityOption,
    ColumnOption,
    DateOrderOption,
    FilesArgument,
    Reading,
    TimezoneOption,
    one_line,
    read_options,
)
from daq.cli.store_options import sweep_progress
from daq.web.wording import counted

if TYPE_CHECKING:
    from storage.imports.log_rows import Added


def import_files(
    files: FilesArgument,
    db: DbOption = None,
    config: StoreConfigOption = None,
    module: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The module that the files are of. Default: as they say, or their folder's name.",
        ),
    ] = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    column: ColumnOption = None,
    energy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WORD",
            help="What a file does not say of its energy: interval or count; that a time is the "
            "start, middle or end of its interval; ac or dc. Repeatable.",
        ),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="First take out what these files brought in before.")
    ] = False,
    area: AreaOption = None,
    bifaciality: BifacialityOption = None,
) -> None:
    """Load curves, sweep parameters, power, energy or weather; creates the store if need be."""
    from storage.files import FileError
    from storage.files.folders import printable
    from storage.imports.importer import Importer
    from storage.store.database import open_for_writing

    if module is not None and not module.strip():
        raise WrongUsage("--module needs a name")
    path, loaded = locate_store(db, config)
    settings = loaded.settings if loaded else None
    zone = settings.site.timezone if settings else "UTC"
    options = read_options(timezone, date_order, column, zone, area, bifaciality)
    options = dataclasses.replace(options, energy=_energy_words(energy or []))
    reading = Reading(files, options)
    replacing = [found.path for found in reading.files] if replace else []
    added, importer = [], None
    with ExitStack() as stack:
        for found, contents in reading:
            if contents.is_empty():
                continue
            if importer is None:
                # Not before a file proves readable, so that a mistake leaves no empty store.
                store = stack.enter_context(closing(open_for_writing(path, create=True)))
                importer = Importer(store, settings, module and printable(module), replacing)
            try:
                added.append(importer.add(found.path, contents, options))
                reading.warn(found.path, added[-1].warnings)
            except FileError as error:
                reading.fail(str(error))
        if importer:
            with sweep_progress() as progress:
                importer.finish(progress)
    if added:
        print(_summary(added))
    reading.conclude()


def _energy_words(given: list[str]) -> tuple[str, ...]:
    from storage.files.contents import ENERGY_WORDS

    words = {word.strip().lower() for each in given for word in each.split(",")}
    for word in words.difference(*ENERGY_WORDS):
        choices = "; ".join(" or ".join(group) for group in ENERGY_WORDS)
        raise WrongUsage(f"--energy {word!r} is unknown; choose from {choices}")
    for group in ENERGY_WORDS:
        if len(words.intersection(group)) > 1:
            raise WrongUsage(f"--energy takes only one of {', '.join(group)}")
    return tuple(sorted(words))


def _summary(added: list["Added"]) -> str:
    sweeps, joined, readings, power, present = (
        sum(getattr(each, name) for each in added)
        for name in ("sweeps", "joined", "readings", "power", "present")
    )
    counts = (sweeps, "sweep"), (readings, "weather reading"), (power, "power value")
    energy = sum(each.energy for each in added), "energy value"
    areas = sum(each.areas for each in added), "area"
    struck = sum(each.exclusions for each in added), "excluded period"
    new = ", ".join(counted(n, noun) for n, noun in (*counts, energy, areas, struck) if n)
    lines = [f"Added {new or 'nothing new'} from {counted(len(added), 'file')}."]
    if removed := sum((each.removed for each in added), Counter[str]()):
        parts = [f"{counted(count, 'row')} of {name}" for name, count in removed.items()]
        lines.insert(0, f"Took out what was imported before: {one_line(', '.join(parts))}.")
    if any(each.bifacial for each in added):
        lines.append("Stored the bifaciality, and applied it to the sweeps.")
    if joined:
        lines.append(f"Joined two files' parts of {counted(joined, 'sweep')}.")
    if present:
        lines.append(f"Already in the store: {counted(present, 'row')}.")
    if modules := list({name: None for each in added for name in each.modules}):
        more = f" and {len(modules) - 12} more" if len(modules) > 12 else ""
        lines.append(f"Modules: {one_line(', '.join(modules[:12]))}{more}")
    return "\n".join(lines)
