"""Add a version of a site's config to its history."""

import json
from collections.abc import Sequence

from sqlite_utils import Database

from config.settings import Settings
from processing.history.evidence import Sighting, Version
from processing.history.names import Renaming, find_renaming
from processing.history.site import SiteHistory
from processing.sweep.timestamps import to_text
from storage.store.history_order import following, move_on
from storage.store.renaming import rename, stored_names
from storage.store.site_history import (
    list_specimens,
    read_history,
    renamings_of,
    sightings_of,
    swaps_of,
    versions_of,
)


def add_config(db: Database, settings: Settings, now: float, *, loaded: bool) -> tuple[int, str]:
    """The row and `as_of` of these settings, which are stored unless they are the site's newest."""
    site, snapshot = settings.site.name, settings.snapshot()
    newest = db.execute(
        "SELECT id, coalesce(as_of, time), settings FROM config WHERE site = ? "
        "ORDER BY id DESC LIMIT 1",
        [site],
    ).fetchone()
    if newest and newest[2] == snapshot:
        return newest[0], newest[1]
    version = Version(None, to_text(now), move_on(db, site, now), loaded, json.loads(snapshot))
    if renaming := renaming_by(db, site, version):
        rename(db, site, renaming)
    added = db.execute(
        "INSERT INTO config (site, time, settings, as_of, loaded) VALUES (?, ?, ?, ?, ?)",
        [site, version.time, snapshot, version.as_of, loaded],
    )
    list_specimens(db, site)
    return added.lastrowid or 0, version.as_of


def renaming_by(db: Database, site: str, version: Version) -> Renaming | None:
    """What a version that is not stored yet would rename."""
    history = read_history(db, site, seen=())
    return find_renaming(history.versions, history.renamings, version, stored_names(db, site))


def foresee(
    db: Database, settings: Settings, now: float, seen: Sequence[Sighting] | None = None
) -> SiteHistory:
    """The history that the store would have with these settings as its newest. Writes nothing."""
    site, document = settings.site.name, json.loads(settings.snapshot())
    versions = versions_of(db, site)
    if versions and versions[-1].document == {"specimens": {}} | document:
        return read_history(db, site, seen=seen)
    version = Version(None, to_text(now), following(db, site, now), False, document)
    renaming = renaming_by(db, site, version)
    names = renaming.names if renaming else {}
    swaps = [each.renamed(names) for each in swaps_of(db, site)]
    renamings = [*renamings_of(db, site), *filter(None, [renaming])]
    seen = sightings_of(db, site, versions) if seen is None else seen
    return SiteHistory([*versions, version], renamings, seen, swaps, pending=names)
