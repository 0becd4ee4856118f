"""A device's first days to months: daily efficiency, T95, T80, burn-in and recovery by night."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from daq.analysis.field.stays import Stay, stays
from daq.analysis.record import Record
from processing.trends.projection import Estimate
from processing.trends.stability.conditions import Conditions, Samples, fit_conditions
from processing.trends.stability.course import DRAWS, FEWEST_DAYS, Course, fit_course
from processing.trends.stability.daily import LEAST_LIGHT, daily_efficiency, pact_t80
from processing.trends.timeline import DAY, days_of, times_of
from processing.trends.types import Array, Unanswerable

_THOUSAND_HOURS = 1000 / 24
# Spectrum and dirt move a device against its sensor, too slowly for the scatter to show it all.
# By period in days, the standard deviation that is allowed for that outdoors.
_UNSEEN = {365.25: 0.005, 45.0: 0.0015}
_LONGEST_DAY_HOURS = 20.0
_CURVE_POINTS = 120
_UNKNOWN = Estimate()


class Day(NamedTuple):
    date: date
    day: float | None
    """Since the first sample."""
    efficiency: float | None
    """As measured."""
    relative: float
    """That over the initial efficiency."""
    corrected: float | None
    """Likewise, at the reference conditions."""
    insolation: float | None
    """In kWh/m²."""
    n: int
    whole: bool


@dataclass(frozen=True)
class Stability:
    """Times are in days, efficiencies are fractions, and changes are in %."""

    site: str
    module: str
    specimen: str | None
    source: str
    efficiency: float | None = None
    """As measured on the last whole day."""
    t95: Estimate = _UNKNOWN
    t80: Estimate = _UNKNOWN
    ts80: Estimate = _UNKNOWN
    t80_pact: float | None = None
    efficiency_initial: Estimate = _UNKNOWN
    efficiency_1000h: Estimate = _UNKNOWN
    remaining: Estimate = _UNKNOWN
    """At the end, of the highest."""
    burn_in: Estimate = _UNKNOWN
    burn_in_days: float | None = None
    loss_by_day: Estimate = _UNKNOWN
    recovery_by_night: Estimate = _UNKNOWN
    hours_of_light: float | None = None
    gamma: float | None = None
    poa_reference: float | None = None
    temp_reference: float | None = None
    area: float | None = None
    start: datetime | None = None
    """Of the first sample, in the site's standard time."""
    days: float | None = None
    n: int = 0
    daily: tuple[Day, ...] = ()
    curve: tuple[tuple[float, float, float, float], ...] = ()
    """The day, and the fitted share of the initial efficiency with its interval."""
    warnings: tuple[str, ...] = ()


def stability(record: Record) -> list[Stability]:
    """Of each specimen, oldest first. `Request.steady` gives the record that suits it best."""
    return list(map(_of_specimen, stays(record)))


def _of_specimen(stay: Stay) -> Stability:
    record, area = stay.record, stay.record.system.area
    blank = Stability(record.site, record.module, stay.name, record.source)
    warnings = list(record.warnings)
    try:
        rows = _rows(record, warnings)
    except Unanswerable as error:
        return replace(blank, warnings=(*warnings, str(error)))
    first = times_of(rows)[0]
    days = daily_efficiency(rows, record.light[record.light.index >= first.normalize()])
    whole = days["per_light"][days["whole"]]
    samples = _samples(rows)
    found = replace(
        blank,
        efficiency=float(whole.iloc[-1] / area) if area and len(whole) else None,
        t80_pact=pact_t80(days),
        area=area,
        start=first.floor("s").to_pydatetime(),
        days=float((times_of(rows)[-1] - first) / DAY),
        n=len(rows),
    )
    initial = float(days["per_light"].iloc[0])
    if len(days) < FEWEST_DAYS:
        warnings.append(f"T95 and T80 need {FEWEST_DAYS} days with light, and it has {len(days)}")
    else:
        conditions, course = _fitted(samples, record.system.gamma, found.days or 0.0)
        found = _with_days_and_nights(_with_course(found, course), samples, conditions, course)
        levels, initial = conditions.levels, float(course.curves[0, 0])
        dates = pd.DatetimeIndex(first.normalize() + pd.to_timedelta(levels.date, "D"))
        days["day"] = pd.Series(levels.days, dates)
        days["corrected"] = pd.Series(levels.value / initial, dates)
        if rows["temp_module"].notna().any():
            found = replace(found, gamma=conditions.gamma, temp_reference=conditions.temperature)
        found = replace(found, poa_reference=1000 * conditions.suns)
        warnings += _doubts(found)
    found = _with_failure(found, stay, times_of(rows)[-1], warnings)
    return replace(found, daily=_days(days, area, initial), warnings=tuple(warnings))


