"""Weighted linear fits near one place on a curve, over the widest window that the points allow."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from processing.curve.arrays import Array, Index, Mask, first, ordered, pick, solve

# The noise of the whole sweep counts as this many points beside a window's own residuals.
_PRIOR_POINTS = 6


class Estimate(NamedTuple):
    """A value for each curve, with its standard uncertainty; NaN where there is none."""

    value: Array
    u: Array


class LocalFit(NamedTuple):
    """One for each curve."""

    coefficients: Array
    covariance: Array
    window: Mask

    def u(self, gradient: Array) -> Array:
        """The standard uncertainty of the sum of `gradient * coefficients`."""
        spread = _dot(gradient, _dot(self.covariance, gradient[:, None]))
        return np.asarray(np.sqrt(np.abs(spread)))

    def estimate(self, k: int) -> Estimate:
        return Estimate(self.coefficients[:, k], np.sqrt(self.covariance[:, k, k]))


class WindowFits(NamedTuple):
    """One for each curve and window."""

    coefficients: Array
    inverse: Array
    """Of the normal equations."""
    misfit: Array
    spare: Array
    """Degrees of freedom."""


def nested_windows(distance: Array, real: Mask, widths: Array, fewest: int) -> Mask:
    """For each curve, a row for each width, widened to hold `fewest` distinct places."""
    ascending = ordered(distance, real)
    # Near-repeats, as at a load's lowest voltage, add no leverage.
    places = np.floor(ascending * 250)
    new = (places[:, 1:] > places[:, :-1]) & real[:, 1:]
    rows, column = np.arange(len(real)), np.zeros(len(real), dtype=np.intp)
    for _ in range(fewest - 1):
        following = first(new)
        column = np.where(new[rows, following], following + 1, column)
        new[rows, following] = False
    reach = np.maximum(widths, pick(ascending, column)[:, None])
    return np.asarray(np.where(real, distance, np.inf)[:, None] <= reach[:, :, None])


def fit_windows(columns: Sequence[Array], y: Array, weight: Array, windows: Mask) -> WindowFits:
    """Fit `y` by a constant and `columns` in each window."""
    terms = [*columns, y]
    size = len(terms)
    products = np.empty((2 + size + size * (size + 1) // 2, *y.shape))
    products[0], products[-1] = weight, 1.0
    for k, term in enumerate(terms, 1):
        np.multiply(weight, term, out=products[k])
    places = _places(size + 1)
    for a in range(1, size + 1):
        for b in range(a, size + 1):
            np.multiply(products[a], terms[b - 1], out=products[places[a, b]])
    totals = windows.astype(float) @ products.transpose(1, 2, 0)
    sums = totals[:, :, places]

    normal, target = sums[:, :, :size, :size], sums[:, :, size, :size]
    # A slight ridge keeps a window with too few places from being singular.
    identity = np.eye(size)
    inverse = solve(normal + 1e-13 * (normal + normal[:, :, :1, :1] + 1e-9) * identity, identity)
    coefficients = _dot(inverse, target[:, :, None])
    explained = _dot(coefficients, 2 * target - _dot(normal, coefficients[:, :, None]))
    misfit = np.maximum(sums[:, :, size, size] - explained, 0)
    return WindowFits(coefficients, inverse, misfit, np.maximum(totals[:, :, -1] - size, 0))


def fit_widest(columns: Sequence[Array], y: Array, weight: Array, windows: Mask) -> LocalFit:
    """Fit `y` in each window, widest first, and keep the first that shows no bias.

    A wide window averages more noise away, but only a narrow one follows a real curve's
    quirks. A window passes if its residuals are no larger than the noise, and its intercept
    agrees with that of every narrower one (Lepski's rule). `weight` is one over the variance.
    """
    coefficients, inverse, misfit, spare = fit_windows(columns, y, weight, windows)
    value, spread = coefficients[:, :, 0], inverse[:, :, 0, 0]
    apart = np.abs(value[:, :, None] - value[:, None])
    added = np.abs(spread[:, :, None] - spread[:, None])
    order = np.arange(windows.shape[1])
    agrees = (apart <= 3.3 * np.sqrt(added) + 1e-12) | (order[:, None] >= order)
    unbiased = agrees.all(axis=2) & (misfit <= spare + 4 * np.sqrt(2 * spare))
    unbiased[:, -1] = True

    chosen = np.arange(len(y)), first(unbiased)
    misfit, spare = misfit[chosen], spare[chosen]
    # Where not even the narrowest window fits, the noise elsewhere says nothing about it.
    prior = np.where((spare > 0) & (misfit > 9 * spare), 0, _PRIOR_POINTS)
    covariance = inverse[chosen] * ((misfit + prior) / (spare + prior))[:, None, None]
    # A bias too small to reject the window still shows as an excess over the next one.
    pair = *chosen, np.minimum(chosen[1] + 1, order[-1])
    covariance[:, 0, 0] += np.maximum(apart[pair] ** 2 - 2 * added[pair], 0) / 2
    return LocalFit(coefficients[chosen], covariance, windows[chosen])


def _dot(a: Array, b: Array) -> Array:
    """Along a short last axis, over which numpy's own sum is slow."""
    terms = a * b
    return np.asarray(sum((terms[..., k] for k in range(1, terms.shape[-1])), terms[..., 0]))


@cache
def _places(size: int) -> Index:
    """Where each element of a symmetric matrix lies in its upper triangle, row by row."""
    places = np.zeros((size, size), dtype=np.intp)
    upper = np.triu_indices(size)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return places
