"""Which unit served under an instrument's or a sensor's name, and whose each calibration is.

An entry belongs to the unit that its `serial` names, or else to the one that served on its date.
docs/history.md gives the rules.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, tzinfo
from typing import NamedTuple

from config.values import DAY, to_unix
from processing.history.evidence import Sighting, Swap, Table, Version, spelling
from processing.sweep.timestamps import from_text, to_text

# The edit that goes with a noted swap lies between these many seconds from it.
_EDIT_OF_A_SWAP = -3600.0, 30.0 * DAY
_OWN_NUMBER = re.compile(r"\bno\. ([^,]+)|\b(28-[0-9a-f]{12})\b|^PV Blocks .* (\S+)$")
_BK_8500 = re.compile(r"\w?85\w*, ([^,]*), [\w.]+")

_Key = tuple[str, str | None]


def serial_in(identity: str, *, of_load: bool) -> str | None:
    """The serial number in what an instrument says it is, apart from its firmware and address.

    Only a load's *IDN? counts: a logger's is not that of the sensors wired to it.
    """
    if found := _OWN_NUMBER.search(identity) or _BK_8500.fullmatch(identity):
        serial = next(filter(None, found.groups()), "")
    else:
        # A mainframe's identity comes before that of its channel.
        fields = identity.rpartition(": ")[2].split(",")
        serial = fields[2] if of_load and len(fields) >= 4 else ""
    return serial.strip() if serial.strip(" 0") else None


@dataclass(eq=False)
class Unit:
    serial: str | None = None
    entries: dict[str, Table] = field(default_factory=dict)
    """Its calibration, by date."""
    table: Table = field(default_factory=dict)
    """The last that the config said while it served."""

    def take(self, table: Table) -> None:
        # An entry that has left the config may still need the sensor's `temperature`.
        self.table = {key: x for key, x in self.table.items() if key == "temperature"} | table


class Spell(NamedTuple):
    as_of: str
    since: str
    """When the unit before it was last known to serve."""
    unit: Unit


class Step(NamedTuple):
    """A version that has the name, and what happened until the next."""

    version: Version
    table: Table
    is_rewired: bool
    sightings: Sequence[Sighting]


class Service:
    """The units behind one list of calibration entries, such as a load's for current."""

    def __init__(
        self, steps: Sequence[Step], key: str, swaps: Sequence[Swap], zone: tzinfo
    ) -> None:
        self.spells = [Spell("", "", Unit())]
        self.units = [self.spells[0].unit]
        self.listed: dict[_Key, Table] = {}
        """The entries that the config has today."""
        self._key, self._zone, self._swaps = key, zone, list(swaps)
        self._owners: dict[_Key, Unit] = {}
        self._added_while_away: set[_Key] = set()
        self._declared: str | None = None
        # Units first: an entry may be for one that comes only after the entry was written.
        before: list[Table] | None = None
        served = []
        for step in steps:
            entries = step.table.get(key) or []
            arrives = self._follow(step, is_edited=before is not None and entries != before)
            served.append((self.spells[-1].unit, arrives))
            self._watch(step)
            before = entries
        for step, (unit, arrives) in zip(steps, served, strict=True):
            self._enter(step, unit, arrives)

    def at(self, as_of: str) -> Unit:
        return next(each.unit for each in reversed(self.spells) if each.as_of <= as_of)

    def left_the_config(self, unit: Unit) -> list[str]:
        """The dates of the unit's entries that hold though the config has them no more."""
        listed = {date for (date, _), owner in self._owners.items() if owner is unit}
        return sorted(unit.entries.keys() - listed)

    def swap_without_entry(self) -> Swap | None:
        """The latest noted swap, if neither the unit nor its calibration has changed with it."""
        spell = self.spells[-1]
        if not (self._swaps and spell.unit.entries):
            return None
        swap, newest = self._swaps[-1], max(map(self._begins, spell.unit.entries.values()))
        return (
            swap
            if max(spell.as_of, to_text(newest)) < to_text(from_text(swap.time) - DAY)
            else None
        )

    def _follow(self, step: Step, *, is_edited: bool) -> bool:
        """Takes in what a version says of the unit. Gives whether it came with another one."""
        version, was = step.version, self.spells[-1].unit
        declared = step.table.get("serial") if self._is_sensor else None
        seen = self._serial(step.sightings[0]) if step.sightings else None
        if declared and declared != self._declared:
            self._serve(declared, *self._start_of(version))
        elif seen:
            if step.sightings[0].came_with == version.as_of:
                self._serve(seen, version.as_of, step.sightings[0].since)
        elif is_edited and not declared and (step.is_rewired or self._swap_of(version)):
            self.units.append(Unit())
            self.spells.append(Spell(*self._start_of(version), self.units[-1]))
        self._declared = declared
        self.spells[-1].unit.take(step.table)
        return self.spells[-1].unit is not was

    def _watch(self, step: Step) -> None:
        for each in step.sightings:
            if serial := self._serial(each):
                self._serve(serial, each.as_of, each.since)
                self.spells[-1].unit.take(step.table)

    @property
    def _is_sensor(self) -> bool:
        return self._key == "calibration"

    def _serial(self, sighting: Sighting) -> str | None:
        """What the config declares comes first."""
        return None if self._declared else serial_in(sighting.identity, of_load=not self._is_sensor)

    def _swap_of(self, version: Version) -> Swap | None:
        earliest, latest = _EDIT_OF_A_SWAP
        for swap in self._swaps:
            delay = from_text(version.time) - from_text(swap.time)
            if earliest <= delay <= latest + max(_delay_of_note(swap), 0):
                return swap
        return None

    def _start_of(self, version: Version) -> tuple[str, str]:
        """A note dates the change that an edit tells of. It serves for that one only."""
        if swap := self._swap_of(version):
            self._swaps.remove(swap)
            if swap.precedes(version):
                return max(min(swap.time, version.as_of), self.spells[-1].as_of), swap.time
        return version.as_of, version.time

    def _serve(self, serial: str, as_of: str, since: str) -> None:
        unit, known = self.spells[-1].unit, self._with_serial(serial)
        if known is None and unit.serial is None:
            unit.serial = serial
        elif known is not unit:
            self.spells.append(Spell(as_of, since, known or self._new(serial)))

    def _with_serial(self, serial: str) -> Unit | None:
        same = (x for x in self.units if x.serial and spelling(x.serial) == spelling(serial))
        return next(same, None)

    def _new(self, serial: str) -> Unit:
        self.units.append(Unit(serial))
        return self.units[-1]

    def _enter(self, step: Step, serving: Unit, arrives: bool) -> None:
        """Give what a version adds, changes or drops to the unit that it concerns."""
        listed = {(x["from"], x.get("serial")): x for x in step.table.get(self._key) or []}
        fresh = {key: x for key, x in listed.items() if key not in self.listed}
        owners = {}
        for key, entry in listed.items():
            if key[1] and any(each.unit.serial for each in self.spells):
                owners[key] = self._with_serial(key[1]) or self._new(key[1])
            elif arrives and (key in fresh or _numbers(entry) != _numbers(self.listed[key])):
                owners[key] = serving
            else:
                owners[key] = self._owners.get(key) or self._on_its_date(entry, step.version)
        for key in self.listed.keys() - listed.keys():
            unit, begins = self._owners[key], self._begins(self.listed[key])
            others = [self._begins(listed[x]) for x, owner in owners.items() if owner is unit]
            is_moved = _numbers(self.listed[key]) in map(_numbers, fresh.values())
            is_outdated = bool(others) and begins < min(others)
            is_of_another = unit is not serving and key not in self._added_while_away
            if not arrives and (is_moved or not (is_outdated or is_of_another)):
                unit.entries.pop(key[0], None)
        for key, entry in fresh.items():
            # What has left the config holds only before all that is in it.
            unit, in_config = owners[key], {x[0] for x in listed if owners[x] is owners[key]}
            for date in unit.entries.keys() - in_config:
                if self._begins(unit.entries[date]) >= self._begins(entry):
                    del unit.entries[date]
            if unit is not serving:
                self._added_while_away.add(key)
        for key, entry in listed.items():
            owners[key].entries[key[0]] = {k: x for k, x in entry.items() if k != "serial"}
        self.listed, self._owners = listed, owners

    def _begins(self, entry: Table) -> float:
        return to_unix(datetime.fromisoformat(entry["from"]), self._zone)

    def _on_its_date(self, entry: Table, version: Version) -> Unit:
        """Where several served on the day: the one at hand, or the next if it was not yet used."""
        begins = self._begins(entry)
        is_a_day = datetime.fromisoformat(entry["from"]).time() == time()
        moment = to_text(begins + is_a_day * (DAY - 0.001))
        is_in_use = version.loaded is not False and to_text(begins) <= version.time
        spells = [x for x in self.spells if not is_in_use or x.as_of <= version.as_of]
        that_day = (x for x in spells if x.as_of > version.as_of and to_text(begins) <= x.since)
        return next(x.unit for x in (*that_day, *reversed(spells)) if x.since <= moment)


def _delay_of_note(swap: Swap) -> float:
    return from_text(swap.written or swap.time) - from_text(swap.time)


def _numbers(entry: Mapping[str, object]) -> list[object]:
    keys = ("gain", "offset", "polynomial", "sensitivity", "temperature_coefficient")
    return [entry.get(key) for key in keys]
