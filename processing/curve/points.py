"""From points as an instrument gave them to the points that belong to the curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from processing.curve import artefacts
from processing.curve.arrays import Array, Mask, median, robust_sigma, roughness

FEWEST_POINTS = 6
"""Distinct points below which nothing is modelled."""

SPIKE = 0.02
"""The fraction of Isc from which a wild point is reported."""

_OVERLOAD = 1e7  # SCPI instruments answer 9.9e37
_REACH = 0.5  # how far beyond each axis points are used, as a fraction of Isc or Voc


@dataclass(frozen=True)
class Points:
    """A curve in ascending voltage, in units of `volts` and `amps`, roughly its Voc and Isc."""

    v: Array
    i: Array
    volts: float
    amps: float
    spikes: int
    """How many wild points were left out."""
    passed_voc: bool
    """The sweep went on beyond Voc, though the points there were of no use."""


def clean_points(v: ArrayLike, i: ArrayLike) -> tuple[Array, Array]:
    """Voltage [V] and current [A] with generation positive, in ascending voltage.

    Leaves out what is no reading: NaN, overload values and (0, 0) padding. Arrays of unequal
    length cannot be paired, and give no points.
    """
    volts, amps = _as_floats(v), _as_floats(i)
    if len(volts) != len(amps):
        return np.empty(0), np.empty(0)
    read = (np.abs(volts) < _OVERLOAD) & (np.abs(amps) < _OVERLOAD) & ((volts != 0) | (amps != 0))
    volts, amps = volts[read], amps[read]
    if len(volts) > 1:
        read = _in_range(volts) & _in_range(amps)
        volts, amps = _as_generator(volts[read], amps[read])
    order = np.argsort(volts, kind="stable")
    return volts[order], amps[order]


def select_points(v: Array, i: Array) -> Points | None:
    """The part of `clean_points` that is modelled; None if next to none of it generates."""
    # A reading logged twice is not twice the evidence.
    if (v[1:] == v[:-1]).any():
        first = np.sort(np.unique(v + 1j * i, return_index=True)[1])
        v, i = v[first], i[first]
    if ((v > 1e-6) & (i > 1e-12)).sum() < 3 or len(v) < FEWEST_POINTS:
        return None
    smooth = artefacts.running_median(i)
    lit = (v > 0) & (smooth > 0)
    if lit.sum() < 3:
        return None
    amps = float(smooth[lit][:3].max())
    noise = robust_sigma(roughness(v, i))
    wild = artefacts.spikes(v, i, max(SPIKE * amps, 6 * noise))
    v, i = v[~wild], i[~wild]

    idle = artefacts.idle_tail(v, i, min(max(0.002 * amps, 4 * noise), 0.03 * amps))
    lit = (v > 0) & (i > 0) & ~idle
    if lit.sum() < 3:
        return None
    volts, amps = float(v[lit][-1]), float(i[lit].max())
    keep = ~idle & (i > -_REACH * amps) & (v > -_REACH * volts)
    passed_voc = not keep[-1]
    # Below 0 V bypass diodes or breakdown add a current that is no part of the lit curve.
    if v[0] < 0 and artefacts.conducts_in_reverse(v[keep], i[keep], 0.002 * amps + 4 * noise):
        keep &= v >= 0
    if keep.sum() < 3:
        return None
    return Points(v[keep] / volts, i[keep] / amps, volts, amps, int(wild.sum()), passed_voc)


def _as_floats(values: ArrayLike) -> Array:
    try:
        return np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        return np.array([_as_float(x) for x in np.asarray(values, dtype=object).ravel()])


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _in_range(x: Array) -> Mask:
    """False at markers such as -9999: a level or two that stand far above all the others."""
    size = np.abs(x)
    levels = np.unique(size)
    if len(levels) >= FEWEST_POINTS + 2:
        for top in (-3, -2, -1):
            if levels[top] > 5 * levels[top - 1] and 2 * (size >= levels[top]).sum() < len(x):
                return np.asarray(size < levels[top])
    return np.ones(len(x), dtype=bool)


def _as_generator(v: Array, i: Array) -> tuple[Array, Array]:
    """Choose the signs with which current falls with voltage, through the first quadrant."""
    typical = median(i)
    if np.abs(i - typical).max() < 0.3 * abs(typical):
        # A sweep that stops before the knee has no trend to go by.
        return (v if median(v) >= 0 else -v), (i if typical >= 0 else -i)
    positive, negative = ((v > 0) & (i > 0)).sum(), ((v > 0) & (i < 0)).sum()
    ordered = np.sort(np.abs(i))
    limit = ordered[int(0.9 * (len(i) - 1))]
    if max(positive, negative) > 0.9 * len(v) and abs(typical) > 0.8 * limit:
        # Nearly every point lies on one plateau, whose sign settles it.
        return v, (i if positive > negative else -i)
    # Ranks and a limit, so that neither a spike nor a point far beyond Voc outvotes the rest.
    ranks = np.argsort(np.argsort(v)) - (len(v) - 1) / 2
    if ranks @ np.clip(i, -limit, limit) > 0:
        i = -i
    if ((v < 0) & (i < 0)).sum() > ((v > 0) & (i > 0)).sum():
        return -v, -i
    return v, i
