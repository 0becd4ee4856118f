"""Checks of the irradiance sensor: against the site's others, the clear sky and the module."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from daq.analysis.checks.findings import UNCHECKED_SENSOR, Examination
from daq.analysis.checks.views import logs_of, sky_logs
from daq.analysis.record import Record
from processing.trends.checks.course import Course, Days, Size
from processing.trends.checks.steps import Step, sudden_steps
from processing.trends.correction import FOLLOWS_LIGHT
from processing.trends.filters import robust_sd
from processing.trends.timeline import DAY, days_of, has_two_years, length
from processing.trends.types import Unanswerable

# All in 1/year. Sensors of one kind drift alike by about the first, unseen; clear skies brighten
# and dim by about the second.
_COMMON = 0.001
_SKY = 0.0015
_LEAST = 0.002
_NEGLIGIBLE = 0.0003
_CHOSEN = "it is used all the same, since it was chosen"
_SAME_PLANE = 0.03
_NEAR = 21 * DAY


class Difference(NamedTuple):
    """The module's sensor over another, in logs."""

    name: str
    course: Course
    slope: Size
    can_stand_in: bool


def check_witnesses(found: Examination) -> None:
    """Of drift alone: a step of the sensor shows in the module's power, and is judged there."""
    record, differences = found.record, []
    if record.is_modelled("poa_global"):
        return
    for name in record.witnesses:
        with suppress(Unanswerable):
            differences.append(_difference(record, name))
    found.against_others = [step for each in differences for step in _steps_of(each.course)]
    drifting = [each for each in differences if each.slope.exceeds(_COMMON, 1.5)]
    closest = min(
        (np.hypot(*x.slope) for x in differences if not x.slope.exceeds(_COMMON, 1.5)),
        default=np.inf,
    )
    found.sensor_drift = min(100 * float(np.hypot(closest, _COMMON)), UNCHECKED_SENSOR)
    # A sensor whose comparison is too rough to show a drift vouches for nothing.
    found.witnessed = bool(closest < _SKY)
    if found.witnessed or not drifting:
        return
    other = min(drifting, key=lambda each: (not each.can_stand_in, each.slope.margin))
    share = _share_of_sensor(record, other)
    if any(abs(x.slope.value / other.slope.value - 1) < 0.3 for x in drifting if x is not other):
        share = Size(1.0, 0.0)
    elif other.slope.value < 0 and _gains(record):
        share = Size(max(share.value, 1.0), 0.0)
    sure = abs(share.value - 0.5) > 0.6 * share.margin
    if sure and share.value < 0.5:
        return
    found.witnessed = True
    told = (
        f"the irradiance sensor drifts by {100 * other.slope.value:+.2f} ± "
        f"{100 * other.slope.margin:.2f} %/year against {other.name}"
    )
    if "poa_global" in record.chosen or not sure:
        why = _CHOSEN if sure else "nothing says which is right, so compare the rates by --sensor"
        found.say("irradiance_sensor", f"{told}; {why}")
        found.sensor_drift = 100 * float(np.hypot(np.hypot(*other.slope), _COMMON))
        return
    if other.can_stand_in:
        light = record.witnesses[other.name].reindex(record.samples.index).to_numpy()
        cure = f"{other.name} is used in its place"
    else:
        light = record.samples["poa_global"].to_numpy() / np.exp(other.course.curve(record.samples))
        cure = "its readings are corrected by that"
    # The sensor that took its place has its own check against the sky.
    found.record, found.witnessed = record.with_columns(poa_global=light), False
    found.say("irradiance_sensor", f"{told}, which is the steadier; {cure}")


def _difference(record: Record, name: str) -> Difference:
    own = record.samples["poa_global"]
    own = own[own >= record.filters.annual_min_poa]
    other = record.witnesses[name].reindex(own.index).to_numpy()
    logs = pd.Series(np.log(own / np.where(other > 0, other, np.nan))).dropna()
    if logs.empty or not has_two_years(logs) or length(logs) < 0.6 * length(own):
        raise Unanswerable("the two sensors have too little time in common")
    daily = logs.groupby(days_of(logs)).median()
    course = Course(daily, [each.day for each in sudden_steps(daily, record.filters.min_step)])
    scatter = robust_sd(logs - course.curve(logs))
    alike = len(logs) > 0.8 * len(own) and scatter < _SAME_PLANE and not course.breaks
    return Difference(name, course, course.slope(), alike)


