"""Part what light, heat and the time of day do to a device's efficiency from its ageing.

The logarithm of efficiency is fitted to them within each few days, beside a line in time. Neither
ageing nor the seasons can then pass for a temperature coefficient.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from processing.trends.types import Array

Groups = NDArray[np.intp]

_BLOCK_DAYS = 6
_MOST_FITTED = 20_000
_HUBER = 1.5
_WARMTH, _HOUR = 0, 2
# What each term may be expected to be at most. These decide only where the data do not, as under
# a steady lamp: temperature, its square, the hour, light, and what a loss adds.
_PRIOR_SD = np.array([5e-3, 2e-5, 0.02, 0.3, 0.3, 0.5, 0.5, 4e-3])
_DATA_SHEET_SD = 5e-4


class Samples(NamedTuple):
    days: Array
    """Since the first."""
    date: Array
    """The number of the calendar day."""
    hour: Array
    suns: Array
    temperature: Array
    """In °C; all the same if it is not known."""
    log: Array
    """Of power over irradiance."""


class Levels(NamedTuple):
    """A value for each day, at the reference conditions and at noon."""

    date: Array
    days: Array
    value: Array
    weight: Array
    terms: Array
    """The day's mean of each term, by which an error of the fit moves its logarithm."""


@dataclass(frozen=True)
class Conditions:
    suns: float
    temperature: float
    """With `suns`, the reference: the nearest to 1 and to 25 °C that the record can tell of."""
    slopes: Array
    covariance: Array
    levels: Levels

    @property
    def gamma(self) -> float:
        """In %/K."""
        return float(100 * self.slopes[_WARMTH])

    @property
    def per_hour(self) -> tuple[float, float]:
        """The share that each hour of the day adds and the night takes back, and its error."""
        return float(self.slopes[_HOUR]), float(np.sqrt(self.covariance[_HOUR, _HOUR]))


def fit_conditions(samples: Samples, gamma: float | None, loss: Array) -> Conditions:
    """`gamma` is the data sheet's in %/K. `loss` is the log of what is left at each sample.

    A rising series resistance costs more in bright light and in heat, so their terms grow with it.
    """
    weight = samples.suns**2
    suns, temperature = _nearest(1.0, samples.suns), _nearest(25.0, samples.temperature)
    warmth, light = samples.temperature - temperature, samples.suns / suns
    hour = samples.hour - np.average(samples.hour, weights=weight)
    of_light = np.array([np.log(light), light - 1])
    terms = np.array([warmth, warmth**2, hour, *of_light, *(loss * of_light), loss * warmth]).T
    prior, spread = np.zeros(len(_PRIOR_SD)), _PRIOR_SD.copy()
    if gamma is not None:
        prior[_WARMTH], spread[_WARMTH] = gamma / 100, _DATA_SHEET_SD
    some = np.unique(np.linspace(0, len(weight) - 1, _MOST_FITTED).astype(int))
    known = (samples.log - loss - terms @ prior)[some]
    change, covariance = _regress(
        terms[some] * spread, known, weight[some], samples.days[some], samples.date[some]
    )
    slopes = prior + change * spread
    levels = _levels(samples, samples.log - terms @ slopes, terms, loss)
    return Conditions(suns, temperature, slopes, covariance * np.outer(spread, spread), levels)


def _nearest(wanted: float, values: Array) -> float:
    """Beyond the values by no more than half their range."""
    low, high = np.percentile(values, [2, 98])
    return float(np.clip(wanted, low - (high - low) / 2, high + (high - low) / 2))


def _regress(x: Array, y: Array, weight: Array, days: Array, date: Array) -> tuple[Array, Array]:
    """Robustly, with a unit prior on each slope. Errors within one day may go together."""
    block, robust = pd.factorize((date - date[0]) // _BLOCK_DAYS)[0], weight
    for _ in range(4):
        table = _without_lines(np.column_stack([x, y]), days, block, robust)
        terms, rest = table[:, :-1], table[:, -1]
        weighted = terms * robust[:, None]
        normal = weighted.T @ terms
        trial = np.linalg.lstsq(normal, weighted.T @ rest, rcond=1e-10)[0]
        scale = _scale((rest - terms @ trial) * np.sqrt(weight))
        inverse = np.linalg.inv(normal / scale**2 + np.eye(len(normal)))
        slopes = inverse @ weighted.T @ rest / scale**2
        residual = rest - terms @ slopes
        robust = weight * _huber(residual * np.sqrt(weight) / scale)
    scores = _sums(weighted * residual[:, None] / scale**2, pd.factorize(date)[0])
    return slopes, inverse @ (scores.T @ scores + np.eye(len(normal))) @ inverse


def _without_lines(table: Array, days: Array, block: Groups, weight: Array) -> Array:
    def mean(values: Array) -> Array:
        return np.asarray((_sums(values * weight[:, None], block) / total)[block])

    total = _sums(weight[:, None], block)
    time, table = days[:, None] - mean(days[:, None]), table - mean(table)
    return np.asarray(table - time * mean(time * table) / (mean(time**2) + 1e-9))


def _levels(samples: Samples, logs: Array, terms: Array, loss: Array) -> Levels:
    day, dates = pd.factorize(samples.date)
    astray = logs - loss - pd.Series(logs - loss).groupby(day).transform("median").to_numpy()
    astray *= samples.suns
    weight = samples.suns**2 * _huber(astray / _scale(astray)) ** 2
    sums = _sums(weight[:, None] * np.column_stack([np.ones_like(logs), samples.days, logs]), day)
    count, total = np.bincount(day), sums[:, :1]
    # A day's own weather moves all its samples, so many of them are little better than a few.
    worth = np.minimum(np.bincount(day, samples.suns**2) / count, 0.6) * count / (count + 2)
    days, means = (sums[:, 1:] / total).T
    return Levels(dates, days, np.exp(means), worth, _sums(weight[:, None] * terms, day) / total)


def _sums(table: Array, group: Groups) -> Array:
    return np.array([np.bincount(group, column) for column in table.T], dtype=float).T


def _scale(residuals: Array) -> float:
    return max(1.4826 * float(np.median(np.abs(residuals))), 1e-4)


def _huber(standardised: Array) -> Array:
    return np.asarray(_HUBER / np.maximum(np.abs(standardised), _HUBER))
