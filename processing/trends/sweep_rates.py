"""The studies' rates for one corrected I-V parameter: `weekly`, `near-stc` and `annual-pr`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from processing.trends.distribution import Distribution
from processing.trends.noise import margin
from processing.trends.seasons import (
    annual_means,
    monthly_design,
    seasonal_design,
    seasonal_line,
    slope_weights,
    twelfths,
)
from processing.trends.timeline import by_day, by_week, times_of, years_since
from processing.trends.types import Mask, Trend, Unanswerable

_FEWEST_DAYS = 3


def weekly(values: pd.Series, start: pd.Timestamp, how: str = "mean") -> Trend:
    """A line through weekly means (Smith, Jordan and Kurtz 2012), fitted with the seasons."""
    return seasonal_line(by_week(values, how), start)


def type_a(values: pd.Series, start: pd.Timestamp, how: str = "mean") -> tuple[float, float]:
    """That study's own rate and standard uncertainty [%/year], from a line alone.

    The uncertainty is propagated from the standard errors of slope and intercept. It takes the
    weeks as independent, which makes it too small.
    """
    means = by_week(values, how)
    (slope, level), spread = np.polyfit(years_since(start, means), means.to_numpy(), 1, cov=True)
    variance = spread[0, 0] / level**2 + spread[1, 1] * slope**2 / level**4
    return float(100 * slope / level), float(100 * np.sqrt(variance))


def within_sigmas(values: pd.Series, sigmas: float) -> Mask:
    """The Agder study's screen, applied about a line: about the mean it would trim the loss."""
    if len(values) < 3:
        return np.ones(len(values), dtype=bool)
    years = years_since(times_of(values)[0], values)
    design = np.column_stack([years, np.ones_like(years)])
    residuals = values.to_numpy() - design @ np.linalg.lstsq(design, values.to_numpy())[0]
    return np.asarray(np.abs(residuals) <= sigmas * residuals.std() + 1e-9 * values.mean())


def near_stc(values: pd.Series, start: pd.Timestamp) -> Trend:
    """The first year's daily means against the last year's (the Agder study).

    The study divides by its five calendar years. This divides by the time between the two
    samples, which is a year less.
    """
    daily = by_day(values)
    years, means = years_since(start, daily), daily.to_numpy()
    middle = (years[0] + years[-1]) / 2
    first, last = years < min(years[0] + 1, middle), years > max(years[-1] - 1, middle)
    if min(first.sum(), last.sum()) < _FEWEST_DAYS:
        raise Unanswerable(
            f"it needs {_FEWEST_DAYS} days near STC in the first year and in the last, "
            f"and has {first.sum()} and {last.sum()}"
        )
    weights = last / last.sum() - first / first.sum()
    apart = weights @ years
    if apart < 0.75:
        raise Unanswerable("the days near STC are less than a year apart")
    weights /= apart
    slope = weights @ means
    design = seasonal_design(years)
    if len(years) < 24:
        design = design[:, :2]
    # The two samples seldom fall in quite the same seasons, and the method does not allow for it.
    seasonal = abs(slope - slope_weights(design) @ means)
    width = margin(years, means, design, weights)
    initial = float(np.mean((means - slope * years)[first]))
    trend = Trend.of(slope, float(np.hypot(width, seasonal)), initial, daily)
    return replace(trend, ends=(Distribution.of(daily[first]), Distribution.of(daily[last])))


def annual(values: pd.Series, start: pd.Timestamp) -> Trend:
    """Daily, then monthly, then annual means, and a line through those (the Agder study)."""
    monthly, numbers = twelfths(by_day(values))
    means, matrix = annual_means(monthly, numbers)
    middles = years_since(start, means)
    centred = middles - middles.mean()
    weights = centred / (centred @ centred) @ matrix
    years = years_since(start, monthly)
    slope = weights @ monthly.to_numpy()
    width = margin(years, monthly.to_numpy(), monthly_design(years, numbers % 12), weights)
    return Trend.of(slope, width, float(means.mean() - slope * middles.mean()), means)
