"""From cleaned readings to the points that belong to the lit curve."""

from dataclasses import dataclass, replace

import numpy as np

from processing.curve import artefacts
from processing.curve.arrays import Array, Index, Mask, last, pick, robust_sigma, roughness
from processing.curve.batch import Batch

FEWEST_POINTS = 6
"""Distinct points below which nothing is modelled."""

SPIKE = 0.02
"""The fraction of Isc from which a wild point is reported."""

_REACH = 0.5  # how far beyond each axis points are used, as a fraction of Isc or Voc


@dataclass(frozen=True)
class Points(Batch):
    """Curves in units of `volts` and `amps`, roughly their Voc and Isc."""

    place: Index
    """Each curve's row in the batch that it was selected from."""
    volts: Array
    amps: Array
    spikes: Index
    """How many wild points were left out."""
    passed_voc: Mask
    """The sweep went on beyond Voc, though the points there were of no use."""


def distinct(batch: Batch) -> Batch:
    """A reading logged twice is not twice the evidence."""
    tied = np.flatnonzero(((batch.v[:, 1:] == batch.v[:, :-1]) & batch.real[:, 1:]).any(axis=1))
    if not len(tied):
        return batch
    order = np.lexsort((batch.i[tied], batch.v[tied]))
    v, i = batch.v[tied], pick(batch.i[tied], order)
    new = np.ones_like(batch.real)
    new[tied[:, None], order[:, 1:]] = (v[:, 1:] != v[:, :-1]) | (i[:, 1:] != i[:, :-1])
    return batch.keep(new)


def select_points(batch: Batch) -> Points:
    """The part of each curve that is modelled. Curves that hardly generate are left out."""
    smooth = artefacts.running_median(batch)
    lit = (batch.v > 0) & (smooth > 0) & batch.real
    generating = ((batch.v > 1e-6) & (batch.i > 1e-12) & batch.real).sum(axis=1)
    place = np.flatnonzero(
        (generating >= 3) & (batch.count >= FEWEST_POINTS) & (lit.sum(axis=1) >= 3)
    )
    if len(place) < len(batch):
        batch, smooth, lit = batch.take(place), smooth[place], lit[place]
    amps = _start_of(smooth, lit)
    noise = robust_sigma(roughness(batch.v, batch.i), batch.real[:, 2:])
    wild = artefacts.spikes(batch, smooth, np.maximum(SPIKE * amps, 6 * noise))
    batch = batch.keep(~wild)

    zero = np.minimum(np.maximum(0.002 * amps, 4 * noise), 0.03 * amps)
    active = batch.position < artefacts.idle_from(batch, zero)[:, None]
    lit = (batch.v > 0) & (batch.i > 0) & active
    volts, amps = pick(batch.v, last(lit)), (batch.i * lit).max(axis=1)
    keep = active & (batch.i > -_REACH * amps[:, None]) & (batch.v > -_REACH * volts[:, None])
    passed_voc = ~pick(keep, batch.count - 1)
    batch = batch.keep(keep)
    # Below 0 V bypass diodes or breakdown add a current that is no part of the lit curve.
    reverse = artefacts.conducts_in_reverse(batch, 0.002 * amps + 4 * noise)
    if reverse.any():
        batch = batch.keep((batch.v >= 0) | ~reverse[:, None])

    points = Points(batch.count, batch.v, batch.i, place, volts, amps, wild.sum(axis=1), passed_voc)
    points = points.take((lit.sum(axis=1) >= 3) & (points.count >= 3))
    return replace(points, v=points.v / points.volts[:, None], i=points.i / points.amps[:, None])


def _start_of(current: Array, lit: Mask) -> Array:
    """The highest of the first three lit values."""
    rows, lit = np.arange(len(lit)), lit.copy()
    highest = np.zeros(len(lit))
    for _ in range(3):
        column = lit.argmax(axis=1)
        highest, lit[rows, column] = np.maximum(highest, current[rows, column]), False
    return highest
