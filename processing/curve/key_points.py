"""Short circuit, open circuit and maximum power. In units of Isc and Voc.

The fitted diode curve gives the shape, and a local fit to its residuals moves that shape onto
the points. The result neither leans on the diode model being true, nor suffers the bias of a
polynomial that has to follow the whole knee.
"""

from typing import NamedTuple

import numpy as np

from processing.curve.arrays import Array, first, last, pick
from processing.curve.batch import Batch
from processing.curve.fitted import Segments
from processing.curve.regression import Estimate, LocalFit, fit_widest, nested_windows

_ISC_WIDTHS = np.array([0.4, 0.22, 0.12, 0.05])
_VOC_WIDTHS = np.array([0.85, 0.6, 0.35, 0.15])
_PEAK_WIDTHS = np.array([0.2, 0.12, 0.07, 0.04, 0.02])
_GRID = np.linspace(0, 1, 201)


class End(NamedTuple):
    """Where each curve meets an axis, and -dV/dI there; NaN if noise hides it."""

    intercept: Estimate
    resistance: Array


class Peak(NamedTuple):
    """NaN where power does not fall on both sides of its highest value."""

    i_mp: Estimate
    v_mp: Estimate
    p_mp: Estimate


def short_circuit(curves: Segments) -> End:
    distance = np.abs(curves.v)
    gap = distance.min(axis=1, keepdims=True)
    # A window shorter than the gap would swing the line on its noise.
    windows = nested_windows(distance, curves.real, gap + np.maximum(_ISC_WIDTHS, gap), fewest=3)
    fit = fit_widest([curves.v], curves.residual, 1 / curves.variance, windows)
    current, conductance = curves.diode.at(np.zeros_like(gap))
    shift, tilt = fit.estimate(0), fit.estimate(1)
    slope = conductance[:, 0] - tilt.value
    return End(Estimate(current[:, 0] + shift.value, shift.u), 1 / if_clear(slope, tilt.u))


def open_circuit(curves: Segments) -> End:
    """Corrects the diode curve by a + b·I + c·ln(1 - I/Isc), the form of V(I) itself."""
    top = np.maximum(np.abs(curves.i).max(axis=1), 1e-9)
    x = curves.i / top[:, None]
    gap = np.abs(x).min(axis=1, keepdims=True)
    widths = np.minimum(gap + np.maximum(_VOC_WIDTHS, 1.1 * gap), 0.85)
    fit = fit_widest(
        [x, np.log(1 - x / 1.02) + x / 1.02],
        curves.residual / curves.conductance,
        curves.conductance**2 / curves.variance,
        nested_windows(np.abs(x), curves.real, widths, fewest=4),
    )
    v_oc = curves.diode.v_oc()
    shift, tilt = fit.estimate(0), fit.estimate(1)
    slope = top / curves.diode.at(v_oc[:, None])[1][:, 0] - tilt.value
    return End(Estimate(v_oc + shift.value, shift.u), if_clear(slope, tilt.u) / top)


def maximum_power(curves: Segments) -> Peak:
    best = (curves.v * curves.i).argmax(axis=1)
    centre = pick(curves.v, best)[:, None]
    x = curves.v / np.where(centre > 0, centre, 1.0) - 1
    windows = nested_windows(np.abs(x), curves.real, _PEAK_WIDTHS, fewest=6)
    # Points may crowd on one side of a gap, and the peak may lie in it.
    below, above = (((side & curves.real).sum(axis=1)) for side in (x < -0.003, x <= 0.003))
    sides = np.array([below - 2, below - 1, above, above + 1]).T
    row, side = np.nonzero((sides >= 0) & (sides < curves.count[:, None]))
    windows[row, :, sides[row, side]] = True
    # Three points bear no cubic.
    cubic = (curves.count > 3)[:, None]
    fit = fit_widest([x, x * x, x * x * x * cubic], curves.residual, 1 / curves.variance, windows)

    grid = grid_over(curves, fit)
    x = grid / centre - 1
    basis = np.array([np.ones_like(x), x, x * x, x * x * x * cubic]) * grid
    power = grid * curves.diode.at(grid)[0]
    peak = locate_peak(grid, np.where(centre > 0, power, np.nan), basis, fit)

    # A smooth fit rounds off the sharp knee of mismatched cells; a point above it is nearer.
    v, i = centre[:, 0], pick(curves.i, best)
    higher = v * i - peak.p_mp.value >= 4 * v * np.sqrt(pick(curves.variance, best)) + 2e-4 * v * i
    if higher.any():
        for measured, (value, u) in zip((i, v, v * i), peak, strict=True):
            u[higher], value[higher] = np.hypot(u, measured - value)[higher], measured[higher]
    return peak


def if_clear(slope: Array, u: Array) -> Array:
    """NaN unless the slope stands out of the noise."""
    return np.where(slope > 2 * u, slope, np.nan)


def grid_over(curves: Batch, fit: LocalFit) -> Array:
    low, high = (pick(curves.v, end(fit.window))[:, None] for end in (first, last))
    return np.asarray(low + (high - low) * _GRID)


def locate_peak(grid: Array, known: Array, basis: Array, fit: LocalFit) -> Peak:
    """The maximum on an even grid of the power `known` + the sum of coefficients times `basis`."""
    power = known + (fit.coefficients.T[:, :, None] * basis).sum(axis=0)
    k = power.argmax(axis=1)
    inside = (k > 0) & (k < len(_GRID) - 1)
    around = np.arange(len(k)), np.where(inside, k, 1) + np.arange(-1, 2)[:, None]
    before, here, after = np.where(inside, power[around], np.nan)
    bend, spacing = before - 2 * here + after, grid[:, 1] - grid[:, 0]
    offset = (before - after) / (2 * bend)
    v_mp, p_mp = pick(grid, k) + offset * spacing, here - bend * offset**2 / 2
    by_before, by_power, by_after = basis[:, *around].transpose(1, 0, 2)
    by_voltage = (by_before - by_after) * spacing / (2 * bend)
    by_current = (by_power - p_mp / v_mp * by_voltage) / v_mp
    return Peak(
        Estimate(p_mp / v_mp, fit.u(by_current.T)),
        Estimate(v_mp, fit.u(by_voltage.T)),
        Estimate(p_mp, fit.u(by_power.T)),
    )
