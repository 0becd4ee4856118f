"""Bring a data set of format 1 to today's, before anything else is written to it."""

from collections.abc import Callable
from functools import partial

from storage.fleet.catalogue import read_catalogues
from storage.fleet.dataset import FORMAT_VERSION, MARKER, DataSet
from storage.fleet.kinds import POWER, SWEEPS, WEATHER
from storage.fleet.layout import ALL


def upgrade(data: DataSet, progress: Callable[[int, int], None]) -> None:
    """Every file gains the new columns, since readers expect the same ones in all.

    It can be interrupted anywhere: the marker keeps older programs out, and says what is left.
    """
    if not data.has_old_files:
        return
    marker = {"format": FORMAT_VERSION, "id": data.id}
    data.update_json(MARKER, lambda _: marker | {"upgrading": True})
    parts = [
        part
        for site in read_catalogues(data)
        for kind, owners in ((SWEEPS, site.modules), (POWER, site.modules), (WEATHER, site.sensors))
        for owner in owners
        for part in data.parts(kind, site.site, owner, ALL)
    ]
    for count, part in enumerate(parts, 1):
        if data.is_old(part):
            data.rewrite(part, partial(data.groups, part))
        progress(count, len(parts))
    data.update_json(MARKER, lambda _: marker)
    data.has_old_files = False
