"""One module over another, from sweeps taken together. Light, and so its sensor, cancels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from processing.trends.field.days import day_to_day
from processing.trends.field.surface import around, margin_of
from processing.trends.filters import robust_sd
from processing.trends.noise import margin, student
from processing.trends.projection import Estimate
from processing.trends.timeline import DAY, by_day, days_of, spell_numbers, times_of, years_since
from processing.trends.types import Array, Mask, Unanswerable

FEWEST_DAYS = 5
LONGEST_WAIT = 150.0  # s between the two sweeps of a pair
_PARTS = 6
_EDGE = 7 * DAY
# How unlike two modules may be after correction, as standard deviations of the ratio's slope
# against temperature [1/K] and against the logarithm of the light.
_UNLIKE = np.array([1e-3, 0.03])


@dataclass(frozen=True)
class Daily:
    """Each day's ratio, at the record's mean weather."""

    ratio: pd.Series
    weather: Array
    """Each day's temperature and logarithm of the light, about their means."""
    covariance: Array
    """Of the ratio's relative slopes against those."""


def paired(
    own: pd.DatetimeIndex, other: pd.DatetimeIndex
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The places of the sweeps that are each other's nearest, and close enough in time."""
    if own.empty or other.empty:
        return np.array([], np.intp), np.array([], np.intp)
    a, b = (np.asarray((x - own[0]).total_seconds()) for x in (own, other))

    def nearest(among: Array, to: Array) -> NDArray[np.intp]:
        return np.searchsorted((among[1:] + among[:-1]) / 2, to)

    partners = nearest(b, a)
    mutual = nearest(a, b)[partners] == np.arange(len(a))
    places = np.flatnonzero(mutual & (np.abs(b[partners] - a) <= LONGEST_WAIT))
    return places, partners[places]


def agreeing(ratio: pd.Series) -> Mask:
    """False where a cloud's edge, shade or snow met one of the two and not the other."""
    days, logs = days_of(ratio), pd.Series(np.log(ratio.to_numpy()))
    daily = logs.groupby(days).median()
    within = logs.to_numpy() - daily.reindex(days).to_numpy()
    # A median follows a step, so the days after a cleaning stay.
    apart = daily - daily.rolling(7, center=True, min_periods=1).median()
    usual = apart.abs() <= np.fmax(6 * day_to_day(daily), 0.02)
    steady = np.abs(within) <= max(4 * robust_sd(within), 0.005)
    return np.asarray(steady & usual.reindex(days).to_numpy())


def daily_ratio(
    ratio: pd.Series, light: pd.Series, temperature: pd.Series, *, linear: bool
) -> Daily:
    """Means weighted by `light`, less what still follows it and the `temperature` [°C].

    Temperature coefficients are never exact, and the seasons would turn the error into a trend.
    It is found from one day to the next, where neither ageing nor dirt can pass for it.

    A `linear` parameter, as Isc is, follows the light alike in any cell. What its ratio does with
    the light is the sun's angle on the dirt, so that stays in, and counts as an uncertainty.
    """
    daily = by_day(ratio, light)
    columns = temperature.fillna(temperature.mean()).fillna(0), light.transform(np.log)
    weather = np.column_stack([by_day(each, light) for each in columns])
    weather -= weather.mean(axis=0)
    if len(daily) < FEWEST_DAYS:
        return Daily(daily, weather, np.diag(_UNLIKE**2))
    steps, changes = np.diff(np.log(daily.to_numpy())), np.diff(weather, axis=0)
    steps, changes = steps - np.median(steps), changes - changes.mean(axis=0)
    slopes = np.zeros(2)
    for _ in range(3):
        misses = steps - changes @ slopes
        noise = max(robust_sd(misses) if len(steps) >= 20 else misses.std(ddof=3), 1e-6)
        calm = np.abs(misses) <= 4 * noise
        # Neighbouring steps share a day, which makes them worth two thirds as much.
        weighted = changes[calm].T / (1.5 * noise**2)
        covariance = np.linalg.inv(weighted @ changes[calm] + np.diag(_UNLIKE**-2))
        slopes = covariance @ weighted @ steps[calm]
    if linear:
        covariance[1, 1] += slopes[1] ** 2 / 2
        slopes[1] = 0
    return Daily(daily / np.exp(weather @ slopes), weather, covariance)


def relative_rate(daily: Daily, breaks: Sequence[pd.Timestamp] = ()) -> tuple[Estimate, float]:
    """The slope in %/year of the first value, and that value. Each of `breaks` starts a level."""
    ratio, times = daily.ratio, times_of(daily.ratio)
    years, values = years_since(times[0], ratio), ratio.to_numpy()
    levels = np.unique(spell_numbers(breaks, times), False, True)[1]
    design = np.column_stack([years, np.eye(levels[-1] + 1)[levels]])
    if len(values) - levels[-1] < FEWEST_DAYS:
        raise Unanswerable(f"a rate takes {FEWEST_DAYS} days with pairs of sweeps")
    solver = np.linalg.pinv(design)
    slope, first = (solver @ values)[:2]
    if first <= 0:
        raise Unanswerable("the ratio changes too much for a straight line to describe it")
    scatter = margin(years, values, design, solver[0])
    if len(values) >= 2 * _PARTS and not levels[-1]:
        # `margin` allows only for errors that last under a twelfth of the record.
        when, means = (
            np.array([x.mean() for x in np.array_split(each, _PARTS)]) for each in (years, values)
        )
        variance = np.polyfit(when, means, 1, cov=True)[1][0, 0]
        scatter = max(scatter, student(_PARTS - 2) * np.sqrt(variance))
    drift = solver[0] @ daily.weather
    unlike = 2 * np.sqrt(drift @ daily.covariance @ drift)
    return around(100 * slope / first, 100 * np.hypot(scatter / first, unlike)), float(first)


def edge_value(ratio: pd.Series, day: pd.Timestamp, breaks: Sequence[pd.Timestamp]) -> Estimate:
    """The daily ratio on one of its days, from a line through the week about it."""
    times = times_of(ratio)
    alike = spell_numbers(breaks, times) == spell_numbers(breaks, pd.DatetimeIndex([day]))
    near = ratio[alike & (times > day - _EDGE) & (times < day + _EDGE)]
    noise, factor = day_to_day(ratio), student(max(2 * (len(ratio) - 1) / 3, 1))
    if len(near) < 4:
        return around(ratio[day], factor * noise)
    design = np.column_stack([np.ones(len(near)), years_since(day, near)])
    solver, values = np.linalg.pinv(design), near.to_numpy()
    own = (values - design @ solver @ values).std(ddof=2)
    # No narrower than one day's error, since neighbouring days err alike.
    return around(solver[0] @ values, factor * max(noise, own))


def share_of(value: Estimate, base: Estimate) -> Estimate:
    """One over the other, in %."""
    if value.value is None or not base.value:
        return Estimate()
    share = value.value / base.value
    spread = np.hypot(margin_of(value), share * margin_of(base)) / base.value
    return around(100 * share, None if value.high is None else 100 * spread)


def largest_jump(ratio: pd.Series) -> tuple[pd.Timestamp, float] | None:
    """The day and size [%] of a sudden, lasting change, if there is one."""
    if len(ratio) < 10:
        return None
    logs = ratio.transform(np.log)
    steps = logs.diff()
    logs -= steps.median() * np.arange(len(logs))
    before = logs.rolling(3).median()
    jumps = before.shift(-2) - before.shift(1)
    sizes = np.minimum(jumps.abs(), 2 * steps.abs()).fillna(0).to_numpy()
    place = int(sizes.argmax())
    if sizes[place] < max(0.01, 8 * day_to_day(logs)):
        return None
    return times_of(ratio)[place], float(100 * np.expm1(jumps.iloc[place]))
