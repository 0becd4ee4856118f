"""The six parameters alone, with no diode fit, uncertainties or flags.

Voltage and current are in units of the point of highest power. Three linear fits, each in three
windows, are solved as one stack of normal equations:

    short circuit    I = a + b·V
    open circuit     V = a + b·I + c·ln(1 - I/IL), with IL the flat part carried on
    maximum power    I = a + b·u + c·u² + (d + e·u)·(exp(u) - 1), with u = (V - 1)/0.08

A curve that stops short of Voc, or that no window describes closely, goes to `model_curves`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.arrays import Array, Index, Mask
from processing.curve.batch import batches
from processing.curve.cleaning import paired
from processing.curve.model import model_curves

_KNEE = 0.08
# A row for each of the three fits.
_WIDTHS = np.array([[0.5, 0.25, 0.12], [1.4, 0.6, 0.22], [0.18, 0.075, 0.032]])[:, :, None]
_UNKNOWNS = np.array([[2], [3], [5]])
_LARGEST_VARIANCE = np.array([0.004, 0.003, 0.006]) ** 2
_FITS = np.arange(3)

_FLAT_PART = np.array([[0.1], [0.55]])
# These keep unused columns, and a window with too few places, from being singular.
_RIDGE, _STIFFER = 1e-12 * np.eye(5), 1 + 1e-14 * np.eye(5)
_FIRST, _CONSTANT = np.eye(1, 2), np.eye(5, 2, k=1)
_GRID = np.linspace(0.95, 1.05, 401)
_POINTS_A_BATCH = 6_000


class KeyParameters(NamedTuple):
    """In A, V, A, V, W and a fraction; None where the points cannot give it."""

    i_sc: float | None
    v_oc: float | None
    i_mp: float | None
    v_mp: float | None
    p_mp: float | None
    ff: float | None


def key_parameters(v: ArrayLike, i: ArrayLike) -> KeyParameters:
    """The six parameters of one sweep of voltage [V] and current [A], many times faster than
    `model_curve`. It does not say whether the sweep is fit for analysis."""
    volts, amps = paired(v, i)
    found = _fitted(volts[None], amps[None], None)[0] if len(volts) else None
    return found or _modelled([(volts, amps)])[0]


def key_parameters_of(curves: Sequence[tuple[ArrayLike, ArrayLike]]) -> list[KeyParameters]:
    """`key_parameters` for many (v, i) pairs, and faster again."""
    pairs = [paired(v, i) for v, i in curves]
    found: dict[int, KeyParameters | None] = {}
    for places, width in batches([len(v) for v, _ in pairs], _POINTS_A_BATCH):
        v, i = np.zeros((2, len(places), width))
        count = np.array([len(pairs[k][0]) for k in places])
        real = np.arange(width) < count[:, None]
        v[real], i[real] = (np.concatenate([pairs[k][axis] for k in places]) for axis in (0, 1))
        found.update(zip(places, _fitted(v, i, real), strict=True))
    rest = iter(_modelled([pair for k, pair in enumerate(pairs) if found[k] is None]))
    return [found[k] or next(rest) for k in range(len(pairs))]


def _modelled(curves: Sequence[tuple[Array, Array]]) -> list[KeyParameters]:
    return [
        KeyParameters(*(getattr(model, name) for name in KeyParameters._fields))
        for model in model_curves(curves)
    ]


def _knee_terms(x: Array) -> list[Array]:
    u = (x - 1) / _KNEE
    grown = np.exp(u) - 1
    return [u, u * u, grown, u * grown]


_POWER_ON_GRID = np.array([np.ones_like(_GRID), *_knee_terms(_GRID)]) * _GRID
_OFF_CENTRE = np.where(np.abs(_GRID - 1) < 0.6 * _WIDTHS[2], 0.0, -1.0)


def _fitted(v: Array, i: Array, real: Mask | None) -> list[KeyParameters | None]:
    """`real` is False where a row is padded with zeros."""
    rows = np.arange(len(v))[:, None]
    with np.errstate(all="ignore"):
        i = i * np.sign(np.add.reduce(i, 1, keepdims=True))
        best = rows, (v * i).argmax(1)[:, None]
        volts, amps = v[best], i[best]
        x, y = v / volts, i / amps
        if real is not None:
            # Far from every window, and from the flat part.
            x, y = np.where(real, x, -1.0), np.where(real, y, 1.0)
        flat = rows, np.abs(x[:, None] - _FLAT_PART).argmin(2)
        (x0, x1), (y0, y1) = x[flat].T[:, :, None], y[flat].T[:, :, None]
        lit = y / (y0 + (x - x0) * np.minimum((y1 - y0) / (x1 - x0), 0))
        end = rows, x.argmax(1)[:, None]
        x_end, lit_end = x[end], lit[end]
        # The fall to Voc is followed along the curve, so that a low step stays out of it.
        fall = lit + 3 - 3 / x_end * x
        distance = np.abs([x, np.where(lit < 0.85, fall, 9.0), x - 1]).swapaxes(0, 1)
        coefficients, variance, window = _best_fits(_terms(x, y, lit), distance)
        power = (coefficients[:, 2:] @ _POWER_ON_GRID)[:, 0] + _OFF_CENTRE[window[:, 2]]
    peak = power.argmax(1)[:, None]
    ends = coefficients[:, 0, :2], coefficients[:, 1, :1]
    numbers = np.concatenate(
        [volts, amps, x_end, lit_end, *ends, _GRID[peak], power[rows, peak]], 1
    )
    tight = np.logical_and.reduce(variance < _LARGEST_VARIANCE, 1).tolist()
    return [_checked(*row) if ok else None for row, ok in zip(numbers.tolist(), tight, strict=True)]


def _terms(x: Array, y: Array, lit: Array) -> Array:
    """For each curve and fit, five columns, of which the unused are 0, and what they explain."""
    terms = np.zeros((3, 6, *x.shape))
    short, opened, peak = terms
    short[0] = peak[0] = 1.0
    short[1], short[5], peak[5] = x, y, y
    # The flatter the curve, the less a point says of its voltage.
    opened[0] = weight = np.maximum(1 - lit, 0.01)
    opened[1], opened[2], opened[5] = weight * y, weight * np.log(weight), weight * x
    peak[1], peak[2], peak[3], peak[4] = _knee_terms(np.minimum(x, 2))
    return terms.transpose(2, 0, 1, 3)


def _best_fits(terms: Array, distance: Array) -> tuple[Array, Array, Index]:
    """Of each fit's windows, the one that fixes its constant best: the coefficients, the constant's
    variance and the window. A bias shows as scatter, and so counts against a wide window."""
    windows = (distance[:, :, None] <= _WIDTHS).astype(float)
    count, _, size, width = terms.shape
    within = np.multiply(terms[:, :, None], windows[:, :, :, None], order="C")
    sums = (within.reshape(count, 3, -1, width) @ terms.mT).reshape(count, 3, -1, size, size)
    normal = sums[..., :5, :5] * _STIFFER + _RIDGE
    # The second right-hand side gives the constant's element of the inverse.
    solved = np.linalg.solve(normal, sums[..., :5, 5:] * _FIRST + _CONSTANT)
    coefficients, leverage = solved[..., 0], solved[..., 0, 1]
    misfit = np.abs(sums[..., 5, 5] - np.vecdot(coefficients, sums[..., 5, :5]))
    spare = np.add.reduce(windows, 3) - _UNKNOWNS
    # Few points can look quiet by chance.
    scatter = np.where(spare > 1, (misfit + 1e-12) * (spare + 6) / spare**2, np.inf)
    window = (scatter * leverage**0.7).argmin(2)
    chosen = np.arange(len(terms))[:, None], _FITS, window
    return coefficients[chosen], np.abs(scatter * leverage)[chosen], window


def _checked(
    volts: float,
    amps: float,
    x_end: float,
    lit_end: float,
    i_sc: float,
    slope: float,
    v_oc: float,
    v_mp: float,
    p_mp: float,
) -> KeyParameters | None:
    lit = volts > 1e-6 and amps > 1e-12 and i_sc > 1 and v_oc > 1 and p_mp < 0.9 * i_sc * v_oc
    # A top that is dead level may be the end of the instrument's range.
    clipped = abs(slope) < 1e-7
    # A load that cannot drive current reads 0 A at set points beyond Voc.
    idle = x_end > 1.003 * v_oc and lit_end > -0.02
    if not lit or clipped or idle or lit_end > 0.12 or abs(p_mp - 1) > 0.005:
        return None
    return KeyParameters(
        i_sc * amps,
        v_oc * volts,
        p_mp / v_mp * amps,
        v_mp * volts,
        p_mp * volts * amps,
        p_mp / (i_sc * v_oc),
    )
