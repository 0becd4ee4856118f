"""`ivdaq note`."""

import time
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime, tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.common import (
    DbOption,
    JsonOption,
    StoreConfigOption,
    WrongUsage,
    console,
    locate_store,
    print_json,
    table,
)
from daq.cli.file_options import one_line
from daq.cli.store_options import parse_moment

if TYPE_CHECKING:
    from sqlite_utils import Database

    from config.settings import Settings
    from storage.store.notes import Note


class Kind(StrEnum):
    cleaning = "cleaning"
    repair = "repair"
    swap = "swap"
    other = "other"


def note(
    text: Annotated[
        str | None, typer.Argument(help="What was done or seen. Without it, notes are listed.")
    ] = None,
    kind: Annotated[Kind | None, typer.Option(help="Without it, other.")] = None,
    module: Annotated[
        str | None, typer.Option(metavar="NAME", help="Without it, the whole site.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day or time at the site, if not now.")
    ] = None,
    attach: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Such as an infrared image; up to 10 MB.")
    ] = None,
    db: DbOption = None,
    config: StoreConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Record a cleaning, repair, module swap or anything else, or list the notes."""
    from config.values import to_unix
    from storage.store.database import open_for_reading, open_for_writing
    from storage.store.notes import add_note, notes_of, read_attachment

    moment = parse_moment(at, "--at")
    if text is None and (at or attach):
        raise WrongUsage('say what the note is about, as in: ivdaq note "Washed with water"')
    path, loaded = locate_store(db, config)
    settings = loaded.settings if loaded else None
    if text is None:
        with closing(open_for_reading(path)) as store:
            if module:
                _sites(store, settings, module)
            found = notes_of(
                store, settings.site.name if settings else None, [module] if module else []
            )
            _show(store, settings, [x for x in found if kind in (None, x.kind)], as_json)
        return
    try:
        attachment = read_attachment(attach) if attach else None
        with closing(open_for_writing(path, create=not db)) as store:
            site, *others = _sites(store, settings, module)
            if others:
                raise WrongUsage(f"{path} holds several sites; name one with --config FILE")
            when = to_unix(moment, _zone(store, settings, site)) if moment else time.time()
            added = add_note(store, site, module, when, kind or Kind.other, text, attachment)
            _show(store, settings, [x for x in notes_of(store, site) if x.id == added], as_json)
    except ValueError as error:
        raise WrongUsage(str(error)) from None


def _sites(store: "Database", settings: "Settings | None", module: str | None) -> list[str]:
    """The sites that a note could be about: one or more."""
    from config.values import suggest
    from storage.queries.selection import Selection, sites_in

    modules = {
        site: [name for _, name in Selection().modules_of(store, site)]
        for site in ([settings.site.name] if settings else sites_in(store))
    }
    if settings:
        modules[settings.site.name] += settings.modules
    if sites := [site for site, names in modules.items() if module in (None, *names)]:
        return sites
    if module is None:
        raise WrongUsage("the store holds no site yet; name one with --config FILE")
    known = (name for names in modules.values() for name in names)
    raise WrongUsage(f"there is no module {module!r}{suggest(module, known)}")


def _zone(store: "Database", settings: "Settings | None", site: str) -> tzinfo:
    from storage.queries.selection import newest_config

    settings = settings or newest_config(store, site)[1]
    return settings.zone if settings else UTC


def _show(
    store: "Database", settings: "Settings | None", notes: list["Note"], as_json: bool
) -> None:
    if as_json:
        for each in notes:
            print_json(asdict(each))
        return
    zones = {site: _zone(store, settings, site) for site in {each.site for each in notes}}
    made = table("When", "Site", "Module", "Kind", "Note", "File")
    for each in notes:
        when = datetime.fromisoformat(each.time).astimezone(zones[each.site])
        cells = each.site, each.module or "all", each.kind, each.text, each.file_name or ""
        made.add_row(f"{when:%Y-%m-%d %H:%M %Z}", *map(one_line, cells))
    console().print(made if notes else "There are no notes.")