def _rows(record: Record, warnings: list[str]) -> pd.DataFrame:
    record.require("p_mp", "poa_global")
    if record.daily:
        raise Unanswerable("it needs power through the day, and the record has daily sums")
    rows = record.samples[["p_mp", "poa_global", "temp_module"]]
    rows = rows[(rows["poa_global"] >= LEAST_LIGHT) & rows["p_mp"].notna()]
    if rows.empty:
        raise Unanswerable(f"no usable sample has {LEAST_LIGHT:.0f} W/m² or more")
    known = rows["temp_module"].notna().to_numpy()
    dates, measured = (np.unique(each) for each in (days_of(rows), days_of(rows)[known]))
    if len(measured) < max(0.8 * len(dates), min(len(dates), FEWEST_DAYS)):
        rows = rows.assign(temp_module=np.nan)
        warnings.append("module temperature is lacking, so warmer weeks count as a loss")
    if not record.system.area:
        warnings.append('efficiency needs the area: give it in the config, or as --area "1 cm2"')
    return rows


def _samples(rows: pd.DataFrame) -> Samples:
    origin, known = times_of(rows)[0], rows["temp_module"].notna()
    rows = rows[known] if known.any() else rows
    times, dates = times_of(rows), times_of(rows).normalize()
    return Samples(
        days=np.asarray((times - origin) / DAY),
        date=np.asarray((dates - origin.normalize()) / DAY),
        hour=np.asarray(24 * (times - dates) / DAY),
        suns=rows["poa_global"].to_numpy() / 1000,
        temperature=rows["temp_module"].fillna(25.0).to_numpy(),
        log=np.log(rows["p_mp"].to_numpy() / rows["poa_global"].to_numpy()),
    )


def _fitted(samples: Samples, gamma: float | None, end: float) -> tuple[Conditions, Course]:
    """The first pass takes the loss to be a steady one, and each later one knows it better."""
    conditions = fit_conditions(samples, gamma, -0.2 * samples.days / end)
    for _ in range(2):
        levels = conditions.levels
        course = fit_course(levels.days, levels.value, levels.weight, end)
        left = np.interp(samples.days, course.days, course.curves[0] / course.curves[0, 0])
        conditions = fit_conditions(samples, gamma, np.log(left.clip(0.02)))
    levels, random = conditions.levels, np.random.default_rng(0)
    slips = random.multivariate_normal(0 * conditions.slopes, conditions.covariance, DRAWS)
    errors = slips @ levels.terms.T
    if _hours_of_light(samples) < _LONGEST_DAY_HOURS:
        for period, size in _UNSEEN.items():
            angle = 2 * np.pi * levels.days / period
            errors += random.normal(0, size, (DRAWS, 2)) @ [np.sin(angle), np.cos(angle)]
    return conditions, fit_course(levels.days, levels.value, levels.weight, end, errors)


