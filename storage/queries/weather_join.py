"""Give an imported sweep the weather that its own file lacks, from imported logs."""

import json
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from sqlite_utils import Database

from config.quantities import QUANTITIES
from processing.sweep.raw import Sample, Sweep
from processing.sweep.timestamps import from_text, to_text

# The longest gap between readings, in seconds, that is interpolated.
LONGEST_GAP = {"poa_global": 900.0, "temp_module": 900.0, "temp_air": 3600.0, "wind_speed": 3600.0}
LONGEST_GAP["poa_rear"] = LONGEST_GAP["poa_global"]
# Readings further apart say nothing of drift within a sweep of a second or so.
DRIFT_GAP = 15.0
# With no reading on the other side, one serves for this fraction of the longest gap.
_REACH = 1 / 30
# Between readings that differ by more than both of these, a cloud passed at an unknown time.
_STEADY_FRACTION, _STEADY_WATTS = 0.1, 20.0

_NEIGHBOUR = """
SELECT (
    SELECT id FROM reading WHERE sensor = s.id AND raw BETWEEN :low AND :high AND source IS NOT NULL
    AND time {} json_extract(j.value, '$[1]') AND time {} json_extract(j.value, '$[{}]')
    ORDER BY time {} LIMIT 1
) FROM sensor s, json_each(:spans) j WHERE s.site = :site AND s.name = :sensor
"""
_BEFORE, _AFTER = _NEIGHBOUR.format("<=", ">=", 0, "DESC"), _NEIGHBOUR.format(">", "<=", 2, "")
_NEIGHBOURS = f"SELECT time, raw FROM reading WHERE id IN ({_BEFORE} UNION {_AFTER}) ORDER BY 1, id"

Point = tuple[float, float]
Near = Callable[[str, str, Sequence[float]], tuple[Sequence[float], Sequence[float]]]
"""Given a sensor, its quantity and times: the times, in order, and values of imported readings.

They are within the quantity's range, and include the nearest on each side of each given time.
"""


def with_logged_weather(
    sweeps: Sequence[Sweep], serving: Mapping[str, Sequence[str]], near: Near
) -> list[Sweep]:
    """The join is not stored with the raw sweep, so it follows logs that are imported later."""
    sweeps = list(sweeps)
    for quantity in sorted(serving.keys() & LONGEST_GAP.keys()):
        for sensor in serving[quantity]:
            lacking = {
                place: sweep.time
                for place, sweep in enumerate(sweeps)
                if sweep.time is not None and quantity not in sweep.readings
            }
            if not lacking:
                break
            times, values = near(sensor, quantity, list(lacking.values()))
            for place, time in lacking.items():
                later = bisect_right(times, time)
                before, after = (
                    (float(times[k] - time), float(values[k])) if 0 <= k < len(times) else None
                    for k in (later - 1, later)
                )
                if samples := _samples(quantity, before, after):
                    sweep = sweeps[place]
                    # Imported logs count as calibrated: the name must not be a configured one.
                    readings = {**sweep.readings, quantity: {f"(log) {sensor}": samples}}
                    unsteady = quantity == "poa_global" and _is_unsteady(before, after)
                    flags = sweep.flags + ("irradiance_uncertain",) * unsteady
                    sweeps[place] = replace(sweep, readings=readings, flags=flags)
    return sweeps


def near_in_store(
    db: Database, site: str, sensor: str, quantity: str, times: Sequence[float]
) -> tuple[list[float], list[float]]:
    """A `Near` that reads only the neighbours: a log may have a thousand readings for each."""
    gap, limits = LONGEST_GAP[quantity], QUANTITIES[quantity]
    spans = json.dumps([[to_text(time + shift) for shift in (-gap, 0, gap)] for time in times])
    given = {"site": site, "sensor": sensor, "low": limits.low, "high": limits.high, "spans": spans}
    rows = db.conn.execute(_NEIGHBOURS, given).fetchall()
    return [from_text(time) for time, _ in rows], [raw for _, raw in rows]


def _samples(quantity: str, before: Point | None, after: Point | None) -> list[Sample]:
    if before and after and (gap := after[0] - before[0]) <= LONGEST_GAP[quantity]:
        if quantity == "poa_global" and gap <= DRIFT_GAP:
            return [Sample(*before), Sample(*after)]
        return [Sample(0, before[1] - before[0] / gap * (after[1] - before[1]))]
    near = [x for x in (before, after) if x and abs(x[0]) <= _REACH * LONGEST_GAP[quantity]]
    return [Sample(*near[0])] if near else []


def _is_unsteady(before: Point | None, after: Point | None) -> bool:
    if not before or not after or not DRIFT_GAP < after[0] - before[0] <= LONGEST_GAP["poa_global"]:
        return False
    if min(-before[0], after[0]) <= 1:
        return False
    change = abs(after[1] - before[1])
    return change > max(_STEADY_WATTS, _STEADY_FRACTION * max(before[1], after[1]))
