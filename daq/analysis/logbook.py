"""What the log book says that bears on a module's rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd
from sqlite_utils import Database

from config.settings import Settings
from processing.trends.checks.course import Spell
from storage.queries.history import sensor_quantities
from storage.queries.specimens import specimens_of
from storage.store.notes import Note, notes_of

CHANGES = ("swap", "repair", "sensor_change", "thermometer_change")
"""The kinds of entry that give the record a new level."""


class Entry(NamedTuple):
    time: pd.Timestamp
    kind: str
    """One of CHANGES, `cleaning`, `sensor_cleaning` or `other`. The sensor is the irradiance's."""
    of_site: bool = False
    """Whether the note names no module and no sensor."""


Sheet = Mapping[str, float | None]
"""A specimen's nameplate, with its `cells_in_series` and `area`."""


@dataclass(frozen=True)
class LogBook:
    """Times are UTC with no zone attached, until a record shifts them to its own."""

    entries: tuple[Entry, ...] = ()
    excluded: tuple[Spell, ...] = ()
    specimens: tuple[tuple[pd.Timestamp | None, str], ...] = ()
    """When each went into service, and its name; the first has no date."""
    sheets: tuple[Sheet, ...] = ()
    """Of each of `specimens`."""

    def shifted(self, offset: pd.Timedelta) -> "LogBook":
        return replace(
            self,
            entries=tuple(x._replace(time=x.time + offset) for x in self.entries),
            excluded=tuple((first + offset, end + offset) for first, end in self.excluded),
            specimens=tuple((time and time + offset, name) for time, name in self.specimens),
        )

    def times(self, *kinds: str) -> list[pd.Timestamp]:
        return sorted(each.time for each in self.entries if each.kind in kinds)


def log_book(
    db: Database,
    site: str,
    module: str,
    sensors: Mapping[str, Sequence[str]],
    settings: Settings | None,
) -> LogBook:
    """`sensors` are those that serve the module, by quantity."""
    entries, excluded = [], []
    quantities = sensor_quantities(db, site)
    for note in notes_of(db, site, [module]):
        time = pd.Timestamp(note.time).tz_localize(None)
        if note.sensor:
            if kind := _of_sensor(note, sensors, quantities):
                entries.append(Entry(time, kind))
        elif note.kind == "exclude":
            last = pd.Timestamp(note.until or note.time).tz_localize(None)
            excluded.append((time, last + pd.Timedelta(milliseconds=1)))
        else:
            entries.append(Entry(time, note.kind, of_site=note.module is None))
    stays = specimens_of(db, site, module, settings)
    specimens = tuple((None if x.since is None else _moment(x.since), x.name) for x in stays)
    sheets = tuple(
        x.nameplate.model_dump() | {"cells_in_series": x.cells_in_series, "area": x.area}
        for x in stays
    )
    entries += [Entry(since, "swap") for since, _ in specimens[1:] if since]
    return LogBook(tuple(entries), tuple(excluded), specimens, sheets)


def _of_sensor(
    note: Note, sensors: Mapping[str, Sequence[str]], quantities: Mapping[str, str | None]
) -> str | None:
    """The kind of entry that a note on a sensor is for this module, if it is any."""
    served = next((name for name, own in sensors.items() if note.sensor in own), None)
    # Imported sweeps do not name the sensor behind their readings.
    if served is None and not sensors.get("poa_global") and note.sensor not in quantities:
        served = "poa_global"
    changed = note.kind in ("swap", "repair")
    if served == "poa_global":
        return (
            "sensor_change"
            if changed
            else "sensor_cleaning"
            if note.kind == "cleaning"
            else "other"
        )
    return ("thermometer_change" if changed else "other") if served == "temp_module" else None


def _moment(seconds: float) -> pd.Timestamp:
    return pd.Timestamp(round(1000 * seconds), unit="ms")
