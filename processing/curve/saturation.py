"""Readings clipped at the end of an instrument's range. In units of Isc and Voc."""

import numpy as np

from processing.curve.arrays import Array, Mask, first, last, pick, resolution
from processing.curve.batch import Batch
from processing.curve.diode import Diode
from processing.curve.diode_fit import fit_diode

# No junction bends faster than by a factor e in this fraction of Voc.
_SHARPEST_KNEE = 0.022


def clipped(batch: Batch) -> Mask:
    """Points that repeat the highest current or voltage where the curve must have moved on.

    A coarse converter repeats values too, so each test allows for the resolution.
    """
    return _clipped_current(batch) | _clipped_voltage(batch)


def looks_clipped(diode: Diode, misfit: Array) -> Mask:
    """Whether a fit shows a limit ahead of the converter, whose noise hides the repeats.

    The top is dead level, and the knee sharper than a junction can make it.
    """
    _, leak, _, _, thermal = diode.values.T
    return np.asarray((leak < 0.002) & (thermal < _SHARPEST_KNEE) & (misfit > 0.0015))


def _clipped_current(batch: Batch) -> Mask:
    runs = (batch.i == batch.i.max(axis=1, keepdims=True)) & batch.real
    length, ends = runs.sum(axis=1), last(runs)
    wide = pick(batch.v, ends) - pick(batch.v, first(runs)) >= 0.05
    found = (length >= 4) & wide & (2 * length > ends) & (ends <= batch.count - 3)
    if not found.any():
        return np.zeros_like(batch.real)
    some, run, length, end = batch.take(found), runs[found], length[found], ends[found]
    # Repeats at one voltage, as at a load's floor, are expected to agree.
    rounded = np.maximum.accumulate(np.where(run, np.rint(some.v * 100), -1e9), axis=1)
    places = (rounded[:, 1:] > rounded[:, :-1]).sum(axis=1) + run[:, 0]
    step = np.maximum(resolution(some.i), 1e-4)

    # Clipped in the knee: the curve leaves the level at an angle.
    following = np.minimum(end[:, None] + np.arange(4), some.count[:, None] - 1)
    v, i = pick(some.v, following), pick(some.i, following)
    growth = np.exp((v - v[:, :1]) / _SHARPEST_KNEE)
    angled = (i[:, :1] - i > 2 * step[:, None] * growth).any(axis=1)
    sure = (places >= 4) & (length > 0.8 * end) & angled

    # Clipped on the flat part: the rest of it points to a higher Isc.
    doubt = ~sure & (places > 4) & (v[:, 0] < 0.55) & (some.count - end > 8)
    if doubt.any():
        rest = some.take(doubt).keep(some.position > end[doubt, None])
        diode = fit_diode(rest)
        error = np.std(rest.i - diode.at(rest.v)[0], axis=1, where=rest.real)
        excess = diode.at(some.v[doubt, :1])[0][:, 0] - i[doubt, 0]
        sure[doubt] = excess > np.maximum(np.maximum(3 * step[doubt], 2 * error), 0.001)
    found[found] = sure
    return np.asarray(runs & found[:, None])


def _clipped_voltage(batch: Batch) -> Mask:
    runs = (batch.v == batch.v[:, -1:]) & batch.real
    found = runs.sum(axis=1) >= 2
    if found.any():
        spread = np.ptp(np.where(runs[found], batch.i[found], batch.i[found, -1:]), axis=1)
        found[found] = spread > 0.05 + resolution(batch.v[found]) / _SHARPEST_KNEE
    return np.asarray(runs & found[:, None])
