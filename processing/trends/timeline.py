"""Time in a record: its length, its days, and how long each sample stands for."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from processing.trends.types import Array, Unanswerable

DAY = pd.Timedelta(days=1)
YEAR = 365.25 * DAY
HOUR = pd.Timedelta(hours=1)

# Two years of data may still begin or end with a few dark or idle days.
_SHORTEST = 720 * DAY


def times_of(data: pd.Series | pd.DataFrame) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(data.index)


def spell_numbers(starts: Iterable[pd.Timestamp], times: pd.DatetimeIndex) -> NDArray[np.intp]:
    """For each time, how many of `starts` have come by then."""
    # pandas will not look for a sweep's milliseconds among dates that it holds in whole seconds.
    return np.asarray(pd.DatetimeIndex(sorted(starts)).as_unit("us").searchsorted(times, "right"))


def days_of(data: pd.Series | pd.DataFrame) -> NDArray[np.datetime64]:
    """Each sample's midnight. An index takes longer to round, and more memory to group by."""
    times = times_of(data).tz_localize(None)
    stamps = times.to_numpy()
    day = np.timedelta64(1, "D") // np.timedelta64(1, times.unit)
    midnights = (stamps.view(np.int64) // day * day).view(stamps.dtype)
    return np.where(times.isna(), stamps, midnights) if times.hasnans else midnights


def years_since(start: pd.Timestamp, data: pd.Series | pd.DataFrame) -> Array:
    return np.asarray((times_of(data) - start) / YEAR, dtype=float)


def length(data: pd.Series | pd.DataFrame) -> pd.Timedelta:
    """From the first day to the end of the time that the last one stands for."""
    days = pd.DatetimeIndex(pd.unique(days_of(data)))
    if len(days) < 2:
        return len(days) * DAY
    return days[-1] - days[0] + min(days_apart(days), 31) * DAY


def days_apart(days: pd.DatetimeIndex) -> int:
    """The usual step from one of these distinct days to the next."""
    return round(float(np.median((days[1:] - days[:-1]).days))) if len(days) > 1 else 1


def has_two_years(data: pd.Series | pd.DataFrame) -> bool:
    return length(data) >= _SHORTEST


def require_two_years(data: pd.Series | pd.DataFrame) -> None:
    if not has_two_years(data):
        days = length(data).days
        raise Unanswerable(
            f"the record is too short: {days} day{'s' * (days != 1)}, and it takes two years "
            "to tell a trend from the seasons"
        )


def grouped(
    values: pd.Series, keys: NDArray[np.generic] | pd.Index | Sequence[Hashable], how: str = "mean"
) -> pd.Series:
    """Each group's `how`, dated at the mean time of its members."""
    times, labels = times_of(values), np.asarray(keys)
    days = pd.Series((times - times[0]) / DAY).groupby(labels).mean()
    index = times[0] + pd.to_timedelta((days.to_numpy() * 86_400).round(), unit="s")
    return pd.Series(values.groupby(labels).agg(how).to_numpy(), index)


def by_week(values: pd.Series, how: str = "mean") -> pd.Series:
    return grouped(values, week_numbers(values), how)


def week_numbers(values: pd.Series) -> NDArray[np.int64]:
    days = days_of(values)
    return np.asarray((days - days[0]) // np.timedelta64(7, "D"))


def month_numbers(data: pd.Series | pd.DataFrame) -> NDArray[np.int64]:
    return times_of(data).to_numpy().astype("M8[M]").view(np.int64) + 1970 * 12


def by_day(values: pd.Series, weights: pd.Series | None = None) -> pd.Series:
    """Each day's mean, dated at its midnight."""
    days = days_of(values)
    if weights is None:
        return values.groupby(days).mean()
    return (values * weights).groupby(days).sum() / weights.groupby(days).sum()


def hours_each(data: pd.Series | pd.DataFrame) -> Array:
    """The hours for which each sample stands. A gap counts for nothing, and the pace may change."""
    times = times_of(data)
    if len(times) < 2:
        return np.ones(len(times))
    gaps = np.asarray((times[1:] - times[:-1]) / HOUR, dtype=float)
    # The lower quartile, because with few samples a day many of the gaps are nights.
    spacing = pd.Series(gaps).where(gaps > 1 / 3600)
    usual = spacing.rolling(201, center=True, min_periods=1).quantile(0.25).fillna(0).to_numpy()
    gaps = np.where(gaps <= np.minimum(2.5 * usual, np.maximum(usual, 3)), gaps, usual)
    return np.asarray((np.append(gaps, gaps[-1]) + np.append(gaps[0], gaps)) / 2)


def solar_offset(output: pd.Series) -> pd.Timedelta:
    """The whole hours to add to UTC so that a day's `output` peaks at noon."""
    times = times_of(output)
    turn = 2 * np.pi * np.asarray((times - times.normalize()) / DAY, dtype=float)
    noon = np.angle(np.sum(output.to_numpy() * np.exp(1j * turn))) / (2 * np.pi) * 24 % 24
    return round(12 - float(noon)) * HOUR if len(times) else 0 * HOUR


def interpolated(log: pd.Series, times: pd.DatetimeIndex, longest_gap: pd.Timedelta) -> Array:
    """A log's values at other times; NaN where its readings either side are too far apart."""
    if log.empty:
        return np.full(len(times), np.nan)
    origin = times_of(log)[0]
    known, wanted = (np.asarray((t - origin) / HOUR, dtype=float) for t in (times_of(log), times))
    after = known.searchsorted(wanted).clip(0, len(known) - 1)
    before = (after - 1).clip(0)
    between = (known[before] <= wanted) & (wanted <= known[after])
    close = known[after] - known[before] <= longest_gap / HOUR + 1e-3
    same = np.minimum(abs(known[after] - wanted), abs(known[before] - wanted)) < 30 / 3600
    return np.where(same | (between & close), np.interp(wanted, known, log.to_numpy()), np.nan)