def _with_course(found: Stability, course: Course) -> Stability:
    curves, initial = course.curves, course.curves[:, 0]
    shares = curves / initial[:, None]
    band = np.vstack([course.days, shares[0], np.percentile(shares[1:], [2.5, 97.5], axis=0)])
    shown = np.linspace(0, len(course.days) - 1, _CURVE_POINTS).round().astype(int)
    found = replace(
        found,
        t95=_estimate(course.time_to(0.95)),
        t80=_estimate(course.time_to(0.8)),
        remaining=_estimate(100 * curves[:, -1] / curves.max(axis=1)),
        curve=tuple(map(tuple, band.T[shown].tolist())),
    )
    if found.area:
        found = replace(found, efficiency_initial=_estimate(initial / found.area))
    if found.area and course.days[-1] >= _THOUSAND_HOURS:
        found = replace(found, efficiency_1000h=_estimate(course.at(_THOUSAND_HOURS) / found.area))
    if burn_in := course.burn_in:
        after = _estimate(course.time_to(0.8, initial * (1 - burn_in.lost)))
        lost = _estimate(100 * burn_in.lost)
        found = replace(found, ts80=after, burn_in=lost, burn_in_days=burn_in.days)
    return found


def _with_days_and_nights(
    found: Stability, samples: Samples, conditions: Conditions, course: Course
) -> Stability:
    hours = _hours_of_light(samples)
    if not 3 <= hours < _LONGEST_DAY_HOURS:
        return found
    slope, error = conditions.per_hour
    first, last = course.curves[0, [0, -1]]
    trend = float(np.log(max(last / first, 0.02)) / course.days[-1] / 24)

    def over_a_day(lasting: float) -> Estimate:
        change, margin = 100 * (lasting - slope * hours), 100 * 1.96 * error * hours
        return Estimate(change, change - margin, change + margin)

    return replace(
        found,
        loss_by_day=over_a_day(-trend * hours),
        recovery_by_night=over_a_day(trend * (24 - hours)),
        hours_of_light=hours,
    )


def _hours_of_light(samples: Samples) -> float:
    """From a usual day's first sample to its last."""
    days = pd.Series(samples.hour).groupby(samples.date)
    return float((days.max() - days.min()).median())


def _doubts(found: Stability) -> list[str]:
    left, doubts = found.remaining.value or 0.0, []
    for name, time, share in (("T95", found.t95, 95), ("T80", found.t80, 80)):
        if time.value is not None and left > share:
            doubts.append(f"efficiency is back above {share} %, so {name} marks a passing loss")
    if (found.days or 0) > 730:
        doubts.append("over years, `analyze degradation` allows better for seasons and dirt")
    if (found.efficiency_initial.value or 0) > 0.5:
        doubts.append("no device is so efficient: check the area, and the unit of power")
    return doubts


def _with_failure(
    found: Stability, stay: Stay, last: pd.Timestamp, warnings: list[str]
) -> Stability:
    """A device that has died gives no samples by which its efficiency could fall."""
    if idle := [
        first for first, end in stay.record.idle if end > last + DAY and first < stay.until
    ]:
        end = found.days or 0.0
        died = Estimate(end, end, end + max((idle[0] + DAY - last) / DAY, 0.0))
        warnings.append(f"it has given nothing since {last:%Y-%m-%d}, which ends its life")
        t95, t80 = (died if x.value is None else x for x in (found.t95, found.t80))
        return replace(found, t95=t95, t80=t80, t80_pact=found.t80_pact or float(np.ceil(end)))
    warnings += stay.record.failure_warning(last)
    return found


def _days(days: pd.DataFrame, area: float | None, initial: float) -> tuple[Day, ...]:
    table = days.reindex(columns=["day", "per_light", "corrected", "insolation", "n", "whole"])
    cells = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return tuple(
        Day(when, day, per_light / area if area else None, per_light / initial, *rest)
        for when, (day, per_light, *rest) in zip(times_of(days).date, cells, strict=True)
    )


def _estimate(values: Array) -> Estimate:
    """From the value and then its draws, which are infinite for a time that is not reached."""
    low, high = np.percentile(values[1:], [2.5, 97.5], method="nearest")
    ends = values[0], min(low, values[0]), max(high, values[0])
    return Estimate(*(float(x) if np.isfinite(x) else None for x in ends))
