"""Read a site's history from a store, and keep the table `specimen` in step with it."""

import json
from collections.abc import Sequence
from typing import Any

from sqlite_utils import Database

from processing.history.evidence import Sighting, Swap, Version
from processing.history.names import WIRING, Renaming
from processing.history.sightings import STATES, sightings
from processing.history.site import SiteHistory
from storage.store.errors import StoreError

_SPECIMEN = (
    "INSERT INTO specimen (site, module, name, since, until, as_of, serial, model, area, "
    "cells_in_series, nameplate) VALUES (?,?,?,?,?,?,?,?,?,?,?)"
)
_ENDS = (
    "SELECT value, (SELECT count(*) FROM config), (SELECT max(id) FROM note), "
    "(SELECT max(id) FROM event) FROM meta WHERE key = 'store'"
)
_MOST_KEPT = 8

_kept: dict[tuple[object, ...], SiteHistory] = {}


def read_history(
    db: Database, site: str, upto: int | None = None, seen: Sequence[Sighting] | None = None
) -> SiteHistory:
    """Leaves out the configs after the row `upto`. `seen` stands in for the store's events."""
    versions = versions_of(db, site)
    rows = [each.row for each in versions]
    versions = versions[: rows.index(upto) + 1] if upto in rows else versions
    seen = sightings_of(db, site, versions) if seen is None else seen
    return SiteHistory(versions, renamings_of(db, site), seen, swaps_of(db, site))


def remembered(db: Database, site: str, upto: int | None = None) -> SiteHistory:
    """`read_history`, checked, and kept for as long as the store has nothing to add to it."""
    key = site, upto, *db.execute(_ENDS).fetchall()[0]
    if (history := _kept.get(key)) is None:
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        history = _kept[key] = checked(read_history(db, site, upto), site)
    return history


def checked(history: SiteHistory, site: str) -> SiteHistory:
    """Raises StoreError unless today's settings can be read, as those of a later ivdaq cannot."""
    try:
        history.settings()
    except (ValueError, LookupError, TypeError):
        raise StoreError(
            f"this version cannot read the stored configs of {site}: upgrade ivdaq"
        ) from None
    return history


def versions_of(db: Database, site: str) -> list[Version]:
    """Oldest first."""
    sql = "SELECT id, time, as_of, loaded, settings FROM config WHERE site = ? ORDER BY id DESC"
    found: list[Version] = []
    later = "~"
    for row, time, as_of, loaded, text in db.execute(sql, [site]).fetchall():
        if as_of is None and row > 0:
            # Format 1 has only its ids to go by. One that was collected late has none above 0.
            as_of = later = min(time, later)
        was_loaded = None if loaded is None else bool(loaded)
        document = _document(text, found[0].document if found else {})
        found.insert(0, Version(row, time, as_of or time, was_loaded, document))
    return sorted(found, key=lambda each: each.as_of)


def renamings_of(db: Database, site: str) -> list[Renaming]:
    sql = "SELECT as_of, names, turn FROM renaming WHERE site = ? ORDER BY as_of"
    return [Renaming(x, json.loads(names), turn) for x, names, turn in db.execute(sql, [site])]


def sightings_of(db: Database, site: str, versions: Sequence[Version]) -> list[Sighting]:
    events = db.conn.execute(
        "SELECT coalesce(as_of, time), time, subject, state, detail FROM event "
        f"WHERE site = ? AND state IN {STATES} ORDER BY 1, 2, id",
        [site],
    )
    return list(sightings(events, versions))


def swaps_of(db: Database, site: str) -> list[Swap]:
    rows = db.execute(
        # A note that names a sensor as well is about the module's sensor.
        "SELECT time, written, as_of, iif(sensor IS NULL, module, NULL), sensor FROM note "
        "WHERE site = ? AND kind = 'swap' AND uid IN (SELECT id FROM notes) ORDER BY time, uid",
        [site],
    )
    return [Swap(*row) for row in rows]


def list_specimens(db: Database, site: str | None = None) -> None:
    """Call this whenever a site's configs, names or notes have changed; None is every site."""
    every = "SELECT site FROM config UNION SELECT site FROM note"
    for name in [site] if site is not None else [x for (x,) in db.execute(every).fetchall()]:
        rows = [
            (
                *(name, module, stay.name, stay.since, stay.until, stay.as_of, stay.serial),
                *map(stay.table().get, ("model", "area", "cells_in_series")),
                json.dumps(stay.table()["nameplate"]),
            )
            for module, stays in read_history(db, name, seen=()).stays.items()
            for stay in stays
        ]
        db.conn.execute("DELETE FROM specimen WHERE site = ?", [name])
        db.conn.executemany(_SPECIMEN, rows)


def _document(text: str, neighbour: dict[str, Any]) -> dict[str, Any]:
    """A collected config may be any JSON object. Equal tables are shared, to save memory."""
    document: dict[str, Any] = json.loads(text)
    for section in (*WIRING, "specimens"):
        tables = document.get(section)
        named = tables.items() if isinstance(tables, dict) else ()
        beside = neighbour.get(section, {})
        document[section] = {
            name: beside[name] if beside.get(name) == table else table
            for name, table in named
            if isinstance(table, dict)
        }
    return document
