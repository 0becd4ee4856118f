"""Means of outdoor values, whose intervals count days and never sweeps."""

import numpy as np
import pandas as pd

from processing.trends.field.surface import Days, around
from processing.trends.filters import robust_sd
from processing.trends.noise import redundancy, student
from processing.trends.projection import Estimate
from processing.trends.timeline import by_day, days_of, times_of
from processing.trends.types import Array

PERIODS = {"hour": "h", "day": "D", "week": "W", "month": "M"}
_UNDATED_RUNS = 30


def day_numbers(samples: pd.Series | pd.DataFrame) -> Days:
    """Undated samples are taken in runs, each of which counts as a day."""
    if times_of(samples).hasnans:
        return np.arange(len(samples)) * min(len(samples), _UNDATED_RUNS) // len(samples)
    return days_of(samples).astype("M8[D]").view(np.int64)


def fitting_period(samples: pd.Series | pd.DataFrame) -> str:
    """The one that cuts the record into enough points for a chart."""
    days = np.ptp(day_numbers(samples))
    return "hour" if days < 3 else "day" if days <= 62 else "week" if days <= 400 else "month"


def mean_of_days(values: pd.Series, weights: pd.Series) -> Estimate:
    """The weighted mean. Under four days, each day counts as one sweep."""
    known = values.notna().to_numpy()
    x, w = values.to_numpy()[known], weights.to_numpy()[known]
    if not len(x):
        return Estimate()
    mean = float(np.average(x, weights=w))
    if len(x) < 2:
        return Estimate(mean)
    places = np.unique(day_numbers(values[known]), return_inverse=True)[1]
    pulls = np.bincount(places, w * (x - mean)) / w.sum()
    if (count := len(pulls)) < 4:
        variance = np.average((x - mean) ** 2, weights=w) * len(x) / (len(x) - 1) / count
        return around(mean, student(len(x) - 1) * np.sqrt(variance))
    return around(mean, _margin(pulls))


def _margin(pulls: Array) -> float:
    """Of a mean, from each day's pull on it: the wider by neighbouring days and by long parts."""
    count = len(pulls)
    # `redundancy` allows for a fitted line, which overstates the likeness of a handful of days.
    alike = min(redundancy(pulls), count / 3)
    margin = student(count - 1) * np.sqrt(pulls @ pulls * count / (count - 1) * alike)
    if count >= 12:
        parts = np.array([x.sum() for x in np.array_split(pulls, 6)])
        margin = max(margin, student(5) * np.sqrt(parts @ parts * 6 / 5))
    return float(margin)


def day_to_day(daily: pd.Series) -> float:
    """The standard deviation of one day's error, whatever the trend; NaN under three days."""
    steps = np.diff(daily.to_numpy())
    if len(steps) < 2:
        return np.nan
    return float((robust_sd(steps) if len(steps) >= 20 else np.sqrt(np.mean(steps**2))) / 2**0.5)


def starts_of(samples: pd.Series | pd.DataFrame, period: str) -> pd.DatetimeIndex:
    """When each sample's period began. A week begins on Monday."""
    return times_of(samples).to_period(PERIODS[period]).start_time


def course(values: pd.Series, weights: pd.Series, period: str) -> dict[pd.Timestamp, Estimate]:
    """The mean of each period by its start, with an interval from the scatter between days.

    An hour has no interval, and nor has any period of a record under three days.
    """
    known = values.notna().to_numpy()
    if not known.any() or times_of(values).hasnans:
        return {}
    values, weights = values[known], weights[known]
    if period == "hour":
        hours = starts_of(values, period)
        means = (values * weights).groupby(hours).sum() / weights.groupby(hours).sum()
        return dict(zip(times_of(means), map(Estimate, means.tolist()), strict=True))
    daily, light = by_day(values, weights), weights.groupby(days_of(weights)).sum().to_numpy()
    usual, factor = day_to_day(daily), student(max(2 * (len(daily) - 1) / 3, 1))
    starts = starts_of(daily, period)
    cuts = np.unique(starts, return_index=True)[1]
    found = {}
    for start, x, w in zip(
        starts[cuts], np.split(daily.to_numpy(), cuts[1:]), np.split(light, cuts[1:]), strict=True
    ):
        mean, shares = float(np.average(x, weights=w)), w / w.sum()
        margin = factor * usual * np.linalg.norm(shares)
        if len(x) >= 4:
            margin = max(margin, _margin(shares * (x - mean)))
        found[start] = around(mean, float(margin))
    return found
