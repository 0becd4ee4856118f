"""The plain method: straight lines at the axes, and a quartic in P(V) at the peak.

After Smith, Jordan and Kurtz 2012 (NREL/CP-5200-53713). In units of Isc and Voc. The fits are
unweighted. Their residuals hide the bias of a line laid along a bend, so at each axis the
distance from the default method's value counts towards the uncertainty.
"""

import numpy as np

from processing.curve import key_points
from processing.curve.arrays import Array, Mask, ordered, pick
from processing.curve.fitted import Segments
from processing.curve.key_points import End, Peak, grid_over, if_clear, locate_peak
from processing.curve.regression import Estimate, LocalFit, fit_windows, nested_windows

_FEWEST = 6


def short_circuit(curves: Segments) -> End:
    intercept, slope = _line(curves.v, curves.i, curves.real, width=0.2)
    return End(_with_bias(intercept, key_points.short_circuit(curves)), 1 / slope)


def open_circuit(curves: Segments) -> End:
    intercept, slope = _line(curves.i, curves.v, curves.real, width=0.1)
    return End(_with_bias(intercept, key_points.open_circuit(curves)), slope)


def maximum_power(curves: Segments) -> Peak:
    power = curves.v * curves.i
    highest = power.max(axis=1, keepdims=True)
    sixth = -ordered(-power, curves.real)[:, _FEWEST - 1 : _FEWEST]
    window = (power >= np.minimum(0.95 * highest, sixth)) & curves.real
    centre = pick(curves.v, power.argmax(axis=1))[:, None]
    reach = (np.abs(curves.v - centre) * window).max(axis=1, keepdims=True) + 1e-12
    fit = _least_squares(_powers((curves.v - centre) / reach)[1:], power - highest, window)
    grid = grid_over(curves, fit)
    known = np.where((highest > 0) & (curves.count >= _FEWEST)[:, None], highest, np.nan)
    return locate_peak(grid, known, np.array(_powers((grid - centre) / reach)), fit)


def _powers(x: Array) -> list[Array]:
    square = x * x
    return [np.ones_like(x), x, square, square * x, square * square]


def _with_bias(intercept: Estimate, default: End) -> Estimate:
    bias = intercept.value - default.intercept.value
    return Estimate(intercept.value, np.hypot(intercept.u, bias))


def _line(x: Array, y: Array, real: Mask, width: float) -> tuple[Estimate, Array]:
    """y at x = 0, and -dy/dx if it stands out of the noise."""
    fit = _least_squares([x], y, nested_windows(np.abs(x), real, np.array([width]), _FEWEST)[:, 0])
    slope = fit.estimate(1)
    return fit.estimate(0), if_clear(-slope.value, slope.u)


def _least_squares(columns: list[Array], y: Array, window: Mask) -> LocalFit:
    fits = fit_windows(columns, y, np.ones_like(y), window[:, None])
    coefficients, inverse, misfit, spare = (each[:, 0] for each in fits)
    return LocalFit(coefficients, inverse * (misfit / np.maximum(spare, 1))[:, None, None], window)
