"""A parameter as a smooth function of light and temperature, fitted to outdoor sweeps.

The terms are those of Ransome and Sutterlueti's performance model, with two more for dim light.
Sweeps of one day share their dirt, spectrum and wind, so each day has a level and slopes of its
own, drawn at random about the surface, and part of them lasts for weeks. What the record cannot
tell apart, as light and warmth on one clear day, is settled by what is known of modules.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.signal import lfilter
from scipy.special import softmax

from processing.trends.filters import robust_sd
from processing.trends.noise import student
from processing.trends.projection import Estimate
from processing.trends.types import Array, Mask, Unanswerable

Days = NDArray[np.int64]

FEWEST = 5
# However many sweeps a day has, they say no more than this many independent ones.
_WORTH_OF_A_DAY = 12
# A day's own slope against temperature, per K, as a share of its own level.
_PER_KELVIN = 0.05
# The error that lasts for weeks: its share of that from day to day, and its memory in days. The
# typical error is added to it, since a calm month shows nothing of the next season.
_LASTING, _MEMORY = 0.7, 45.0
# The logarithm of the day-to-day error over its typical size: the values tried, and their spread.
_SIZES, _SPREAD = np.linspace(-4, 5, 37), 0.6
_BLOCKS = 10
_OWN = 4  # the number of a day's own terms


class Belief(NamedTuple):
    """What is known beforehand, as fractions of the value at STC."""

    terms: tuple[tuple[float, float], ...]
    """The mean and standard deviation of each coefficient after the constant."""
    daily: float
    """The typical error of one day's level, and of one season's."""


@dataclass(frozen=True)
class Surface:
    coefficients: Array
    covariances: tuple[Array, ...]
    """By the model of the errors and, in a long record, by the scatter between its parts."""
    misses: Array
    """Each sample over the surface, less one."""
    steady: Mask
    """The samples that agree with the rest of their day."""
    used: Mask
    """Those of them whose day is not far from all the others."""

    def estimate(self, weights: Array) -> Estimate:
        """A weighted sum of the coefficients, with its 95 % interval."""
        variance = max(0.0, *(float(weights @ each @ weights) for each in self.covariances))
        return around(float(weights @ self.coefficients), 2 * variance**0.5)

    def at_stc(self) -> Array:
        """Each steady sample brought to STC; NaN for the others."""
        return np.where(self.steady, self.coefficients[0] * (1 + self.misses), np.nan)

    def term(self, place: int) -> Estimate:
        """One coefficient. The first is the value at STC."""
        return self.estimate(np.eye(len(self.coefficients))[place])


def around(value: float, margin: float | None) -> Estimate:
    if margin is None or not np.isfinite(margin):
        return Estimate(float(value))
    return Estimate(float(value), float(value - margin), float(value + margin))


def margin_of(estimate: Estimate) -> float:
    return (
        0.0 if estimate.high is None or estimate.value is None else estimate.high - estimate.value
    )


def kelvins(temperature: ArrayLike) -> Array:
    """The absolute temperature over that of STC."""
    return np.asarray(np.add(temperature, 273.15) / 298.15)


def terms(suns: ArrayLike, temperature: ArrayLike) -> Array:
    """1, T − 25, ln(s)·T/T_STC in kelvin, s − 1, ln²(s) and (T − 25)·ln(s), along the last axis."""
    s, warmth = np.broadcast_arrays(np.asarray(suns, float), np.asarray(temperature, float) - 25)
    light = np.log(s)
    columns = [np.ones_like(s), warmth, light * kelvins(temperature), s - 1, light**2]
    return np.stack([*columns, warmth * light], axis=-1)


def fit_surface(
    values: Array, suns: Array, temperature: Array, days: Days, belief: Belief
) -> Surface:
    """`values` are positive, or NaN where missing; `temperature` is in °C."""
    known = np.isfinite(values)
    if known.sum() < FEWEST:
        raise Unanswerable(f"it takes {FEWEST} sweeps that pass the filters, not {known.sum()}")
    design = terms(suns, temperature)
    expected, spreads = np.array([(1.0, np.inf), *belief.terms]).T
    fitted = expected * np.nanmedian(values / (design @ expected))
    for _ in range(3):
        misses = values / (design @ fitted) - 1
        steady, used, noise = _ordinary(misses, suns, days)
        if (scale := fitted[0]) <= 0 or not used.any():
            raise Unanswerable("the sweeps do not follow light and temperature as a module's do")
        left = values[used] / scale - design[used] @ expected
        shift, covariances = _solve(design[used], left, days[used], noise, spreads, belief.daily)
        fitted = scale * (expected + shift)
    misses = values / (design @ fitted) - 1
    return Surface(fitted, tuple(scale**2 * x for x in covariances), misses, steady, used)


def _ordinary(misses: Array, suns: Array, days: Days) -> tuple[Mask, Mask, float]:
    """`steady` and `used`, against shade and snow; and the noise of one sweep at 1000 W/m²."""
    grouped = pd.Series(misses).groupby(days)
    daily, counts = grouped.transform("median").to_numpy(), grouped.transform("count").to_numpy()
    within = (misses - daily) * np.sqrt(suns)
    noise = float(np.fmax(robust_sd(within[counts >= 3]), 2e-4))
    steady = np.abs(within) <= max(4 * noise, 0.01)
    levels = grouped.median()
    near = np.abs(daily - levels.median()) <= max(5 * robust_sd(levels), 0.05)
    return steady, steady & near, noise


def _solve(
    design: Array, values: Array, days: Days, noise: float, spreads: Array, daily: float
) -> tuple[Array, list[Array]]:
    """Generalised least squares with random coefficients for each day, and a prior about zero."""
    numbers, sums = _sums_by_day(design, values, days, noise)
    sizes, turns = np.linalg.eigh(sums[:, :_OWN, :_OWN])
    sizes, crossed = sizes.clip(0), turns.transpose(0, 2, 1) @ sums[:, :_OWN, _OWN:]
    flat, total = crossed.reshape(-1, crossed.shape[-1]), sums[:, _OWN:, _OWN:].sum(axis=0)

    def given(variance: float) -> tuple[Array, Array, float]:
        """The coefficients, their covariance and the log likelihood."""
        left = total - (flat.T * (variance / (1 + variance * sizes)).ravel()) @ flat
        precision = left[:-1, :-1] + np.diag(spreads**-2.0)
        covariance = np.linalg.inv(precision)
        found = covariance @ left[:-1, -1]
        misfit = left[-1, -1] - found @ left[:-1, -1] + np.log1p(variance * sizes).sum()
        return found, covariance, -(misfit + np.linalg.slogdet(precision)[1]) / 2

    tried = (daily * np.exp(_SIZES)) ** 2
    belief = softmax([given(x)[2] for x in tried] - (_SIZES / _SPREAD) ** 2 / 2)
    variance = float(belief @ tried)
    found, covariance, _ = given(variance)

    damped = crossed[:, :, :-1].transpose(0, 2, 1) / (1 + variance * sizes)[:, None, :]
    pulls = covariance @ damped @ turns.transpose(0, 2, 1)
    lasting = _LASTING**2 * variance + daily**2
    covariances = [covariance + lasting * _remembered(pulls, numbers)]
    if len(numbers) >= 2 * _BLOCKS:
        left = np.append(-found, 1)
        scores = sums[:, _OWN:-1, _OWN:] @ left
        scores -= variance * np.einsum("dik,dk->di", damped, crossed @ left)
        parts = np.array([x.sum(axis=0) for x in np.array_split(scores, _BLOCKS)]) @ covariance
        widening = _BLOCKS / (_BLOCKS - 1) * (student(_BLOCKS - 1) / 2) ** 2
        covariances.append(widening * parts.T @ parts)
    return found, covariances


def _sums_by_day(design: Array, values: Array, days: Days, noise: float) -> tuple[Days, Array]:
    """Each day's number, and the weighted products of its own terms, the design and the values."""
    numbers, starts, places, counts = np.unique(
        days, return_index=True, return_inverse=True, return_counts=True
    )
    warmth, suns = design[:, 1], design[:, 3] + 1

    def centred(column: Array) -> Array:
        means = np.bincount(places, suns * column) / np.bincount(places, suns)
        return np.asarray(column - means[places])

    own = [design[:, 0], _PER_KELVIN * centred(warmth), np.log(suns), centred(suns)]
    weights = suns * np.minimum(1, _WORTH_OF_A_DAY / counts)[places] / noise**2
    rows = np.column_stack([*own, design, values]) * np.sqrt(weights)[:, None]
    return numbers, np.array([day.T @ day for day in np.split(rows, starts[1:])])


def _remembered(pulls: Array, numbers: Days) -> Array:
    """The sum of pull·pullᵀ over all pairs of days, each weighted by their correlation."""
    # Beyond ten memories a gap is as good as endless.
    places = np.append(0, np.diff(numbers).clip(0, int(10 * _MEMORY)).cumsum())
    calendar = np.zeros((places[-1] + 1, *pulls.shape[1:]))
    calendar[places] = pulls
    earlier = lfilter([1], [1, -np.exp(-1 / _MEMORY)], calendar, axis=0)[places] - pulls / 2
    half = np.einsum("dik,djk->ij", pulls, earlier)
    return np.asarray(half + half.T)
