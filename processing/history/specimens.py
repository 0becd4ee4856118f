"""Which specimen stood in a module's place, from when to when, and what its data sheet is.

A stay begins with a note of a swap, or with an edit that can only mean one. Every other edit of the
data sheet is a correction, and holds for the whole stay. docs/history.md gives the rules.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, tzinfo
from itertools import pairwise
from typing import Any, NamedTuple

from config.values import DAY
from processing.history.evidence import Swap, Table, Version, spelling
from processing.sweep.timestamps import from_text

SHEET = ("model", "area", "cells_in_series", "bifaciality", "nameplate")
"""The keys of a module that belong to its specimen, beside `serial`."""

# How surely an edit tells of another specimen, and how many seconds later its note may follow.
_SLIGHT, _BROAD, _CERTAIN = range(3)
_NOTE_FOLLOWS_WITHIN = {_SLIGHT: 3600, _BROAD: DAY, _CERTAIN: 30 * DAY}

Sheet = dict[tuple[str, ...], Any]
"""Flat: the nameplate's values are under ("nameplate", key)."""


@dataclass
class Stay:
    """A specimen's time in one place."""

    since: str | None = None
    as_of: str | None = None
    """Set if an edit began it: rows then compare by their own `as_of`, and not by time."""
    until: str | None = None
    serial: str | None = None
    name: str = ""
    sheet: Sheet = field(default_factory=dict)
    last_version: int = -1
    stated: list[tuple[int, Sheet]] = field(default_factory=list)
    """What each edit said of it, by the number of the version."""

    def has_begun(self, time: str | None, as_of: str | None) -> bool:
        """As the view `sweeps` decides it. An undated sweep is of the latest specimen."""
        begins, moment = (self.as_of, as_of) if self.as_of else (self.since, time)
        return begins is None or moment is None or begins <= moment

    def table(self) -> Table:
        """The keys of SHEET, as a config has them."""
        table: Table = {key[0]: value for key, value in self.sheet.items() if len(key) == 1}
        return table | {"nameplate": {key[1]: x for key, x in self.sheet.items() if len(key) > 1}}


class _Edit(NamedTuple):
    """A version that has the module, with what it changed."""

    number: int
    version: Version
    sheet: Sheet
    changed: Sheet
    serial: str | None
    """Only where it is new."""
    weight: int | None
    """None if nothing of the specimen changed."""
    is_another: bool
    """Whether it is evidently another specimen, serial numbers aside."""


def find_stays(
    versions: Sequence[Version], swaps: Sequence[Swap], zone: tzinfo
) -> dict[str, list[Stay]]:
    """By module, oldest first. `swaps` are in the order of their times."""
    names = [name for version in versions for name in version.tables("modules")]
    found = {
        name: _stays(_edits(versions, name), [x for x in swaps if x.module == name], zone)
        for name in dict.fromkeys([*names, *(x.module for x in swaps if x.module)])
    }
    for module, stays in found.items():
        for number, stay in enumerate(stays, 1):
            stay.name = stay.serial or f"{module} #{number}"
        for earlier, later in pairwise(stays):
            earlier.until = later.since
    _share_corrections(found)
    before: Mapping[str, Table] = {}
    for number, version in enumerate(versions):
        for name, table in version.tables("specimens").items():
            for stay in ended(found, name, number) if table != before.get(name) else ():
                stay.sheet = stay.sheet | _sheet(table)
        before = version.tables("specimens")
    return found


def ended(stays: Mapping[str, Sequence[Stay]], name: str, number: int) -> list[Stay]:
    """A specimen's stays before the version of this number."""
    every = (stay for own in stays.values() for stay in own if stay.last_version < number)
    return [stay for stay in every if spelling(stay.name) == spelling(name)]


def _edits(versions: Sequence[Version], module: str) -> list[_Edit]:
    tables = {n: x for n, v in enumerate(versions) if (x := v.tables("modules").get(module))}
    edits: list[_Edit] = []
    known = None
    for (number, table), serial in zip(tables.items(), _serials(tables), strict=True):
        sheet = _sheet(table)
        before = edits[-1].sheet if edits else {}
        changed = {key: value for key, value in sheet.items() if before.get(key) != value}
        replaced = changed.keys() & before.keys()
        was_away = bool(edits) and edits[-1].number != number - 1
        is_another = (("model",) in replaced and len(replaced) > 1) or (was_away and bool(replaced))
        is_new = serial is not None and (known is None or spelling(serial) != spelling(known))
        weight = None
        if is_another or (is_new and known):
            weight = _CERTAIN
        elif edits and (is_new or sheet != before):
            weight = _BROAD if len(replaced) > 1 else _SLIGHT
        stated = serial if is_new else None
        edits.append(_Edit(number, versions[number], sheet, changed, stated, weight, is_another))
        known = serial or known
    return edits


def _sheet(table: Table) -> Sheet:
    sheet: Sheet = {(key,): table[key] for key in SHEET if table.get(key) is not None}
    nameplate = sheet.pop(("nameplate",), {})
    return sheet | {("nameplate", key): value for key, value in nameplate.items()}


