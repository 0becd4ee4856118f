"""The plain method: straight lines at the axes, and a quartic in P(V) at the peak.

After Smith, Jordan and Kurtz 2012 (NREL/CP-5200-53713). In units of Isc and Voc. The fits are
unweighted. Their residuals hide the bias of a line laid along a bend, so at each axis the
distance from the default method's value counts towards the uncertainty.
"""

import numpy as np

from processing.curve import key_points
from processing.curve.arrays import Array, Mask
from processing.curve.key_points import End, Peak, Segment, locate_peak
from processing.curve.regression import Estimate, LocalFit, nested_windows, powers

_FEWEST = 6


def short_circuit(curve: Segment) -> End:
    intercept, slope = _line(curve.v, curve.i, width=0.2)
    return End(_with_bias(intercept, key_points.short_circuit(curve)), slope and 1 / slope)


def open_circuit(curve: Segment) -> End:
    intercept, slope = _line(curve.i, curve.v, width=0.1)
    return End(_with_bias(intercept, key_points.open_circuit(curve)), slope)


def maximum_power(curve: Segment) -> Peak | None:
    power = curve.v * curve.i
    best = power.argmax()
    if power[best] <= 0 or len(power) < _FEWEST:
        return None
    window = power >= min(0.95 * power[best], np.sort(power)[-_FEWEST])
    fit = _least_squares(powers(curve.v - curve.v[best], 4), power, window)
    grid = np.linspace(curve.v[window][0], curve.v[window][-1], 201)
    basis = powers(grid - curve.v[best], 4)
    return locate_peak(grid, fit.coefficients @ basis, basis, fit)


def _with_bias(intercept: Estimate, default: End) -> Estimate:
    bias = intercept.value - default.intercept.value
    return Estimate(intercept.value, np.hypot(intercept.u, bias))


def _line(x: Array, y: Array, width: float) -> tuple[Estimate, float | None]:
    """y at x = 0, and -dy/dx if it stands out of the noise."""
    window = nested_windows(np.abs(x), [width], _FEWEST)[0]
    fit = _least_squares(powers(x, 1), y, window)
    (value, slope), (u, u_slope) = fit.coefficients, np.sqrt(fit.covariance.diagonal())
    return Estimate(value, u), -slope if -slope > 2 * u_slope else None


def _least_squares(columns: Array, y: Array, window: Mask) -> LocalFit:
    columns, y = columns[:, window], y[window]
    inverse = np.linalg.pinv(columns.T)
    coefficients = inverse @ y
    residual = y - coefficients @ columns
    variance = residual @ residual / max(len(y) - len(columns), 1)
    return LocalFit(coefficients, variance * inverse @ inverse.T, window)
