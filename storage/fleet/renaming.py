"""Move a data set's files when modules or sensors get new names."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa

from processing.history.names import Renaming
from storage.fleet.catalogue import Catalogue, catalogue_of, update_catalogue
from storage.fleet.dataset import DataSet
from storage.fleet.export_merge import merged
from storage.fleet.kinds import POWER, SWEEPS, WEATHER
from storage.fleet.layout import ALL, Part, partition

_KINDS = {"modules": (SWEEPS, POWER), "sensors": (WEATHER,)}


def plan_moves(catalogue: Catalogue, renamings: Sequence[Renaming]) -> None:
    """Take in those that are new, and list what they do to the files."""
    for renaming in renamings:
        if catalogue.take_renaming(renaming):
            catalogue.moves += _moves(renaming)


def move_files(data: DataSet, site: str) -> None:
    """Each move can be made twice without harm, so this may be interrupted anywhere."""

    def strike_off(catalogue: Catalogue) -> None:
        del catalogue.moves[0]

    catalogue = catalogue_of(data, site)
    while catalogue.moves:
        section, old, new = catalogue.moves[0]
        for part in (x for kind in _KINDS[section] for x in data.parts(kind, site, old, ALL)):
            target = replace(part, owner=new)
            data.rewrite(target, partial(_together, data, part, target))
            data.rewrite(part, list)
        catalogue = update_catalogue(data, site, strike_off)


def _moves(renaming: Renaming) -> list[tuple[str, str, str]]:
    """A name that is wanted by another is cleared first, by way of a third."""
    first, last = [], []
    for section in _KINDS:
        names = renaming.names.get(section, {})
        for number, (old, new) in enumerate(names.items()):
            partition(section.removesuffix("s"), new)
            if old in names.values():
                first.append((section, old, aside := f"being renamed\n{number}"))
                old = aside
            last.append((section, old, new))
    return first + last


def _together(data: DataSet, part: Part, target: Part) -> Iterator[pa.Table]:
    return merged(target, data.groups(target), data.groups(part), "", ALL)
