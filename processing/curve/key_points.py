"""Short circuit, open circuit and maximum power. In units of Isc and Voc.

The fitted diode curve gives the shape, and a local fit to its residuals moves that shape onto
the points. The result neither leans on the diode model being true, nor suffers the bias of a
polynomial that has to follow the whole knee.
"""

from typing import NamedTuple

import numpy as np

from processing.curve.arrays import Array
from processing.curve.diode import Diode
from processing.curve.regression import Estimate, LocalFit, fit_widest, nested_windows, powers


class Segment(NamedTuple):
    """A smooth stretch of a curve: all of it, or what lies between two steps."""

    diode: Diode
    v: Array
    i: Array
    residual: Array
    conductance: Array
    variance: Array


class End(NamedTuple):
    """Where the curve meets an axis, and -dV/dI there unless noise hides it."""

    intercept: Estimate
    resistance: float | None


class Peak(NamedTuple):
    i_mp: Estimate
    v_mp: Estimate
    p_mp: Estimate


def short_circuit(curve: Segment) -> End:
    distance = np.abs(curve.v)
    gap = distance.min()
    # A window shorter than the gap would swing the line on its noise.
    widths = [gap + max(width, gap) for width in (0.4, 0.22, 0.12, 0.05)]
    windows = nested_windows(distance, widths, fewest=3)
    fit = fit_widest(powers(curve.v, 1), curve.residual, curve.variance, windows)
    current, conductance = curve.diode.at(np.zeros(1))
    u, u_slope = np.sqrt(fit.covariance.diagonal())
    slope = conductance[0] - fit.coefficients[1]
    resistance = 1 / slope if slope > 2 * u_slope else None
    return End(Estimate(current[0] + fit.coefficients[0], u), resistance)


def open_circuit(curve: Segment) -> End:
    """Corrects the diode curve by a + b·I + c·ln(1 - I/Isc), the form of V(I) itself."""
    top = max(np.abs(curve.i).max(), 1e-9)
    x = curve.i / top
    gap = np.abs(x).min()
    widths = [min(gap + max(width, 1.1 * gap), 0.85) for width in (0.85, 0.6, 0.35, 0.15)]
    windows = nested_windows(np.abs(x), widths, fewest=4)
    columns = np.array([np.ones(len(x)), x, np.log1p(-x / 1.02) + x / 1.02])
    shift = curve.residual / curve.conductance
    fit = fit_widest(columns, shift, curve.variance / curve.conductance**2, windows)
    v_oc = curve.diode.v_oc()
    u, u_slope, _ = np.sqrt(fit.covariance.diagonal())
    slope = top / curve.diode.at(np.array([v_oc]))[1][0] - fit.coefficients[1]
    resistance = slope / top if slope > 2 * u_slope else None
    return End(Estimate(v_oc + fit.coefficients[0], u), resistance)


def maximum_power(curve: Segment) -> Peak | None:
    """None if power does not fall on both sides of its highest value."""
    centre = curve.v[np.argmax(curve.v * curve.i)]
    if centre <= 0:
        return None
    x = curve.v / centre - 1
    windows = nested_windows(np.abs(x), (0.2, 0.12, 0.07, 0.04, 0.02), fewest=6)
    # Points may crowd on one side of a gap, and the peak may lie in it.
    for side in (np.flatnonzero(x < -0.003)[-2:], np.flatnonzero(x > 0.003)[:2]):
        windows[:, side] = True
    degree = min(3, len(x) - 1)
    fit = fit_widest(powers(x, degree), curve.residual, curve.variance, windows)
    grid = np.linspace(curve.v[fit.window][0], curve.v[fit.window][-1], 201)
    basis = powers(grid / centre - 1, degree)
    current = curve.diode.at(grid)[0] + fit.coefficients @ basis
    peak = locate_peak(grid, grid * current, grid * basis, fit)
    return None if peak is None else _at_least_measured(peak, curve)


def _at_least_measured(peak: Peak, curve: Segment) -> Peak:
    """A smooth fit rounds off the sharp knee of mismatched cells; a point above it is nearer."""
    k = np.argmax(curve.v * curve.i)
    v, i = curve.v[k], curve.i[k]
    excess = v * i - peak.p_mp.value
    if excess < 4 * v * np.sqrt(curve.variance[k]) + 2e-4 * v * i:
        return peak
    measured = zip((i, v, v * i), peak, strict=True)
    return Peak(*(Estimate(x, np.hypot(fitted.u, x - fitted.value)) for x, fitted in measured))


def locate_peak(grid: Array, power: Array, gradient: Array, fit: LocalFit) -> Peak | None:
    """The maximum of `power` on an even grid; `gradient` is its derivative by each coefficient."""
    k = int(power.argmax())
    if not 0 < k < len(grid) - 1:
        return None
    before, here, after = power[k - 1 : k + 2]
    bend, spacing = before - 2 * here + after, grid[1] - grid[0]
    offset = (before - after) / (2 * bend)
    v_mp, p_mp = grid[k] + offset * spacing, here - bend * offset**2 / 2
    by_power = gradient[:, k]
    by_voltage = (gradient[:, k - 1] - gradient[:, k + 1]) * spacing / (2 * bend)
    by_current = (by_power - p_mp / v_mp * by_voltage) / v_mp
    return Peak(
        Estimate(p_mp / v_mp, fit.u(by_current)),
        Estimate(v_mp, fit.u(by_voltage)),
        Estimate(p_mp, fit.u(by_power)),
    )
