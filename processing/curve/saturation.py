"""Readings clipped at the end of an instrument's range. In units of Isc and Voc."""

import numpy as np

from processing.curve.arrays import Array, Mask, resolution
from processing.curve.diode import Diode, fit_diode

# No junction bends faster than by a factor e in this fraction of Voc.
_SHARPEST_KNEE = 0.022


def clipped(v: Array, i: Array) -> Mask:
    """Points that repeat the highest current or voltage where the curve must have moved on.

    A coarse converter repeats values too, so each test allows for the resolution.
    """
    return _clipped_current(v, i) | _clipped_voltage(v, i)


def looks_clipped(diode: Diode, misfit: float) -> bool:
    """Whether a fit shows a limit ahead of the converter, whose noise hides the repeats.

    The top is dead level, and the knee sharper than a junction can make it.
    """
    return diode.leak < 0.002 and diode.thermal < _SHARPEST_KNEE and misfit > 0.0015


def _clipped_current(v: Array, i: Array) -> Mask:
    run = np.asarray(i == i.max())
    nothing = np.zeros(len(v), dtype=bool)
    if run.sum() < 4:
        return nothing
    end = int(np.flatnonzero(run)[-1])
    # Repeats at one voltage, as at a load's floor, are expected to agree.
    places = len(np.unique(np.rint(v[run] * 100)))
    if places < 4 or v[end] - v[run][0] < 0.05 or 2 * run.sum() <= end or end > len(v) - 3:
        return nothing
    step = max(resolution(i), 1e-4)
    # Clipped in the knee: the curve leaves the level at an angle.
    growth = np.exp((v[end + 1 : end + 4] - v[end]) / _SHARPEST_KNEE)
    if run.sum() > 0.8 * end and (i[end] - i[end + 1 : end + 4] > 2 * step * growth).any():
        return run
    # Clipped on the flat part: the rest of it points to a higher Isc.
    if places > 4 and v[end] < 0.55 and len(v) - end > 8:
        fitted = fit_diode(v[end + 1 :], i[end + 1 :]).at(v)[0]
        error = (i - fitted)[end + 1 :].std()
        if fitted[0] - i[end] > max(3 * step, 2 * error, 0.001):
            return run
    return nothing


def _clipped_voltage(v: Array, i: Array) -> Mask:
    run = np.asarray(v == v[-1])
    if run.sum() >= 2 and np.ptp(i[run]) > 0.05 + resolution(v) / _SHARPEST_KNEE:
        return run
    return np.zeros(len(v), dtype=bool)
