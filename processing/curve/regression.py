"""Weighted linear fits near one place on a curve, over the widest window that the points allow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from processing.curve.arrays import Array, Mask

# The noise of the whole sweep counts as this many points beside a window's own residuals.
_PRIOR_POINTS = 6


class Estimate(NamedTuple):
    """A value with its standard uncertainty."""

    value: float
    u: float


class LocalFit(NamedTuple):
    coefficients: Array
    covariance: Array
    window: Mask

    def u(self, gradient: Array) -> float:
        """The standard uncertainty of `gradient @ coefficients`."""
        return float(np.sqrt(np.abs(gradient @ self.covariance @ gradient)))


def powers(x: Array, degree: int) -> Array:
    """Rows 1, x, x², ..."""
    return np.vander(x, degree + 1, increasing=True).T


def nested_windows(distance: Array, widths: Sequence[float], fewest: int) -> Mask:
    """A row for each width, widened where need be to hold `fewest` distinct places."""
    ordered = np.sort(distance)
    # Near-repeats, as at a load's lowest voltage, add no leverage.
    places = ordered[np.concatenate(([True], np.diff(np.floor(ordered * 250)) > 0))]
    least = places[min(fewest, len(places)) - 1]
    return np.asarray(distance <= np.maximum(widths, least)[:, None])


def fit_widest(columns: Array, y: Array, variance: Array, windows: Mask) -> LocalFit:
    """Fit `y` in each window, widest first, and keep the first that shows no bias.

    A wide window averages more noise away, but only a narrow one follows a real curve's
    quirks. A window passes if its residuals are no larger than the noise, and its intercept
    agrees with that of every narrower one (Lepski's rule). The first column is the constant.
    """
    weights = windows / variance
    weighted = weights[:, None, :] * columns
    normal = weighted @ columns.T
    size = len(columns)
    # A slight ridge keeps a window with too few places from being singular.
    inverse = np.linalg.inv(normal + 1e-13 * (normal + normal[:, :1, :1] + 1e-9) * np.eye(size))
    coefficients = (inverse @ (weighted @ y)[:, :, None])[:, :, 0]
    misfit = (weights * (y - coefficients @ columns) ** 2).sum(axis=1).tolist()
    spare = np.maximum(windows.sum(axis=1) - size, 0).tolist()
    value, spread = coefficients[:, 0].tolist(), inverse[:, 0, 0].tolist()

    def unbiased(k: int) -> bool:
        return misfit[k] <= spare[k] + 4 * (2 * spare[k]) ** 0.5 and all(
            abs(value[k] - value[j]) <= 3.3 * abs(spread[j] - spread[k]) ** 0.5 + 1e-12
            for j in range(k + 1, len(windows))
        )

    k = next(filter(unbiased, range(len(windows) - 1)), len(windows) - 1)
    scale = (misfit[k] + _PRIOR_POINTS) / (spare[k] + _PRIOR_POINTS)
    if spare[k] and misfit[k] > 9 * spare[k]:
        # Not even the narrowest window fits, so the noise elsewhere says nothing about it.
        scale = misfit[k] / spare[k]
    covariance = inverse[k] * scale
    if k + 1 < len(windows):
        # A bias too small to reject the window still shows as an excess over the next one.
        excess = (value[k] - value[k + 1]) ** 2 - 2 * abs(spread[k + 1] - spread[k])
        covariance[0, 0] += max(excess, 0) / 2
    return LocalFit(coefficients[k], covariance, windows[k])
