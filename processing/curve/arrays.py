"""Array helpers for short arrays, where numpy's own spend most of their time on overhead."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def median(x: Array) -> float:
    ordered = np.sort(x)
    return float(ordered[(len(x) - 1) // 2] + ordered[len(x) // 2]) / 2


def robust_sigma(deviations: Array) -> float:
    """The standard deviation of normal noise about zero, unmoved by outliers."""
    return 1.4826 * median(np.abs(deviations)) if len(deviations) else 0.0


def roughness(x: Array, y: Array) -> Array:
    """Each inner point's distance from the line through its neighbours, for ascending `x`.

    Scaled to have the variance of the noise in `y` (Gasser, Sroka and Jennen-Steinmetz).
    """
    share = (x[2:] - x[1:-1] + 1e-12) / (x[2:] - x[:-2] + 2e-12)
    rest = 1 - share
    return (y[1:-1] - share * y[:-2] - rest * y[2:]) / np.sqrt(1 + share**2 + rest**2)


def resolution(x: Array) -> float:
    """The step of the converter that gave `x`, or 0 where the values show none."""
    steps = np.diff(np.sort(x))
    steps = np.sort(steps[steps > 1e-9])[:12]
    if len(steps) < 4:
        return 0.0
    # In a sparse sweep no two levels need be neighbours, so the least step may be a multiple.
    candidates = steps[0] / np.arange(1, 9)
    multiples = steps / candidates[:, None]
    fits = np.abs(multiples - np.rint(multiples)).max(axis=1) < 0.1
    return float(candidates[fits.argmax()]) if fits.any() else 0.0
