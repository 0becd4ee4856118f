"""Uncertainty when errors are not independent, as those of outdoor measurements never are."""

from itertools import product

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, orth, solveh_banded
from scipy.optimize import brentq
from scipy.special import softmax, stdtr, stdtrit

from processing.trends.types import Array, Unanswerable

# A disturbance such as dirt or a spell of weather may last from two days to a twelfth of the
# record; a longer one cannot be told from the trend.
_BRIEFEST = 2 / 365.25
_LONGEST = 1 / 12
# How much of the variance may be of that kind.
_SHARES = (0.1, 0.3, 0.6, 0.85, 0.99)
# A long memory is believed less, by this power of it. With equal belief, 95 % intervals on
# simulated noise of many kinds hold the truth about 98 % of the time.
_DOUBT = 0.75
_FEWEST_SPARE = 3


def margin(years: Array, values: Array, design: Array, weights: Array) -> float:
    """The half-width of the 95 % interval of the estimate `weights @ values`.

    What the columns of `design` leave unexplained is taken as white noise plus noise whose
    correlation decays exponentially with the time between points, so gaps need no filling. A few
    years say little about that decay: in place of one fitted value, every candidate counts by its
    restricted likelihood, and the interval is that of the resulting mixture of t distributions.
    """
    spare, _, belief, scales = _beliefs(years, values, design, weights)
    if not scales.any():
        return 0.0
    return float(
        brentq(lambda x: belief @ stdtr(spare, x / scales) - 0.975, 0, 20 * scales.max(), rtol=1e-9)
    )


def correlation(years: Array, values: Array, design: Array) -> Array:
    """The matrix of correlations between the points' errors: the mean of `margin`'s candidates."""
    _, kinds, belief, _ = _beliefs(years, values, design, np.ones(len(values)))
    memory, share = np.exp(belief @ np.log(kinds[:, 0])), belief @ kinds[:, 1]
    lasting = np.exp(-np.abs(years[:, None] - years) / memory)
    return np.asarray(share * lasting + (1 - share) * np.eye(len(years)))


def _beliefs(
    years: Array, values: Array, design: Array, weights: Array
) -> tuple[int, Array, Array, Array]:
    """The spare points; each kind of noise, the belief in it and the standard error under it."""
    basis = orth(design)
    spare = len(values) - basis.shape[1]
    if spare < _FEWEST_SPARE:
        raise Unanswerable(f"{len(values)} points are too few for a trend and its uncertainty")
    residuals = values - basis @ (basis.T @ values)
    size = float(np.linalg.norm(residuals))
    if size <= 1e-12 * np.linalg.norm(values):
        return spare, np.array([[_BRIEFEST, 0.0]]), np.ones(1), np.zeros(1)
    columns = np.column_stack([basis, residuals / size])
    gaps = np.diff(years).clip(1e-5)
    memories = np.geomspace(_BRIEFEST, _LONGEST * np.ptp(years), 7)
    kinds = np.array(list(product(memories, _SHARES)))
    likelihoods, variances = np.array([_candidate(gaps, columns, weights, *x) for x in kinds]).T
    belief = softmax(likelihoods - _DOUBT * np.log(kinds[:, 0]))
    return spare, kinds, belief, size * np.sqrt(variances)


def _candidate(
    gaps: Array, columns: Array, weights: Array, memory: float, share: float
) -> tuple[float, float]:
    """The log likelihood of one kind of noise, and the estimate's variance under it.

    The inverse of an exponential correlation matrix is tridiagonal, so the cost is linear.
    """
    kept = np.exp(-gaps / memory)
    excess = kept**2 / (1 - kept**2)
    diagonal, beside = 1 + np.append(excess, 0) + np.append(0, excess), -kept * (1 + excess)
    inverse = np.array([np.append(0, beside), diagonal])
    sharpened = diagonal[:, None] * columns
    sharpened[1:] += beside[:, None] * columns[:-1]
    sharpened[:-1] += beside[:, None] * columns[1:]
    mixed = cholesky_banded((1 - share) * inverse + [[0], [share]], check_finite=False)
    whitened = cho_solve_banded((mixed, False), sharpened, check_finite=False)
    pivots = np.diag(np.linalg.cholesky(columns.T @ whitened))
    spare = len(columns) - len(pivots) + 1
    likelihood = (
        np.log1p(excess).sum() / 2
        - np.log(mixed[1]).sum()
        - np.log(pivots[:-1]).sum()
        - spare * np.log(pivots[-1])
    )
    lasting = weights @ solveh_banded(inverse, weights, check_finite=False)
    return likelihood, pivots[-1] ** 2 / spare * (share * lasting + (1 - share) * weights @ weights)


def student(freedom: float) -> float:
    """The factor from a standard error to the half-width of a 95 % interval."""
    return float(stdtrit(freedom, 0.975))


def redundancy(residuals: Array) -> float:
    """How many consecutive points it takes to say as much as one independent point."""
    power = float(residuals @ residuals)
    if power == 0:
        return 1.0
    # A fit takes some of the correlation out of its residuals; the second term restores it.
    alike = float(residuals[1:] @ residuals[:-1]) / power + 4 / len(residuals)
    alike = min(max(alike, 0.0), 0.9)
    return (1 + alike) / (1 - alike)
