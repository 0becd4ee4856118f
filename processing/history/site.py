"""The settings that hold for a row: those of the hardware that took it, as since corrected."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import cached_property
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from config.calibration import Calibration, SensorCalibration
from config.quantities import QUANTITIES
from config.references import listed
from config.settings import LOAD_CALIBRATIONS, Settings
from processing.history.evidence import Sighting, Swap, Table, Version
from processing.history.leads import lead_resistance
from processing.history.names import WIRING, Names, Renaming, in_new_names, renamed, since, undone
from processing.history.specimens import SHEET, Stay, find_stays
from processing.history.units import Service, Step, Unit

if TYPE_CHECKING:
    from processing.sweep.raw import Sweep

TODAY = "~"
_CALIBRATIONS = {"sensors": ("calibration",), "instruments": LOAD_CALIBRATIONS}


class SiteHistory:
    """All is in today's names. Each part is worked out when it is first asked for."""

    def __init__(
        self,
        versions: Sequence[Version],
        renamings: Sequence[Renaming] = (),
        sightings: Sequence[Sighting] = (),
        swaps: Sequence[Swap] = (),
        pending: Names | None = None,
    ) -> None:
        """Each in its order, and in the names of its time; `swaps` by time, in today's names."""
        self.renamings, self._sightings, self._swaps = renamings, sightings, swaps
        self.pending = pending or {}
        """The last of the renamings, if the store's rows have yet to undergo it."""
        self._as_stored = versions
        self._names = [since(renamings, each.as_of) for each in versions]
        self.versions = list(map(in_new_names, versions, self._names))
        self._starts = [each.as_of for each in versions]
        self._numbers = {x.row: number for number, x in enumerate(versions) if x.row is not None}
        self._settings: dict[tuple[int, ...], Settings] = {}

    @cached_property
    def zone(self) -> tzinfo:
        try:
            return ZoneInfo(self.versions[-1].document["site"]["timezone"])
        except (LookupError, ZoneInfoNotFoundError):
            return UTC

    @cached_property
    def stays(self) -> dict[str, list[Stay]]:
        """By module, its specimens."""
        return find_stays(self.versions, self._swaps, self.zone)

    @cached_property
    def services(self) -> dict[tuple[str, str, str], Service]:
        """By section, name and key, for each list of calibration entries that ever had one."""
        return {
            (section, name, key): Service(
                list(self._steps(section, name)),
                key,
                [each for each in self._swaps if section == "sensors" and each.sensor == name],
                self.zone,
            )
            for section, keys in _CALIBRATIONS.items()
            for name, tables in self._tables[section].items()
            for key in keys
            if section == "sensors" or any(table.get(key) for table in tables.values())
        }

    @property
    def evidence(self) -> object:
        """Differs whenever the settings of any row may."""
        versions = [(each.row, each.as_of) for each in self.versions]
        return versions, self.renamings, self._sightings, self._swaps

    def settings(
        self, time: str | None = TODAY, as_of: str | None = None, config: int | None = None
    ) -> Settings | None:
        """For a row of this `time`, `as_of` and `config`. They hold what has left the site, too.

        The same object serves all rows for which nothing differs.
        """
        if not self.versions:
            return None
        time = time or TODAY
        number = self._number(as_of or time, config)
        as_of = max(as_of or time, self._starts[number] if config in self._numbers else "")
        by_time, by_order = self._boundaries
        key = number, bisect_right(by_time, time), bisect_right(by_order, as_of)
        if key not in self._settings:
            self._settings[key] = Settings.model_validate(self._document(number, time, as_of))
        return self._settings[key]

    def settings_in_stored_names(self) -> Settings | None:
        """Today's, for reading rows that have yet to undergo the `pending` change of names."""
        if not self.pending:
            return self.settings()
        document = self._document(len(self.versions) - 1, TODAY, TODAY)
        before = in_new_names(self.versions[-1]._replace(document=document), undone(self.pending))
        # Where two records are to be joined, both names have rows.
        both = {section: document[section] | before.tables(section) for section in WIRING}
        return Settings.model_validate(document | both)

    def in_todays_names(self, sweep: "Sweep", as_of: str | None, config: int | None) -> "Sweep":
        """A measured sweep names its load and its sensors as its `config` did."""
        if not self.renamings or not self.versions:
            return sweep
        if module := self.pending.get("modules", {}).get(sweep.module):
            sweep = replace(sweep, module=module)
        names = self._names[self._number(as_of or TODAY, config)]
        if not names.keys() - {"modules"}:
            return sweep
        load = sweep.load and renamed(names, "instruments", sweep.load)

        def today(name: str) -> str:
            if name in (f"{sweep.load}.voltage", f"{sweep.load}.current"):
                return f"{load}.{name.rpartition('.')[2]}"
            return renamed(names, "sensors", name)

        readings = {
            quantity: {today(name): samples for name, samples in sensors.items()}
            for quantity, sensors in sweep.readings.items()
        }
        return replace(sweep, load=load, readings=readings)

    def instrument_today(self, name: str, as_of: str) -> str:
        """A daemon that has not been reloaded goes on using the names of an earlier version."""
        for number in range(self._number(as_of), -1, -1) if self.renamings else ():
            if name in self._as_stored[number].tables("instruments"):
                return renamed(self._names[number], "instruments", name)
        return name

    def stay(self, module: str, time: str | None, as_of: str | None) -> Stay:
        """That of the specimen of which a row was taken."""
        stays = self.stays.get(module) or [Stay(name=f"{module} #1")]
        return next(each for each in reversed(stays) if each.has_begun(time, as_of))

    def before_later_renamings(self) -> "SiteHistory":
        """In the names of its last version, where the store has had others since."""
        renamings = [each for each in self.renamings if each.as_of <= self._starts[-1]]
        if len(renamings) == len(self.renamings):
            return self
        swaps = [each.renamed(undone(self._names[-1])) for each in self._swaps]
        return SiteHistory(self._as_stored, renamings, self._sightings, swaps)

    def sensors_of(self, modules: Collection[str]) -> set[str]:
        """Every sensor that has served one of these modules or, if there are none, the site."""
        if not modules:
            return set(self._tables["sensors"])
        tables = [x for name in modules for x in self._tables["modules"].get(name, {}).values()]
        keys = [quantity.key for quantity in QUANTITIES.values()]
        names = {str(x) for table in tables for key in keys for x in listed(table.get(key)) if x}
        of_cells = (x for name in names for x in self._tables["sensors"].get(name, {}).values())
        return names | {table["temperature"] for table in of_cells if "temperature" in table}

    def entry(self, name: str, label: str) -> Calibration | None:
        """The calibration that a result names so, whichever unit it was for."""
        load, _, quantity = name.rpartition(".")
        of_load = self.services.get(("instruments", load, f"{quantity}_calibration"))
        service = self.services.get(("sensors", name, "calibration"), of_load)
        tables = (x for unit in (service.units if service else ()) for x in unit.entries.values())
        entries = map(SensorCalibration.model_validate, tables)
        return next((each for each in entries if each.label == label), None)

    def calibration_of(self, section: str, name: str, key: str, unit: Unit) -> list[Table]:
        """A spare load brings along what was found for it under another name."""
        entries = unit.entries
        if section == "instruments" and unit.serial and not entries:
            twins = [
                other.entries
                for (_, elsewhere, its_key), service in self.services.items()
                if its_key == key and self._channel(elsewhere) == self._channel(name)
                for other in service.units
                if other.serial == unit.serial and other.entries
            ]
            is_spare = any(each.entries for each in self.services[section, name, key].units)
            entries = twins[-1] if twins and is_spare else {}
        return list(entries.values())

    def _channel(self, instrument: str) -> object:
        return list(self._tables["instruments"][instrument].values())[-1].get("channel")

    def _number(self, as_of: str, config: int | None = None) -> int:
        if config is not None and config in self._numbers:
            return self._numbers[config]
        return max(bisect_right(self._starts, as_of) - 1, 0)

    @cached_property
    def _tables(self) -> dict[str, dict[str, dict[int, Table]]]:
        """By section and name, its table in each version that has it."""
        found: dict[str, dict[str, dict[int, Table]]] = {section: {} for section in WIRING}
        for number, version in enumerate(self.versions):
            for section, named in found.items():
                for name, table in version.tables(section).items():
                    named.setdefault(name, {})[number] = table
        return found

    @cached_property
    def _boundaries(self) -> tuple[list[str], list[str]]:
        """Where a specimen or a unit changes: by the time of rows, and by their `as_of`."""
        stays = [stay for own in self.stays.values() for stay in own]
        spells = [spell.as_of for each in self.services.values() for spell in each.spells]
        by_time = {stay.since for stay in stays if stay.since and not stay.as_of}
        return sorted(by_time), sorted({*spells, *(x.as_of for x in stays if x.as_of)})

    @cached_property
    def _seen(self) -> dict[tuple[int, str], list[Sighting]]:
        """By version and instrument."""
        seen = defaultdict(list)
        for each in self._sightings:
            name = self.instrument_today(each.instrument, each.as_of)
            seen[self._number(each.as_of), name].append(each)
        return dict(seen)

    def _steps(self, section: str, name: str) -> Iterator[Step]:
        wired = None
        for number, table in self._tables[section][name].items():
            version, instrument = self.versions[number], table.get("instrument", name)
            if section == "instruments":
                instrument = name
            driver = version.tables("instruments").get(instrument, {}).get("driver")
            wiring = instrument, driver, table.get("channel")
            is_rewired = wired not in (None, (number - 1, wiring))
            yield Step(version, table, is_rewired, self._seen.get((number, instrument), ()))
            wired = number, wiring

    def _document(self, number: int, time: str, as_of: str) -> Table:
        sections = {
            section: {name: list(tables.values())[-1] for name, tables in named.items()}
            for section, named in self._tables.items()
        }
        for (section, name, key), service in self.services.items():
            unit = service.at(as_of)
            table = unit.table if section == "sensors" and unit.table else sections[section][name]
            sections[section][name] = table | {key: self.calibration_of(section, name, key, unit)}
        for name, table in sections["modules"].items():
            stay = self.stay(name, time, as_of)
            place = {key: value for key, value in table.items() if key not in SHEET}
            leads = lead_resistance(self._tables["modules"][name], number, self.zone)
            place["lead_resistance"] = leads
            then = self._tables["modules"][name].get(number, table)
            place["scan_rate"] = then.get("scan_rate")
            sections["modules"][name] = place | stay.table() | {"serial": stay.serial}
        return self.versions[-1].document | sections