def _steps_of(course: Course) -> list[Step]:
    return list(map(Step, course.breaks, course.fitted().tolist()))


def _share_of_sensor(record: Record, difference: Difference) -> Size:
    """How much of a difference shows in this sensor under clear skies: 1 if all, 0 if none."""
    try:
        slope = Course(sky_logs(record), difference.course.breaks).slope()
    except Unanswerable:
        return Size(0.5, np.inf)
    whole = difference.slope.value
    return Size(slope.value / whole, float(np.hypot(slope.margin, _SKY) / abs(whole)))


def sensor_steps(found: Examination, steps: list[Step]) -> list[pd.Timestamp]:
    """The days of the steps in corrected power that other sensors or the sky show in the sensor."""
    days = [
        day
        for day, size in steps
        for other in found.against_others
        if abs(other.day - day) <= _NEAR and abs(other.size + size) < abs(size) / 2
    ]
    # A sensor that kept in step with another has made no step, whatever the sky did.
    if steps and not found.witnessed:
        with suppress(Unanswerable):
            seen = Course(sky_logs(found.record), [each.day for each in steps]).offsets()
            days += [
                day
                for (day, size), sky in zip(steps, seen, strict=True)
                if abs(sky.value + size) < min(abs(sky.value), max(abs(size), sky.margin))
                and sky.exceeds(0)
            ]
    return days


def check_sky(found: Examination, unsure: Days) -> None:
    """`unsure` are the days of steps that might have been the sensor's, or might not."""
    record = found.record
    if found.witnessed or not has_two_years(logs := sky_logs(record)):
        return
    course = Course(logs)
    slope = course.slope()
    apart = Course(logs, unsure).slope() if unsure else slope
    skies = min(max(abs(slope.value), _SKY), UNCHECKED_SENSOR / 100)
    bound = 100 * float(np.hypot(slope.margin, skies))
    # Sensors mostly age downwards, while cleaner air brightens the sky: a rise needs more proof.
    least = max(float(np.hypot((2.2 if slope.value > 0 else 1) * slope.margin, _COMMON)), _LEAST)
    if not slope.exceeds(least) or np.sign(slope.value) * apart.value < max(
        least / 2, apart.margin
    ):
        found.sensor_drift = min(bound, max(UNCHECKED_SENSOR, 100 * abs(slope.value)))
        return
    cure, found.sensor_drift = _CHOSEN, 100 * float(np.hypot(*slope))
    if "poa_global" not in record.chosen:
        light = record.samples["poa_global"] / np.exp(course.curve(record.samples))
        found.record, found.sensor_drift = record.with_columns(poa_global=light), 100 * skies
        found.widen(FOLLOWS_LIGHT, slope.margin)
        cure = "its readings are corrected by that, which only a calibration can confirm"
    found.say(
        "irradiance_sensor",
        f"under clear skies the irradiance sensor's readings change by {100 * slope.value:+.2f} ± "
        f"{100 * slope.margin:.2f} %/year; {cure}",
    )


def check_gain(found: Examination) -> None:
    named = any(each.doubt == "irradiance_sensor" for each in found.findings)
    if not named and _gains(found.record, found.widening.get("p_mp", 0) / 100):
        found.say(
            "irradiance_sensor",
            "the module seems to gain, which modules seldom do: see whether the irradiance "
            "sensor drifts or is dirty",
        )


def _gains(record: Record, widening: float = 0.0) -> bool:
    logs = logs_of(record, "i_sc" if record.has("i_sc") else "p_mp")
    if not record.has("poa_global") or not has_two_years(logs):
        return False
    slope = Course(logs).slope()
    return bool(slope.value - np.hypot(slope.margin, widening) > _NEGLIGIBLE)