def _serials(tables: Mapping[int, Table]) -> list[str | None]:
    """Each version's serial number, as it was spelt in the end."""
    serials: list[str | None] = []
    corrected = set()
    for table in tables.values():
        serial, wrong = table.get("serial"), table.get("mistyped_serial")
        if serial:
            # A `mistyped_serial` that stays in the file says nothing of later specimens.
            same = {spelling(x) for x in (serial, wrong) if x == serial or x not in corrected if x}
            serials = [serial if x and spelling(x) in same else x for x in serials]
            corrected.add(wrong)
        serials.append(serial)
    return serials


def _stays(edits: Sequence[_Edit], swaps: Sequence[Swap], zone: tzinfo) -> list[Stay]:
    noted = _noted(edits, swaps, zone)
    stays, awaits_edit = [Stay()], False
    for index in range(len(edits) + 1):
        for stay in noted[index]:
            stay.sheet = stays[-1].sheet
            stays.append(stay)
            awaits_edit = True
        if index == len(edits):
            break
        edit, stay = edits[index], stays[-1]
        by_serial = edit.serial is not None and stay.serial is not None
        # A serial number that stays as it was outweighs any other change.
        if by_serial or (edit.is_another and not awaits_edit and stay.serial is None):
            stays.append(stay := Stay(edit.version.time, edit.version.as_of))
        stay.serial, stay.sheet = edit.serial or stay.serial, edit.sheet
        stay.last_version = edit.number
        stay.stated.append((edit.number, edit.changed))
        awaits_edit = awaits_edit and not edit.weight
    for stay in stays[:-1]:
        # Noted before there was a config: all that is known is what the first one says.
        stay.sheet = stay.sheet if stay.stated or not edits else stay.sheet or edits[0].sheet
    return stays


def _noted(edits: Sequence[_Edit], swaps: Sequence[Swap], zone: tzinfo) -> dict[int, list[Stay]]:
    """The stays that notes begin, by the index of the first edit that is about each."""
    firsts = [
        next((index for index, x in enumerate(edits) if swap.precedes(x.version)), len(edits))
        for swap in swaps
    ]
    noted: dict[int, list[Stay]] = defaultdict(list)
    free = 0
    for swap, (first, end) in zip(swaps, pairwise([*firsts, len(edits)]), strict=True):
        before = [index for index in range(free, first) if edits[index].weight is not None]
        after = [index for index in range(first, end) if edits[index].weight is not None]
        stay, its_edit = Stay(swap.time), after[0] if after else None
        if before and _came_first(edits[before[-1]], swap, [edits[index] for index in after]):
            first = its_edit = before[-1]
        if its_edit is not None and _dates_it_better(edits[its_edit].version, swap, zone):
            stay = Stay(edits[its_edit].version.time, edits[its_edit].version.as_of)
        noted[first].append(stay)
        free = max(first, -1 if its_edit is None else its_edit + 1)
    return noted


def _came_first(edit: _Edit, swap: Swap, later: Sequence[_Edit]) -> bool:
    """Whether the operator edited the config for this swap, and wrote the note afterwards."""

    def distance(each: _Edit) -> float:
        return abs(from_text(each.version.time) - from_text(swap.time))

    def rank(each: _Edit) -> tuple[bool, int, float]:
        return distance(each) <= DAY, each.weight or _SLIGHT, -distance(each)

    weight = edit.weight or _SLIGHT
    is_correction = edit.version.loaded is False and weight != _CERTAIN
    if is_correction or distance(edit) > _NOTE_FOLLOWS_WITHIN[weight]:
        return False
    if weight == _SLIGHT:
        return not any(each.weight or distance(each) <= DAY for each in later)
    return all(rank(each) < rank(edit) for each in later)


def _dates_it_better(version: Version, swap: Swap, zone: tzinfo) -> bool:
    """The note gives only the edit's day, or no time but that of its writing."""
    noted, edited = (datetime.fromisoformat(x.time).astimezone(zone) for x in (swap, version))
    if noted.time() == time() and noted.date() == edited.date():
        return True
    is_undated = swap.written is None or abs(from_text(swap.written) - noted.timestamp()) < 1
    return is_undated and not swap.precedes(version)


def _share_corrections(stays: Mapping[str, Sequence[Stay]]) -> None:
    """What is said of a specimen in a later place holds for its earlier stays too."""
    by_serial = defaultdict(list)
    for stay in (each for own in stays.values() for each in own if each.serial):
        by_serial[spelling(stay.serial or "")].append(stay)
    for same in by_serial.values():
        same.sort(key=lambda stay: stay.last_version)
        for index, stay in enumerate(same):
            # Two that stood at the same time merely share a number.
            for later in (x for x in same[index + 1 :] if x.stated[0][0] > stay.last_version):
                stay.name = later.name
                for _, changed in later.stated:
                    stay.sheet = stay.sheet | changed
