"""A year's sums from weather with gaps, of one year or several."""

import numpy as np
import pandas as pd

from processing.trends.timeline import HOUR, days_of, solar_offset, times_of
from processing.trends.types import Array, Unanswerable

_LONGEST_GAP = 3.01  # hours
_SHORTEST_DAY = 3.0  # hours
_FEWEST_DAYS = 5
_DAYS_OF_MONTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def hours_a_year(light: pd.Series) -> Array:
    """For each sample of irradiance, the hours of a year that it stands for.

    Each calendar month is the mean of its whole days; the samples of other days get no hours.
    The reason for declining reads on from the name of the weather.
    """
    if len(light) < 2:
        raise Unanswerable("has no dated irradiance")
    light = light.set_axis(times_of(light) + solar_offset(light))
    times, days = times_of(light), days_of(light)
    gaps = np.asarray((times[1:] - times[:-1]) / HOUR, dtype=float)
    close = gaps <= _LONGEST_GAP
    if not close.any():
        raise Unanswerable("has samples more than three hours apart")
    gaps = np.where(close, gaps, np.median(gaps[close]))
    hours = pd.Series((np.append(gaps, gaps[-1]) + np.append(gaps[0], gaps)) / 2)
    covered = hours.groupby(days).sum()
    months = times_of(covered).month
    fullest = covered.groupby(months).transform("quantile", 0.9)
    whole = covered >= np.maximum(0.7 * fullest, _SHORTEST_DAY)
    counts = np.bincount(months[whole], minlength=13)[1:]
    if (enough := int((counts >= _FEWEST_DAYS).sum())) < 12:
        raise Unanswerable(f"covers {enough} of the 12 months with {_FEWEST_DAYS} whole days")
    shares = whole * (_DAYS_OF_MONTHS / counts)[months - 1]
    return np.asarray(hours.to_numpy() * shares.reindex(days).to_numpy())
