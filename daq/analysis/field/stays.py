"""A record cut at its swaps, since no answer may mix two specimens."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from daq.analysis.record import Record, System
from processing.trends.timeline import times_of
from processing.trends.types import Mask


class Stay(NamedTuple):
    """One specimen in a module's place. Times are the record's."""

    name: str | None
    record: Record
    since: pd.Timestamp = pd.Timestamp("1900")
    until: pd.Timestamp = pd.Timestamp("2200")

    def holds(self, samples: pd.DataFrame | pd.Series) -> Mask:
        times = times_of(samples)
        return (times >= self.since) & (times < self.until)


def stays(record: Record) -> list[Stay]:
    """Those with samples, oldest first; or else the newest."""
    specimens = record.book.specimens
    whole = Stay(specimens[-1][1] if specimens else None, record)
    if len(specimens) < 2 or times_of(record.samples).hasnans:
        return [whole]
    edges = [whole.since, *(since or whole.since for since, _ in specimens[1:]), whole.until]
    found = []
    for place, (_, name) in enumerate(specimens):
        stay = Stay(name, record, *edges[place : place + 2])
        if (own := stay.holds(record.samples)).any():
            light = record.light[stay.holds(record.light)]
            cut = replace(record.keeping("other_specimen", own), light=light)
            found.append(stay._replace(record=replace(cut, system=_system(record, place))))
    return found or [whole]


def _system(record: Record, place: int) -> System:
    """With the specimen's own data sheet, but for values that the user gave in its place."""
    sheets = record.book.sheets
    if not sheets:
        return record.system
    own = {k: x for k, x in sheets[place].items() if getattr(record.system, k) == sheets[-1][k]}
    return replace(record.system, **own)  # type: ignore[arg-type]
