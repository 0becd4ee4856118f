"""From numbers as an instrument or a file gave them to readings with generation positive."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.arrays import Array, Mask, middle, ordered, pick
from processing.curve.batch import Batch

_OVERLOAD = 1e7  # SCPI instruments answer 9.9e37
_MARKER = 5  # how many times the next lower level a marker such as -9999 is at least


def clean_points(v: ArrayLike, i: ArrayLike) -> tuple[Array, Array]:
    """Voltage [V] and current [A] with generation positive, in ascending voltage.

    Leaves out what is no reading: NaN, overload values and (0, 0) padding. Arrays of unequal
    length cannot be paired, and give no points.
    """
    curve = paired(v, i)
    with np.errstate(all="ignore"):
        return cleaned([curve], max(len(curve[0]), 1)).row(0)


def paired(v: ArrayLike, i: ArrayLike) -> tuple[Array, Array]:
    volts, amps = _as_floats(v), _as_floats(i)
    return (volts, amps) if len(volts) == len(amps) else (np.empty(0), np.empty(0))


def cleaned(curves: Sequence[tuple[Array, Array]], width: int) -> Batch:
    """`clean_points` for curves of at most `width` points."""
    v, i = np.zeros((2, len(curves), width))
    for k, (volts, amps) in enumerate(curves):
        v[k, : len(volts)], i[k, : len(amps)] = volts, amps
    size_v, size_i = np.abs(v), np.abs(i)
    largest = np.maximum(size_v, size_i)
    read = (largest < _OVERLOAD) & (largest > 0)
    read &= _in_range(size_v, read) & _in_range(size_i, read)
    batch = _sorted(v, i, read)

    flip_v, flip_i = _wrong_signs(batch)
    batch.i[flip_i] *= -1
    if flip_v.any():
        turned = _sorted(-batch.v[flip_v], batch.i[flip_v], batch.real[flip_v])
        batch.v[flip_v], batch.i[flip_v] = turned.v, turned.i
    return batch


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


def _sorted(v: Array, i: Array, read: Mask) -> Batch:
    count, width = read.sum(axis=1), read.shape[1]
    order = np.where(read, v, np.inf).argsort(axis=1, kind="stable")
    order = np.where(np.arange(width) < count[:, None], order, pick(order, count - 1)[:, None])
    order += width * np.arange(len(v))[:, None]
    return Batch(count, v.take(order), i.take(order))


def _in_range(size: Array, read: Mask) -> Mask:
    """False at markers: a few levels that stand far above the others, at under half the points."""
    size = np.where(read, size, 0.0)
    count = read.sum(axis=1)
    ceiling = np.full(len(size), np.inf)
    high = (size >= size.max(axis=1, keepdims=True) / _MARKER).sum(axis=1)
    for k in np.flatnonzero(2 * high < count).tolist():
        levels = np.unique(size[k, read[k]])
        for top in (-1, -2, -3) if len(levels) >= 8 else ():
            rare = 2 * np.count_nonzero(size[k] >= levels[top]) < count[k]
            if rare and levels[top] > _MARKER * levels[top - 1]:
                ceiling[k] = levels[top]
    return size < ceiling[:, None]


def _wrong_signs(batch: Batch) -> tuple[Mask, Mask]:
    """Whether to turn V and I, so that current falls with voltage through the first quadrant."""
    v, i, count, real = batch.v, batch.i, batch.count, batch.real
    typical = middle(ordered(i, real), count)
    limit = pick(ordered(np.abs(i), real), (0.9 * (count - 1)).astype(int))
    right, left, up, down = (v > 0) & real, (v < 0) & real, i > 0, i < 0
    positive, negative = (right & up).sum(axis=1), (right & down).sum(axis=1)

    # Ranks and a limit, so that neither a spike nor a point far beyond Voc outvotes the rest.
    ranks = (batch.position - (count[:, None] - 1) / 2) * real
    rises = np.vecdot(ranks, np.maximum(np.minimum(i, limit[:, None]), -limit[:, None])) > 0
    third = (left & np.where(rises[:, None], up, down)).sum(axis=1)
    flip_v = third > np.where(rises, negative, positive)
    flip_i = rises != flip_v

    # Where nearly every point lies on one plateau, its sign settles it.
    plateau = (np.maximum(positive, negative) > 0.9 * count) & (np.abs(typical) > 0.8 * limit)
    flip_v, flip_i = flip_v & ~plateau, np.where(plateau, positive <= negative, flip_i)

    # A sweep that stops before the knee has no trend to go by.
    level = np.maximum(i.max(axis=1) - typical, typical - i.min(axis=1)) < 0.3 * np.abs(typical)
    flip_v = np.where(level, middle(v, count) < 0, flip_v)
    return flip_v & (count > 1), np.where(level, typical < 0, flip_i) & (count > 1)
