"""Give each step its own level, and set an early loss apart from the lasting one."""

from contextlib import suppress

import numpy as np
import pandas as pd

from daq.analysis.checks.changes import FAILURE, NEAR, is_noted, percent, report_failure, scaled
from daq.analysis.checks.findings import EVENTS, Event, Examination
from daq.analysis.checks.views import logs_of
from daq.analysis.logbook import CHANGES
from processing.trends.checks.course import Course, Size
from processing.trends.correction import FOLLOWS_LIGHT
from processing.trends.timeline import DAY, has_two_years, times_of, years_since
from processing.trends.types import Array, Unanswerable

Kinds = dict[pd.Timestamp, str]
"""By day, a key of EVENTS for each step."""

OF_SENSOR = ("sensor_step", "sensor_change")
_DOUBT_OF = dict.fromkeys(OF_SENSOR, "irradiance_sensor") | {
    "thermometer_change": "temperature_sensor"
}
_LEAST_NOTED = 0.0075
# A module that is down to this share, at this pace or faster, has failed and not merely aged.
_WORN, _FAST = 0.8, -0.03


def check_gradual_failure(found: Examination, kinds: Kinds) -> None:
    if found.failure:
        return
    course = _course(found, "p_mp", kinds)
    last = times_of(course.weeks)[-1]
    if (bend := course.bend()) and bend.after < 2 * _FAST < bend.before:
        lost = (bend.after - bend.before) * (last - bend.day).days / 365.25
        if lost < FAILURE and has_two_years(course.weeks[: bend.day]):
            report_failure(found, bend.day - 30 * DAY, float(np.log1p(max(lost, -0.99))))
            return
    slope = course.slope().value
    if slope < _FAST and (left := 1 + slope * course.years[-1]) < _WORN:
        day = course.start + round(365.25 * (_WORN - 1) / slope) * DAY
        found.events.append(Event(day.date(), "failure", 100 * float(max(left, 0) - 1), False))
        found.say(
            "failure",
            f"the module has failed: it fell below {100 * _WORN:.0f} % of its first power near "
            f"{day:%Y-%m-%d}, and is down to {100 * max(left, 0):.0f} %",
        )


def take_out_steps(found: Examination, kinds: Kinds) -> None:
    """Each parameter has its own offsets. They are fitted beside any early loss, which stays."""
    kinds = _worth_a_level(found, kinds)
    if not (course := _course(found, "p_mp", kinds)).breaks:
        return
    settling = course.settling() if has_two_years(course.weeks) else None
    for day, size in zip(course.breaks, course.offsets(*_early(course, settling)), strict=True):
        _report(found, day, kinds[day], size)
    record = found.record
    of_sensor = [day for day in course.breaks if kinds[day] in OF_SENSOR]
    light = _levels(course, settling, of_sensor)
    for parameter in record.parameters:
        with suppress(Unanswerable):
            own = _course(found, parameter, kinds)
            if own.breaks:
                found.widen([parameter], own.widening())
                levels = _levels(own, settling, own.breaks)
                if parameter in FOLLOWS_LIGHT:
                    levels -= light.reindex(levels.index, method="ffill").fillna(0)
                record = scaled(record, [parameter], levels, of_power=parameter == "p_mp")
    found.record = scaled(record, ["poa_global"], -light) if of_sensor else record


def _worth_a_level(found: Examination, kinds: Kinds) -> Kinds:
    """Each level costs precision, so a repair to the site at large gets one only if it shows."""
    record, course, kept = found.record, _course(found, "p_mp", kinds), dict(kinds)
    own = [x.time for x in record.book.entries if x.kind in CHANGES and not x.of_site]
    for day, size in zip(course.breaks, course.offsets(), strict=True):
        vague = kinds[day] == "repair" and all(abs(day - time) > NEAR for time in own)
        slight = kinds[day] == "step" and not size.exceeds(record.filters.min_step / 2, 0)
        if slight or (vague and not size.exceeds(0)):
            del kept[day]
    return kept


def check_shape(found: Examination) -> None:
    record = found.record
    course = Course(logs_of(record, "p_mp"))
    if not has_two_years(logs_of(record, "p_mp")):
        return
    settling = course.settling()
    if bend := course.bend(*_early(course, settling)):
        found.say(
            "nonlinear",
            f"the loss is not steady: power changes by {100 * bend.before:+.2f} %/year until about "
            f"{bend.day:%Y-%m} and by {100 * bend.after:+.2f} after; the rate is one line "
            "through both",
        )
    if settling is None:
        return
    found.early_loss = -percent(-course.fitted(*_early(course, settling))[-1])
    end = course.start + round(3 * 365.25 * settling) * DAY
    found.events.append(
        Event(course.start.date(), "early_loss", -found.early_loss, False, end.date())
    )
    found.say(
        "nonlinear",
        f"power {'falls' if found.early_loss > 0 else 'rises'} by {abs(found.early_loss):.1f} % in "
        f"the first {max(round(36 * settling), 2)} months and then settles, as it does by the "
        "effect of light on a new module; the rate is the lasting one, without that",
    )
    days = pd.Series(0.0, pd.date_range(record.start, times_of(record.samples)[-1]))
    fading = np.exp(-years_since(course.start, days).clip(0) / settling)
    for parameter in record.parameters:
        with suppress(Unanswerable):
            own = Course(logs_of(record, parameter))
            (early,) = _early(own, settling)
            # The second column stands for the doubt about how long the settling takes.
            found.widen([parameter], own.widening(early, early * own.years))
            logs = days + own.fitted(early)[-1] * fading
            found.record = scaled(found.record, [parameter], logs, of_power=parameter == "p_mp")


def _course(found: Examination, parameter: str, kinds: Kinds) -> Course:
    felt = [x for x, kind in kinds.items() if parameter in FOLLOWS_LIGHT or kind not in OF_SENSOR]
    logs = logs_of(found.record, parameter, [x for x in felt if kinds[x] not in OF_SENSOR])
    first, last = times_of(logs)[[0, -1]]
    return Course(logs, sorted(day for day in felt if first < day <= last))


def _early(course: Course, settling: float | None) -> list[Array]:
    return [] if settling is None else [np.exp(-course.years / settling)]


def _levels(course: Course, settling: float | None, days: list[pd.Timestamp]) -> pd.Series:
    """From the start and from each break on, the sum of the offsets of `days`."""
    sizes = course.fitted(*_early(course, settling))
    own = [size * (day in days) for day, size in zip(course.breaks, sizes, strict=False)]
    return pd.Series(np.cumsum([0.0, *own]), pd.DatetimeIndex([course.start, *course.breaks]))


def _report(found: Examination, day: pd.Timestamp, kind: str, size: Size) -> None:
    if kind == "failure" or not np.isfinite(size.margin):
        return
    unnoted = kind in ("step", "sensor_step")
    change = percent(size.value)
    found.events.append(Event(day.date(), kind, change, not unnoted or is_noted(found.record, day)))
    if not (unnoted or size.exceeds(_LEAST_NOTED, 1.5)):
        return
    why = {
        "step": "",
        "sensor_step": ", and the irradiance sensor steps the other way under clear skies",
    }.get(kind, f", as the log book explains ({EVENTS[kind].lower()})")
    found.say(
        _DOUBT_OF.get(kind, "step"),
        f"power steps by {change:+.1f} % near {day:%Y-%m-%d}{why}; the rate is without that step",
        day.date(),
    )
