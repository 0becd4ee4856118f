"""Rates from power alone: `monthly-pr` and `monthly-pi`, `energy` and `pvusa`."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from processing.trends.noise import margin
from processing.trends.seasons import monthly_design, seasonal_design, seasonal_line
from processing.trends.timeline import (
    days_of,
    grouped,
    hours_each,
    month_numbers,
    times_of,
    years_since,
)
from processing.trends.types import Array, Trend, Unanswerable

PVUSA_CONDITIONS = {"poa_global": 1000.0, "temp_air": 20.0, "wind_speed": 1.0}

_FEWEST_MONTHS = 3
_BEST = 0.9
_FEWEST_TO_RATE = 10
_WORST_RATING = 0.03
# The standard error of a median over that of a mean, for normal errors.
_MEDIAN_COST = np.sqrt(np.pi / 2)


def steady_months(latitude: float | None) -> tuple[int, ...]:
    """The Arizona study's April to October, or the same season south of the equator."""
    shift = 6 if latitude is not None and latitude < 0 else 0
    return tuple((month + shift) % 12 + 1 for month in range(3, 10))


def month_by_month(daily: pd.Series, start: pd.Timestamp, months: Collection[int]) -> Trend:
    """The mean of one slope for each of `months`, through its medians (the Arizona study)."""
    daily = _in_full_months(daily[times_of(daily).month.isin(months)], 1 / 3)
    medians, month = _repeated(daily, min(_FEWEST_MONTHS, len(set(months))))
    years, values = years_since(start, medians), medians.to_numpy()
    weights, levels = np.zeros(len(values)), np.zeros(len(values))
    for each in np.unique(month):
        own = month == each
        centred = years[own] - years[own].mean()
        weights[own] = centred / (centred @ centred) / len(set(month))
        levels[own] = np.polyfit(years[own], values[own], 1)[1]
    relative = values / levels
    width = margin(years, relative, monthly_design(years, month), weights)
    return Trend.of(float(weights @ relative), width, float(levels.min() > 0), medians / levels)


def daily_energy(power: pd.Series) -> pd.Series:
    """Wh a day from power [W]."""
    return (power * hours_each(power)).groupby(days_of(power)).sum()


def best_days(energy: pd.Series, start: pd.Timestamp) -> Trend:
    """A rate from daily energy with no weather. The Arizona study has the idea; the steps are ours.

    The best days of a month are its clear ones, whose light is much the same every year. Days are
    divided by the yearly course of such days, a month is its 90th percentile (which, unlike its
    maximum, does not grow with the number of days), and the rate is the median slope between any
    two years' values for the same month.
    """
    energy = _in_full_months(energy, 1 / 2)
    design = seasonal_design(years_since(start, energy))
    logs, trust = np.log(energy.to_numpy()), np.ones(len(energy))
    for _ in range(20):
        # Expectile regression: days above the curve pull far harder than days below it.
        fitted = np.linalg.lstsq(design * trust[:, None], logs * trust, rcond=1e-9)[0]
        trust = np.where(logs > design @ fitted, 1.0, 0.05)
    clearness = energy / np.exp(design[:, 1:] @ fitted[1:])
    best = clearness.groupby(month_numbers(clearness)).transform("quantile", _BEST)
    months, month = _repeated(best, _FEWEST_MONTHS)
    years, values = years_since(start, months), months.to_numpy()
    earlier, later = np.nonzero(np.triu(month[:, None] == month, 1))
    slope = float(np.median((values[later] - values[earlier]) / (years[later] - years[earlier])))
    design = monthly_design(years, month)
    width = _MEDIAN_COST * margin(years, values, design, np.linalg.pinv(design)[0])
    return Trend.of(slope, width, float(np.median(values - slope * years)), months)


def pvusa_ratings(samples: pd.DataFrame) -> pd.DataFrame:
    """Each month's `rating` [W] at 1000 W/m², 20 °C and 1 m/s, with its standard `error`.

    P = G·(a1 + a2·G + a3·T_air + a4·wind), as Medjoudj, Medjoudj and Aissani use it. A column that
    is empty or does not vary has no term.
    """
    rows, times = {}, times_of(samples)
    conditions = samples[list(PVUSA_CONDITIONS)].to_numpy() - list(PVUSA_CONDITIONS.values())
    lights, powers = samples["poa_global"].to_numpy() / 1000, samples["p_mp"].to_numpy()
    starts = np.flatnonzero(np.diff(month_numbers(samples))) + 1
    for month in map(slice, [0, *starts], [*starts, None]):
        power, terms = powers[month], conditions[month]
        if len(power) < _FEWEST_TO_RATE:
            continue
        terms = terms[:, terms.std(axis=0) > 1e-6]
        design = lights[month, None] * np.column_stack([np.ones(len(power)), terms])
        if np.linalg.matrix_rank(design) < design.shape[1]:
            continue
        solver = np.linalg.pinv(design)
        fitted = solver @ power
        scatter = np.sum((power - design @ fitted) ** 2) / (len(power) - design.shape[1])
        rows[times[month].mean()] = fitted[0], np.sqrt(scatter * solver[0] @ solver[0])
    return pd.DataFrame(list(rows.values()), pd.DatetimeIndex(list(rows)), ["rating", "error"])


def pvusa(samples: pd.DataFrame, start: pd.Timestamp) -> Trend:
    """The trend of the monthly ratings. A month far from the rated conditions counts less."""
    months = pvusa_ratings(samples)
    months = months[months["error"] < _WORST_RATING * months["rating"]]
    if months.empty:
        raise Unanswerable(f"no month has {_FEWEST_TO_RATE} bright samples that fix its rating")
    floor = max(months["error"].median(), 1e-3 * months["rating"].median())
    trust = 1 / (1 + (months["error"].to_numpy(dtype=float) / floor) ** 2)
    return seasonal_line(months["rating"], start, trust)


def _in_full_months(daily: pd.Series, share: float) -> pd.Series:
    """Leave out months with less than this share of the usual number of days."""
    counts = daily.groupby(month_numbers(daily)).transform("size")
    if daily.empty:
        raise Unanswerable("no day of the chosen months passes the filters")
    return daily.iloc[np.flatnonzero(counts >= share * counts.median())]


def _repeated(daily: pd.Series, fewest: int) -> tuple[pd.Series, Array]:
    """The medians of the months that recur in another year, and which month of the year each is."""
    numbers = month_numbers(daily)
    month = pd.Series(np.unique(numbers) % 12)
    recurs = month.duplicated(keep=False).to_numpy()
    if (count := month[recurs].nunique()) < fewest:
        raise Unanswerable(f"only {count} of the months used have data in two years or more")
    return grouped(daily, numbers, "median")[recurs], month[recurs].to_numpy(dtype=float)
