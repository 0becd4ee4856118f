"""Least squares over a million samples, whose design would take more memory than the record."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from processing.trends.types import Array

Design = Callable[[slice], Array]
"""Gives these rows of the design."""

_STEP = 8192


def least_squares(design: Design, values: Array, rcond: float) -> Array:
    triangle = _reduced(design, values)
    return np.asarray(np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=rcond)[0])


def clustered_fit(design: Design, values: Array, groups: ArrayLike) -> tuple[Array, Array]:
    """Least-squares coefficients and standard errors, where errors within a group may be alike."""
    triangle = _reduced(design, values)
    inverse = np.linalg.pinv(triangle[:, :-1], rcond=1e-9)
    coefficients = inverse @ triangle[:, -1]
    labels = np.asarray(groups)
    distinct = np.unique(labels)
    count = len(distinct)
    pulls = np.zeros((len(coefficients), count))
    for rows in _steps(values):
        some, places = design(rows), np.searchsorted(distinct, labels[rows])
        solver = inverse @ (some @ inverse).T
        for pull, row in zip(pulls, solver * (values[rows] - some @ coefficients), strict=True):
            np.add.at(pull, places, row)
    return coefficients, np.sqrt((pulls**2).sum(axis=1) * count / max(count - 1, 1))


def _reduced(design: Design, values: Array) -> Array:
    """A few rows of design and values that have the same solution as all of them."""
    parts = [np.linalg.qr(np.column_stack([design(x), values[x]]), "r") for x in _steps(values)]
    return np.asarray(np.linalg.qr(np.vstack(parts), "r"))


def _steps(values: Array) -> list[slice]:
    return [slice(start, start + _STEP) for start in range(0, len(values), _STEP)]
