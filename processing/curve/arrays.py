"""Statistics of each row of an array."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

SIGMA_PER_MEDIAN = 1.4826
"""The standard deviation of normal noise over the median of its size."""


def pick(x: NDArray[Any], columns: Index) -> NDArray[Any]:
    """One column of each row, or several."""
    if len(x) == 1:
        return np.asarray(x[0][columns])
    rows = np.arange(len(x))
    return np.asarray(x[rows if columns.ndim == 1 else rows[:, None], columns])


def solve(matrices: Array, targets: Array) -> Array:
    """A stack of linear systems, with NaN for each that has no solution.

    For a matrix that holds NaN, LAPACK gives NaN on x86, but on ARM fails the whole stack.
    """
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.solve(matrices, targets))
    targets = np.broadcast_to(targets, (*matrices.shape[:-1], targets.shape[-1]))
    solved = np.full(targets.shape, np.nan)
    for place in np.ndindex(matrices.shape[:-2]):
        with suppress(np.linalg.LinAlgError):
            solved[place] = np.linalg.solve(matrices[place], targets[place])
    return solved


def first(mask: Mask) -> Index:
    return np.asarray(mask.argmax(axis=1))


def last(mask: Mask) -> Index:
    return np.asarray(mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1))


def ordered(x: Array, where: Mask) -> Array:
    """The chosen values in ascending order, then infinities."""
    chosen = np.where(where, x, np.inf)
    chosen.sort(axis=1)
    return chosen


def middle(ascending: Array, count: Index) -> Array:
    return np.asarray((pick(ascending, (count - 1) // 2) + pick(ascending, count // 2)) / 2)


def robust_sigma(deviations: Array, where: Mask) -> Array:
    """The standard deviation of normal noise about zero, unmoved by outliers."""
    return SIGMA_PER_MEDIAN * middle(ordered(np.abs(deviations), where), where.sum(axis=1))


def line(x: Array, y: Array, where: Mask) -> tuple[Array, Array]:
    """The intercept and slope of the least-squares line through the chosen points."""
    weight = where / where.sum(axis=1, keepdims=True)
    centre = np.vecdot(weight, x)
    offset = x - centre[:, None]
    leverage = weight * offset
    slope = np.vecdot(leverage, y) / np.vecdot(leverage, offset)
    return np.vecdot(weight, y) - slope * centre, slope


def roughness(x: Array, y: Array) -> Array:
    """Each inner point's distance from the line through its neighbours, for ascending `x`.

    Scaled to have the variance of the noise in `y` (Gasser, Sroka and Jennen-Steinmetz).
    """
    gaps = x[..., 1:] - x[..., :-1] + 1e-12
    share = gaps[..., 1:] / (gaps[..., 1:] + gaps[..., :-1])
    rises = y[..., 1:] - y[..., :-1]
    off = share * (rises[..., :-1] + rises[..., 1:]) - rises[..., 1:]
    return np.asarray(off / np.sqrt(2 + 2 * share * (share - 1)))


def resolution(x: Array) -> Array:
    """The step of the converter that gave `x`, or 0 where the values show none."""
    levels = np.sort(x, axis=1)
    steps = levels[:, 1:] - levels[:, :-1]
    steps = ordered(steps, steps > 1e-9)[:, :12]
    # In a sparse sweep no two levels need be neighbours, so the least step may be a multiple.
    candidates = steps[:, :1] / np.arange(1, 9)
    multiples = steps.T[:, :, None] / candidates
    fits = ~np.asarray((np.abs(multiples - np.rint(multiples)) >= 0.1).any(axis=0))
    known = fits.any(axis=1) & (steps[:, 3] < np.inf)
    return np.where(known, pick(candidates, first(fits)), 0.0)
