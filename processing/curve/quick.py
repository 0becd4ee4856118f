"""The six parameters alone, with no diode fit, uncertainties or flags.

Voltage and current are in units of the point of highest power. Three linear fits, each in three
windows, are solved as one stack of normal equations:

    short circuit    I = a + b·V
    open circuit     V = a + b·I + c·ln(1 - I/IL), with IL the flat part carried on
    maximum power    I = a + b·u + c·u² + (d + e·u)·(exp(u) - 1), with u = (V - 1)/0.08

A curve that stops short of Voc, or that neither a window nor its own points describe
closely, goes to `model_curves`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.arrays import Array, Index, Mask, solve
from processing.curve.batch import batches
from processing.curve.cleaning import paired
from processing.curve.model import model_curves

_KNEE = 0.08
# A row for each of the three fits.
_WIDTHS = np.array([[0.5, 0.25, 0.12], [1.4, 0.6, 0.22], [0.18, 0.075, 0.032]])[:, :, None]
_UNKNOWNS = np.array([[2], [3], [5]])
_LARGEST_VARIANCE = np.array([0.004, 0.003, 0.006]) ** 2

_FLAT_PART = 0.1, 0.55
# These keep unused columns, and a window with too few places, from being singular.
_RIDGE, _STIFFER = 1e-12 * np.eye(6), 1 + 1e-14 * np.eye(6)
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
    found = _fitted(volts, amps)[0] if len(volts) else None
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
        found.update(zip(places, _fitted(v.T, i.T, real.T), strict=True))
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


def _fitted(v: Array, i: Array, real: Mask | None = None) -> list[KeyParameters | None]:
    """One curve, or a column for each; `real` is False where a column is padded with zeros.

    With the points on the first axis, the same lines serve both: a curve's own numbers are then
    plain scalars, which cost a tenth of an array of one.
    """
    curves = [np.arange(count) for count in v.shape[1:]]
    with np.errstate(all="ignore"):
        best = (v * i * np.sign(np.add.reduce(i))).argmax(0), *curves
        volts, amps = v[best], i[best]
        x, y = v / volts, i / amps
        if real is not None:
            # Far from every window, and from the flat part.
            x, y = np.where(real, x, -1.0), np.where(real, y, 1.0)
        low, high = ((np.abs(x - place).argmin(0), *curves) for place in _FLAT_PART)
        slope = (y[high] - y[low]) / (x[high] - x[low])
        slope = (slope - abs(slope)) / 2
        lit = y / (slope * x + (y[low] - slope * x[low]))
        end = x.argmax(0), *curves
        x_end = x[end]
        # The fall to Voc is followed along the curve, so that a low step stays out of it.
        fall = lit + 3 - x * (3 / x_end)
        fall[lit > 0.85] = np.inf
        # The flatter the curve, the less a point says of its voltage.
        weight = np.maximum(1.0 - lit, 0.01)
        knee = _knee_terms(np.minimum(x, 2.0))
        unused = np.zeros(x.T.shape).T
        one = unused + 1.0
        # For each fit: five terms, what they explain, and the distance that its windows limit.
        rows = (
            *(one, x, unused, unused, unused, y, x),
            *(weight, weight * y, weight * np.log(weight), unused, unused, weight * x, fall),
            *(one, *knee, y, x - 1),
        )
        stacked = np.array([row.T for row in rows]).swapaxes(0, -2).reshape(-1, 3, 7, len(x))
        coefficients, variance, window = _best_fits(stacked[:, :, :6], np.abs(stacked[:, :, 6:]))
        power = coefficients[:, 2] @ _POWER_ON_GRID + _OFF_CENTRE[window[:, 2]]
    x, y = x.reshape(len(x), -1), y.reshape(len(y), -1)
    numbers = zip(
        np.array([volts, abs(amps), x_end, lit[end]]).reshape(4, -1).T.tolist(),
        coefficients[:, :2, :2].tolist(),
        power.argmax(1).tolist(),
        (variance < _LARGEST_VARIANCE).tolist(),
        strict=True,
    )
    return [
        _accepted(x[:, row], y[:, row], scales, ends, (_GRID.item(k), power.item(row, k)), tight)
        for row, (scales, ends, k, tight) in enumerate(numbers)
    ]


def _best_fits(terms: Array, distance: Array) -> tuple[Array, Array, Index]:
    """Of each fit's windows, the one that fixes its constant best: the coefficients, the constant's
    variance and the window. A bias shows as scatter, and so counts against a wide window."""
    windows = (distance <= _WIDTHS).astype(float)
    count, _, size, width = terms.shape
    within = np.multiply(terms[:, :, None], windows[:, :, :, None], order="C")
    sums = (within.reshape(count, 3, -1, width) @ terms.mT).reshape(-1, size, size)
    stiff = sums * _STIFFER + _RIDGE
    # The second right-hand side gives the constant's element of the inverse.
    solved = solve(stiff[:, :5, :5], stiff[:, :5, 5:] * _FIRST + _CONSTANT)
    coefficients, leverage = solved[:, :, 0], np.abs(solved[:, 0, 1])
    misfit = np.abs(sums[:, 5, 5] - np.vecdot(coefficients, sums[:, 5, :5]))
    spare = (np.add.reduce(windows, 3) - _UNKNOWNS).ravel()
    # Few points can look quiet by chance.
    scatter = (misfit + 1e-12) * (spare + 6) / (spare * spare)
    scatter[spare < 2] = np.inf
    window = (scatter * leverage**0.7).reshape(count, 3, -1).argmin(2)
    chosen = window + np.arange(0, len(sums), _WIDTHS.shape[1]).reshape(count, 3)
    return coefficients[chosen], (scatter * leverage)[chosen], window


def _accepted(
    x: Array,
    y: Array,
    scales: list[float],
    ends: list[list[float]],
    peak: tuple[float, float],
    tight: list[bool],
) -> KeyParameters | None:
    """One curve's values in V and A, or None if it needs the full model."""
    volts, amps, x_end, lit_end = scales
    (i_sc, tilt), (v_oc, _) = ends
    v_mp, p_mp = peak
    of_isc, of_voc, of_peak = tight[0], tight[1], tight[2] and abs(p_mp - 1) < 0.005
    # A top that is dead level may be the end of the instrument's range.
    if not (of_isc and abs(tilt) > 1e-7 and lit_end < 0.12 and volts > 1e-6 and amps > 1e-12):
        return None
    if not (of_voc and of_peak):
        if not (measured := _measured_v_oc(x, y)):
            return None
        v_oc = v_oc if of_voc else measured
        v_mp, p_mp = peak if of_peak else (1.0, 1.0)
    # A load that cannot drive current reads 0 A at set points beyond Voc.
    idle = x_end > 1.003 * v_oc and lit_end > -0.02
    if idle or not (i_sc > 1 and v_oc > 1 and p_mp < 0.9 * i_sc * v_oc):
        return None
    at_peak = p_mp / v_mp * amps, v_mp * volts, p_mp * volts * amps
    return KeyParameters(i_sc * amps, v_oc * volts, *at_peak, p_mp / (i_sc * v_oc))


def _measured_v_oc(x: Array, y: Array) -> float:
    """Voc as measured, if the points are so dense and quiet that they can stand for themselves
    at the corners of a stepped curve, which no window follows; or else 0."""
    order = x.argsort()[np.count_nonzero(x < 0.1) :]
    x, y = x[order], y[order]
    quiet = (y[1:] - y[:-1]).max(initial=0) < 0.005 * y[0]
    peak, end = int(x.searchsorted(1)), np.abs(y).argmin()
    dense = x[min(peak + 1, len(x) - 1)] - x[peak - 1] < 0.025 and x[end] - x[end - 1] < 0.01
    return float(x[end]) if quiet and dense and abs(y[end]) < 0.002 * y[0] else 0.0
