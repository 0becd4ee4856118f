"""Energy that was metered over intervals, and the weather of the same intervals.

A table of intervals is indexed by their middles, and has their mean `power` and `duration` [s].
"""

import numpy as np
import pandas as pd

from processing.trends.timeline import DAY, HOUR, days_of, interpolated, solar_offset, times_of
from processing.trends.types import Array

_LONGEST_BRIEF = 3 * 3600.0  # s, up to which an interval's mean power stands for a moment's
_DAILY = 20 * HOUR
_SECOND = pd.Timedelta(seconds=1)
_MOST_STEPS = 60
_WHOLE = 0.97
_SAMPLE = 4000


def regular(intervals: pd.DataFrame) -> pd.DataFrame:
    """Without a meter's gaps, and either all brief or all long: a change-over would be a step."""
    duration = intervals["duration"]
    usual = duration.rolling(15, center=True, min_periods=1).median()
    intervals = intervals[duration <= 1.5 * usual]
    brief = intervals["duration"] <= _LONGEST_BRIEF
    hours, days = intervals[brief], intervals[~brief]
    if days["duration"].sum() < 0.1 * 86400 * len(np.unique(days_of(hours))) or days.empty:
        return hours
    if hours.empty:
        return days
    offset = solar_offset(hours["power"])
    energy = (hours["power"] * hours["duration"]).groupby((times_of(hours) + offset).normalize())
    whole = energy.size() >= 0.8 * energy.size().rolling(15, center=True, min_periods=1).median()
    more = pd.DataFrame({"power": energy.sum()[whole] / 86400, "duration": 86400.0})
    return pd.concat([days, more.set_axis(times_of(more) + (DAY / 2 - offset))]).sort_index()


def is_long(intervals: pd.DataFrame) -> bool:
    return bool(intervals["duration"].median() > _LONGEST_BRIEF)


def pace_of(log: pd.Series) -> pd.Timedelta:
    return pd.Timedelta(np.median(np.diff(times_of(log).to_numpy()))) if len(log) > 1 else HOUR


def is_daily(log: pd.Series) -> bool:
    return pace_of(log) >= _DAILY


def means_over(log: pd.Series, intervals: pd.DataFrame) -> Array:
    """A log's mean over each brief interval; NaN where it does not cover one.

    A daily log holds each day's mean, dated at the day's middle.
    """
    pace, middles = pace_of(log), times_of(intervals)
    if pace >= _DAILY:
        log = log[~log.index.duplicated()]
        return log.reindex(middles, method="nearest", tolerance=0.55 * pace).to_numpy()
    duration = pd.to_timedelta(intervals["duration"].to_numpy(), unit="s")
    steps = int(
        np.clip(round(intervals["duration"].median() / max(pace / _SECOND, 1)), 1, _MOST_STEPS)
    )
    total, count = np.zeros((2, len(middles)))
    for step in range(steps):
        times = middles + duration * ((step + 0.5) / steps - 0.5)
        values = interpolated(log, times, min(max(1.5 * pace, HOUR / 4), 3 * HOUR))
        total, count = total + np.nan_to_num(values), count + ~np.isnan(values)
    return np.where(count >= 0.9 * steps, total / count.clip(1), np.nan)


def hours_of(intervals: pd.DataFrame) -> pd.DataFrame:
    """Long intervals cut into about hours, each with its `interval`'s place and its `share`."""
    duration = intervals["duration"].to_numpy()
    counts = np.round(duration / 3600).astype(int).clip(1)
    own = np.repeat(np.arange(len(counts)), counts)
    place = (np.arange(len(own)) - (counts.cumsum() - counts)[own] + 0.5) / counts[own] - 0.5
    times = times_of(intervals)[own] + pd.to_timedelta((place * duration[own]).round(), unit="s")
    columns = {"interval": own, "share": 1 / counts[own], "duration": (duration / counts)[own]}
    return pd.DataFrame(columns, times)


def summed(hours: pd.DataFrame, values: Array | pd.Series, count: int) -> Array:
    """Each of `count` intervals' mean over its `hours_of`, with nothing for NaN."""
    weights = np.nan_to_num(values) * hours["share"].to_numpy()
    return np.asarray(np.bincount(hours["interval"], weights, count), dtype=float)


def is_whole(hours: pd.DataFrame, light: Array, count: int) -> np.ndarray:
    """Which intervals lack next to none of their usual light. Nights may be absent or zero."""
    times, lit = times_of(hours), light > 0
    has_light = summed(hours, lit.astype(float), count) > 0
    seen = pd.Series(np.where(has_light[hours["interval"]], np.nan_to_num(light), np.nan))
    usual = seen.groupby([times.month, times.hour]).transform("median").to_numpy()
    return has_light & (summed(hours, usual * lit, count) >= _WHOLE * summed(hours, usual, count))


def best_shift(intervals: pd.DataFrame, light: pd.Series) -> pd.Timedelta:
    """How much later than the energy its `light` is stamped: nothing, unless that is clear.

    Only the quick changes that clouds make are compared, since the plane's azimuth moves the slow.
    """
    long, times = is_long(intervals), times_of(intervals)
    some = intervals[(intervals["power"] > 0) & (times >= times_of(light).min())]
    some = some.iloc[: _SAMPLE // 8 if long else _SAMPLE]
    if len(some) < 50:
        return 0 * HOUR
    whole, pace = some["duration"].median() * _SECOND, pace_of(light)
    shifts = {sign * x for sign in (-1, 1) for x in (whole / 2, whole, pace / 2)}
    if long:
        # The last is for dates that were read as those of UTC.
        shifts = {-DAY, DAY, -solar_offset(light)}
    parts = hours_of(some) if long else some

    def misfit(shift: pd.Timedelta) -> float:
        values = means_over(light, parts.set_axis(parts.index + shift))
        values = summed(parts, values, len(some)) if long else values
        changes = pd.DataFrame({"light": values, "power": some["power"]}).diff().diff()
        return float(np.nan_to_num(1 - changes.corr(min_periods=30).to_numpy()[0, 1], nan=1))

    misfits = {shift: misfit(shift) for shift in sorted(shifts)}
    best = min(misfits, key=misfits.__getitem__)
    return best if misfits[best] < min(misfit(0 * HOUR) / 2, 0.4) else 0 * HOUR
