"""Exclusions and verdicts on the clock, written into a data set's rows for any reader to see."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from config.values import DAY
from processing.curve import is_usable
from storage.fleet.catalogue import Catalogue
from storage.fleet.dataset import DataSet
from storage.fleet.kinds import POWER, SWEEPS, WEATHER
from storage.fleet.layout import Part, widened
from storage.queries.paging import Span
from storage.store.notes import EXCLUDE
from storage.store.rulings import Rulings, marked
from storage.store.verdicts import CLOCK_FAULT, CLOCK_FLAG

_VALUES = ("value", "voltage", "current", "power", "energy")


def ruled(rulings: Rulings, part: Part, rows: pa.Table) -> pa.Table:
    """Some of a file's rows, marked as the store's views would mark them."""
    if not (len(rows) and part.is_dated):
        return rows
    if part.kind is SWEEPS:
        return _sweeps(rulings, part.owner, rows) if rulings.have_been_given else rows
    misdated = pc.fill_null(pc.equal(rows["fault"], CLOCK_FAULT), False).to_numpy()
    excluded = np.zeros(len(rows), bool)
    if rulings.have_been_given:
        times, is_power = time_texts(rows), part.kind is POWER
        clocks, sources = (rows[name].to_pylist() for name in ("clock", "source"))
        misdated = [
            doubted if source else rulings.is_misdated(clock, time, doubted, is_power)
            for time, clock, source, doubted in zip(times, clocks, sources, misdated, strict=True)
        ]
        subject = (part.owner, tuple) if is_power else (None, lambda: [part.owner])
        excluded = np.array([rulings.excludes(time, *subject) for time in times])
    mask = pa.array(misdated, pa.bool_())
    values = {x: pc.if_else(mask, None, rows[x]) for x in _VALUES if x in rows.column_names}
    return _with(rows, misdated=mask, excluded=excluded, **values)


def unapplied(data: DataSet, catalogue: Catalogue) -> tuple[list[str], list[Part]]:
    """The ids of the rulings that no export has carried through yet, and the files concerned."""
    exclusions = {x["id"]: x for x in catalogue.notes if x["kind"] == EXCLUDE}
    periods = {x["id"]: x for x in (*exclusions.values(), *catalogue.verdicts)}
    for note in catalogue.notes:
        if target := exclusions.get(note.get("retracts")):
            periods[note["id"]] = target
    new = {uid: periods[uid] for uid in periods.keys() - set(catalogue.ruled)}
    spans = [widened(Span(x["time"], x["until"]), DAY) for x in new.values()]

    def parts() -> Iterator[Part]:
        whole = Span(min(x.start for x in spans), max(x.end for x in spans))
        for kind in (SWEEPS, POWER, WEATHER):
            for owner in catalogue.sensors if kind is WEATHER else catalogue.modules:
                yield from data.parts(kind, catalogue.site, owner, whole)

    return sorted(new), [x for x in parts() if any(map(x.meets, spans))] if spans else []


def apply(data: DataSet, rulings: Rulings, part: Part) -> None:
    def change(group: pa.Table) -> tuple[pa.Table | None, None]:
        new = ruled(rulings, part, group)
        marks = ["flags"] if part.kind is SWEEPS else ["misdated", "excluded"]
        return None if new.select(marks).equals(group.select(marks)) else new, None

    data.revise(part, change, dry_run=False)


def time_texts(rows: pa.Table) -> list[str]:
    """As the store has them."""
    times = rows["time"].cast(pa.timestamp("ms")).to_numpy()
    return np.datetime_as_string(times, "ms", "UTC").tolist()  # type: ignore[no-any-return]


def _sweeps(rulings: Rulings, module: str, rows: pa.Table) -> pa.Table:
    names = ("flags", "flags_raw", "clock", "source_id", "readings", "temp_sensor", "as_of")
    every = []
    for time, flags, raw, clock, source, readings, probe, as_of in zip(
        time_texts(rows), *(rows[name].to_pylist() for name in names), strict=True
    ):
        doubted = CLOCK_FLAG in raw
        misdated = doubted if source else rulings.is_misdated(clock, time, doubted)
        sensors = partial(
            rulings.sensors_behind, module, readings, probe, bool(source), as_of or time
        )
        excluded = rulings.excludes(time, module, sensors)
        every.append(marked(flags, misdated=misdated, excluded=excluded))
    return _with(rows, flags=every, usable=list(map(is_usable, every)))


def _with(rows: pa.Table, **columns: Any) -> pa.Table:
    for name, values in columns.items():
        place = rows.schema.get_field_index(name)
        field = rows.schema.field(place)
        is_arrow = isinstance(values, pa.Array | pa.ChunkedArray)
        rows = rows.set_column(place, field, values if is_arrow else pa.array(values, field.type))
    return rows
