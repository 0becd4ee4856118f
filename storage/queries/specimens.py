"""The specimens that have stood in a module's place."""

import time
from typing import NamedTuple

from sqlite_utils import Database

from config.settings import Nameplate, Settings
from processing.history.names import renamed
from processing.history.specimens import Stay
from processing.sweep.timestamps import from_text
from storage.store.configs import foresee
from storage.store.site_history import read_history


class Specimen(NamedTuple):
    name: str
    """As in the view `sweeps`: its serial number, or the likes of "m1 #2"."""
    since: float | None
    """In Unix seconds; None is an open end."""
    until: float | None
    serial: str | None
    model: str | None
    area: float | None
    cells_in_series: int | None
    nameplate: Nameplate


def specimens_of(
    db: Database, site: str, module: str, settings: Settings | None = None
) -> list[Specimen]:
    """Oldest first, and at least one. `settings` count as an edit that is yet to be stored."""
    if settings and settings.site.name == site:
        history = foresee(db, settings, time.time(), seen=())
    else:
        history = read_history(db, site, seen=())
    stays = history.stays.get(renamed(history.pending, "modules", module))
    return [_specimen(stay) for stay in stays or [Stay(name=f"{module} #1")]]


def _specimen(stay: Stay) -> Specimen:
    table = stay.table()
    since, until = (None if x is None else from_text(x) for x in (stay.since, stay.until))
    model, area, cells = map(table.get, ("model", "area", "cells_in_series"))
    nameplate = Nameplate(**table["nameplate"])
    return Specimen(stay.name, since, until, stay.serial, model, area, cells, nameplate)
