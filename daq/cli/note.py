"""`ivdaq note`."""

import sys
import time
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, date, datetime, tzinfo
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


# Enough of an id to name a note.
_SHORT_ID = 8


class Kind(StrEnum):
    cleaning = "cleaning"
    repair = "repair"
    swap = "swap"
    exclude = "exclude"
    other = "other"


def note(
    text: Annotated[
        str | None, typer.Argument(help="What was done or seen. Without it, notes are listed.")
    ] = None,
    kind: Annotated[
        Kind | None,
        typer.Option(help="swap replaces a module or sensor; exclude strikes a period out."),
    ] = None,
    module: Annotated[
        str | None, typer.Option(metavar="NAME", help="With no module or sensor, the whole site.")
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sensor concerned.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day or time at the site, if not now.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Up to and including this day or time.")
    ] = None,
    attach: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Such as an infrared image; up to 10 MB.")
    ] = None,
    retract: Annotated[
        str | None, typer.Option(metavar="ID", help="Take back a note, or a verdict on the clock.")
    ] = None,
    db: DbOption = None,
    config: StoreConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Keep the site's log book: note work done, strike a period out, or list the notes."""
    from config.values import to_unix
    from storage.store.database import open_for_reading, open_for_writing
    from storage.store.notes import add_note, notes_of, read_attachment

    first, last = parse_moment(at, "--at"), parse_moment(until, "--until")
    if retract is not None and any((kind, module, sensor, at, until, attach)):
        raise WrongUsage("--retract takes only the id, and a reason as the note's text")
    if kind == Kind.exclude and (text or at or until):
        if not (at and until):
            raise WrongUsage("an exclusion needs both --at and --until: when it begins and ends")
        text = text or "Excluded from analysis"
    if text is None and (at or until or attach):
        raise WrongUsage('say what the note is about, as in: ivdaq note "Washed with water"')
    path, loaded = locate_store(db, config)
    settings = loaded.settings if loaded else None
    if text is None and retract is None:
        with closing(open_for_reading(path)) as store:
            if module or sensor:
                _sites(store, settings, module, sensor)
            found = notes_of(
                store, settings.site.name if settings else None, [module] if module else []
            )
            chosen = [x for x in found if kind in (None, x.kind) and sensor in (None, x.sensor)]
            _show(store, settings, chosen, as_json)
        return
    try:
        attachment = read_attachment(attach) if attach else None
        with closing(open_for_writing(path, create=not db and retract is None)) as store:
            if retract is not None:
                _retract(store, settings, retract.lower(), text or "Retracted", as_json)
                return
            site, *others = _sites(store, settings, module, sensor)
            if others:
                raise WrongUsage(f"{path} holds several sites; name one with --config FILE")
            zone = _zone(store, settings, site)
            start = to_unix(first, zone) if first else time.time()
            about = site, module, start, kind or Kind.other, text or "", attachment
            added = add_note(store, *about, sensor=sensor, until=_last_moment(last, zone))
            (written,) = [x for x in notes_of(store, site) if x.id == added]
            _show(store, settings, [written], as_json)
            _say_what_is_excluded(store, written)
    except ValueError as error:
        raise WrongUsage(str(error)) from None


def _last_moment(last: date | datetime | None, zone: tzinfo) -> float | None:
    from processing.sweep.timestamps import from_text
    from storage.queries.time_ranges import span_of

    return from_text(span_of(None, last, zone).end) - 0.001 if last else None


def _retract(
    store: "Database", settings: "Settings | None", given: str, reason: str, as_json: bool
) -> None:
    from storage.store.notes import is_retracted, notes_of, retract
    from storage.store.verdicts import RIGHT, WRONG, verdicts_of
    from storage.store.writer import Writer

    if len(given) < _SHORT_ID:
        raise WrongUsage(f"--retract takes the first {_SHORT_ID} or more characters of an id")
    site = settings.site.name if settings else None
    notes = [x for x in notes_of(store, site) if x.id.startswith(given)]
    verdicts = [x for x in verdicts_of(store, site) if x.id.startswith(given)]
    verdicts = [x for x in verdicts if x.kind in (WRONG, RIGHT)]
    if len(notes) + len(verdicts) > 1:
        raise WrongUsage(f"several ids begin with {given!r}; `ivdaq note --json` has them whole")
    if not (notes or verdicts):
        if not is_retracted(store, given):
            raise WrongUsage(f"there is no note {given!r}; `ivdaq note` lists them with their ids")
        print("That note has already been retracted.", file=sys.stderr)
    for each in notes:
        retract(store, each, reason)
        print("Retracted:", file=sys.stderr if as_json else sys.stdout)
        _show(store, settings, [each], as_json)
        _say_what_is_excluded(store, each)
    for verdict in verdicts:
        with (writer := Writer(store)).transaction():
            changed = writer.add_verdict(verdict.overruled())
        print(f"The verdict is taken back, which changes {changed:,} sweep(s).", file=sys.stderr)


def _say_what_is_excluded(store: "Database", about: "Note") -> None:
    if about.kind == Kind.exclude:
        struck, every = store.execute(
            "SELECT total(instr(flags, '\"excluded\"') > 0), count(*) FROM sweeps "
            "WHERE site = ? AND time BETWEEN ? AND ? AND module = coalesce(?, module)",
            [about.site, about.time, about.until, about.module],
        ).fetchall()[0]
        said = f"Of {every:,} sweep(s) in that period, {struck:,.0f} are excluded."
        print(said if every else "No sweep lies in that period so far.", file=sys.stderr)


def _sites(
    store: "Database", settings: "Settings | None", module: str | None, sensor: str | None
) -> list[str]:
    """The sites that a note could be about: one or more."""
    from config.values import suggest
    from storage.queries.selection import newest_config, sites_in

    sites = [settings.site.name] if settings else sites_in(store)
    if not sites:
        raise WrongUsage("the store holds no site yet; name one with --config FILE")
    for table_name, name in (("module", module), ("sensor", sensor)):
        if name is None:
            continue
        known = {}
        for site in sites:
            stored = store.execute(f"SELECT name FROM {table_name} WHERE site = ?", [site])
            configured = getattr(settings or newest_config(store, site)[1], f"{table_name}s", ())
            known[site] = [*(each for (each,) in stored.fetchall()), *configured]
        if not (sites := [site for site in sites if name in known[site]]):
            every = (each for names in known.values() for each in names)
            raise WrongUsage(f"there is no {table_name} {name!r}{suggest(name, every)}")
    return sites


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
    made = table("When", "Until", "Site", "About", "Kind", "Note", "File", "Id")
    for each in notes:
        times = (
            f"{datetime.fromisoformat(x).astimezone(zones[each.site]):%Y-%m-%d %H:%M %Z}"
            if x
            else ""
            for x in (each.time, each.until)
        )
        cells = each.site, each.subject, each.kind, each.text, each.file_name or ""
        made.add_row(*times, *map(one_line, (*cells, each.id[:_SHORT_ID])))
    console().print(made if notes else "There are no notes.")
