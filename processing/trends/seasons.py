"""Telling a trend from the seasons."""

import numpy as np
import pandas as pd

from processing.trends.noise import margin
from processing.trends.timeline import YEAR, grouped, times_of, years_since
from processing.trends.types import Array, Trend, Unanswerable

_FEWEST_POINTS = 8
_FEWEST_MONTHS = 4


def seasonal_design(years: Array, rows: slice = slice(None)) -> Array:
    """Columns for time, a level, and as many yearly harmonics as the points can bear."""
    harmonics, years = min(1 + len(years) // 24, 3), years[rows]
    turns = [np.exp(2j * np.pi * years)]
    while len(turns) < harmonics:
        turns.append(turns[-1] * turns[0])
    waves = [turn.real for turn in turns] + [turn.imag for turn in turns]
    return np.array([years, np.ones_like(years), *waves]).T


def monthly_design(years: Array, months: Array) -> Array:
    """Columns for time, and a level for each month of the year."""
    return np.column_stack([years, months[:, None] == np.unique(months)])


def slope_weights(design: Array, trust: Array | None = None) -> Array:
    """The weights that give the first column's least-squares coefficient."""
    root = np.ones(len(design)) if trust is None else np.sqrt(trust)
    time, others = design[:, 0] * root, design[:, 1:] * root[:, None]
    own = time - others @ np.linalg.lstsq(others, time, rcond=1e-9)[0]
    # With seasons seen only once, next to nothing of time is left that they cannot mimic.
    if own @ own < 0.1**2 * (root @ root):
        raise Unanswerable("too few of the samples that pass the filters are a year apart")
    return np.asarray(own * root / (own @ own))


def seasonal_line(points: pd.Series, start: pd.Timestamp, trust: Array | None = None) -> Trend:
    """A least-squares line fitted together with a yearly cycle.

    A line alone takes part of the cycle for a trend even over whole years: up to 0.15 %/year from
    a swing of ±2 % over five. `trust` weights the points.
    """
    if len(points) < _FEWEST_POINTS:
        raise Unanswerable(f"too few weeks or months pass the filters: {len(points)}")
    years, values = years_since(start, points), points.to_numpy()
    design = seasonal_design(years)
    weights = slope_weights(design, trust)
    slope = float(weights @ values)
    initial = float(np.average(values - slope * years, weights=trust))
    return Trend.of(slope, margin(years, values, design, weights), initial, points)


def without_seasons(points: pd.Series) -> pd.Series:
    """The points divided by their yearly cycle. Whatever trend they have stays in them."""
    years = years_since(times_of(points)[0], points)
    design = seasonal_design(years)
    # An early loss must not be taken for a season.
    bend = np.exp(-years / 0.5)
    fitted = np.linalg.lstsq(np.column_stack([design, bend]), np.log(points), rcond=1e-9)[0]
    cycle = design[:, 2:] @ fitted[2:-1]
    return points.div(np.exp(cycle - cycle.mean()))


def level_without_seasons(points: pd.Series) -> pd.Series:
    """`without_seasons`, at the level of a whole year wherever in the cycle the record ends."""
    flat = without_seasons(points)
    design = seasonal_design(years_since(times_of(points)[0], points))
    return flat.mul(np.exp(np.linalg.lstsq(design, np.log(points / flat), rcond=1e-9)[0][1]))


def twelfths(daily: pd.Series) -> tuple[pd.Series, Array]:
    """Means over twelfths of a year from the first day, and their numbers.

    Unlike calendar months, these make whole years wherever the record begins.
    """
    numbers = np.floor(12 * years_since(times_of(daily)[0], daily))
    return grouped(daily, numbers), np.unique(numbers)


def annual_means(monthly: pd.Series, numbers: Array) -> tuple[pd.Series, Array]:
    """Each year's mean from `twelfths`, and the matrix that makes the means from the months.

    A year and a season are fitted to each month, so a year that lacks its winter is not thereby
    better than the others. A year with under four months to compare is left out.
    """
    year, month = np.divmod(numbers, 12)
    repeated = np.array([(month == each).sum() > 1 for each in month])
    years = np.array([y for y in np.unique(year) if repeated[year == y].sum() >= _FEWEST_MONTHS])
    used = repeated & np.isin(year, years)
    months = np.unique(month[used])
    design = np.column_stack([year[:, None] == years, month[:, None] == months]) * used[:, None]
    if len(years) < 2 or np.linalg.matrix_rank(design) < len(years) + len(months) - 1:
        raise Unanswerable("fewer than two years have four of the same months to compare")
    solver = np.linalg.pinv(design.astype(float), rcond=1e-9)
    matrix = solver[: len(years)] + solver[len(years) :].mean(axis=0)
    first = times_of(monthly)[0]
    middles = first + pd.to_timedelta(matrix @ years_since(first, monthly) * YEAR.value).round("s")
    return pd.Series(matrix @ monthly.to_numpy(), middles), matrix
