"""Examine a record as a careful scientist would before quoting a rate, and mend what can be."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from daq.analysis.checks import changes, irradiance, offsets, weather
from daq.analysis.checks.findings import DOUBTS, Event, Examination, spell_event
from daq.analysis.checks.views import logs_of
from daq.analysis.record import Record, points_of
from processing.trends.timeline import DAY, by_week, times_of
from processing.trends.types import Unanswerable


def examined(record: Record) -> Examination:
    """A sound record comes back as it is. A check that the record cannot bear is passed over."""
    if "examination" not in record.cache:
        # A twin that shares no cache: the record must not hold itself, or it is freed late.
        twin = replace(record, cache=dict(record.cache))
        record.cache["examination"] = _examine(twin)
    return cast(Examination, record.cache["examination"])


def _examine(record: Record) -> Examination:
    found = Examination(record, record)
    if record.samples.empty or times_of(record.samples).hasnans:
        return found
    first, last = times_of(record.samples)[[0, -1]]
    excluded = (x for x in record.book.excluded if x[0] < last + DAY and first - DAY < x[1])
    found.events += [spell_event(x, "excluded", None, noted=True) for x in excluded]
    # Each check looks at what those before it have mended.
    for check in (
        weather.check_clock,
        weather.check_thermometer,
        irradiance.check_witnesses,
        weather.check_shade,
        _check_course,
    ):
        with suppress(Unanswerable):
            check(found)
    found.ageing = found.record
    for check in (offsets.check_shape, irradiance.check_gain):
        with suppress(Unanswerable):
            check(found)
    _check_idle(found, record)
    order = [*DOUBTS, None]
    found.findings.sort(key=lambda each: order.index(each.doubt))
    found.events.sort(key=lambda each: each.date)
    found.steps.sort()
    return found


def _check_course(found: Examination) -> None:
    weeks = by_week(logs_of(found.record, "p_mp"), "median")
    found.measured = points_of((weeks - weeks.iloc[:8].median()).map(np.exp))
    steps = changes.lasting_steps(found, changes.check_dirt(found))
    least = found.record.filters.min_step / 2
    found.steps += [(day, changes.percent(size)) for day, size in steps if abs(size) >= least]
    kinds = changes.kinds_of(found, steps)
    changes.check_failure(found, steps, kinds)
    with suppress(Unanswerable):
        offsets.check_gradual_failure(found, kinds)
        offsets.take_out_steps(found, kinds)
    unsure = [day for day, kind in kinds.items() if kind not in ("swap", "thermometer_change")]
    irradiance.check_sky(found, [x for x in unsure if x < times_of(found.record.samples)[-1]])


def _check_idle(found: Examination, record: Record) -> None:
    """A spell of no output does nothing to a rate, and is a doubt only if it never ended."""
    bright = times_of(record.samples)[record.samples["poa_global"] >= record.filters.annual_min_poa]
    for first, end in record.idle:
        noted = any(changes.is_noted(record, day) for day in (first, end))
        if (bright >= end - DAY).any():
            found.events.append(spell_event((first, end), "outage", -100.0, noted=noted))
            continue
        found.events.append(Event(first.date(), "failure", -100.0, noted))
        found.say(
            "failure",
            f"the module has failed, or is cut off: since {first:%Y-%m-%d} it gives nothing in "
            "sunshine; rates are those of the time before",
        )
