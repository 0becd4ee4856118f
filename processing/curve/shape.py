"""Departures from a healthy curve, which is concave and never rises. In units of Isc and Voc."""

from typing import NamedTuple

import numpy as np

from processing.curve.arrays import Array, Index
from processing.curve.batch import Batch

_BINS = 100
# The highest and lowest of a hundred noisy points lie about five standard deviations apart.
_SIGNIFICANT = 6.5


class Outline(NamedTuple):
    """Curves averaged in narrow bins of voltage, one curve after the other."""

    v: Array
    i: Array
    points: Array
    """How many lie in each bin."""
    curve: Index
    starts: Index
    """Each curve's first bin, and one past the last of all."""


class Step(NamedTuple):
    v: float
    """The foot of the step, where a bypass diode stops conducting."""
    height: float


def outline(batch: Batch) -> Outline:
    bins = np.floor((batch.v - batch.v[:, :1]) * _BINS)
    new = np.ones_like(batch.real)
    np.not_equal(bins[:, 1:], bins[:, :-1], out=new[:, 1:])
    member = new[batch.real].cumsum() - 1
    points = np.bincount(member).astype(float)
    v, i = (np.bincount(member, x[batch.real]) / points for x in (batch.v, batch.i))
    sizes = new.sum(axis=1)
    return Outline(v, i, points, np.arange(len(batch)).repeat(sizes), np.append(0, sizes.cumsum()))


def current_rise(curves: Outline, current_noise: Array) -> Array:
    """The most that current rises with voltage; 0 if noise explains it."""
    first, last = curves.starts[:-1], curves.starts[1:] - 1
    bins = np.minimum(first + np.arange((last - first).max() + 1)[:, None], last)
    i, margin = curves.i[bins], _SIGNIFICANT / 2 * current_noise / np.sqrt(curves.points[bins])
    significant = (i - margin > np.minimum.accumulate(i + margin)).any(axis=0)
    return np.where(significant, (i - np.minimum.accumulate(i)).max(axis=0), 0.0)


def find_steps(curves: Outline, noise: Array, min_height: Array) -> dict[int, list[Step]]:
    """The steps of at least `min_height`, in ascending voltage, of each curve that has any.

    A step leaves a hollow under the curve's concave hull. The deepest point of the hollow is
    its foot; each side is then searched again, since one hollow can span several steps.
    `noise` holds the standard deviations of current and voltage.
    """
    v, i = curves.v, curves.i
    steps: dict[int, list[Step]] = {}
    left, right = curves.starts[:-1], curves.starts[1:] - 1
    while len(left):
        left, right = _hollows(v, i, left, right)
        if not len(left):
            break
        inside, hollow, starts = _spans(left, right)
        chord = (i[right] - i[left]) / (v[right] - v[left])
        depth = (i[left] - chord * v[left])[hollow] + chord[hollow] * v[inside] - i[inside]
        deepest = np.maximum.reduceat(depth, starts)
        foot = np.minimum.reduceat(np.where(depth == deepest[hollow], inside, len(v)), starts)

        curve = curves.curve[left]
        points = np.add.reduceat(curves.points[inside], starts) / (right - left + 1)
        sigma = np.hypot(noise[0, curve], chord * noise[1, curve]) / np.sqrt(points)
        least = np.maximum(min_height[curve] / 8 * np.hypot(1, chord), _SIGNIFICANT * sigma)
        # Measured from the plateau carried back, so that a shunt's slope is no step.
        middle = (foot + right + 1) // 2
        plateau = np.minimum((i[middle] - i[foot]) / (v[middle] - v[foot]), 0.0)
        height = i[left] - i[foot] - plateau * (v[left] - v[foot])
        found = (deepest >= least) & (height >= min_height[curve]) & (left < foot) & (foot < right)
        for k, *step in zip(*(x[found].tolist() for x in (curve, v[foot], height)), strict=True):
            steps.setdefault(k, []).append(Step(*step))
        left, right = np.append(left[found], foot[found]), np.append(foot[found], right[found])
    return {k: _merge(sorted(found), curves, k, min_height[k]) for k, found in steps.items()}


def _spans(first: Index, last: Index) -> tuple[Index, Index, Index]:
    """The bins from each `first` to its `last` in one row, their spans, and where each starts."""
    sizes = last - first + 1
    span, starts = np.arange(len(sizes)).repeat(sizes), sizes.cumsum() - sizes
    return np.arange(len(span)) + (first - starts)[span], span, starts


def _hollows(v: Array, i: Array, first: Index, last: Index) -> tuple[Index, Index]:
    """The ends of each edge of the spans' concave hulls that passes over other bins."""
    bins, span, _ = _spans(first, last)
    lefts, rights = [], []
    while len(bins):
        # A bin on or below the chord of its neighbours is no part of the hull.
        x, y = v[bins], i[bins]
        run, rise, joined = x[1:] - x[:-1], y[1:] - y[:-1], span[1:] == span[:-1]
        sunk = np.zeros(len(bins), dtype=bool)
        sunk[1:-1] = (rise[:-1] * run[1:] <= rise[1:] * run[:-1]) & joined[1:] & joined[:-1]
        changing = np.zeros(len(first), dtype=bool)
        changing[span[sunk]] = True
        changing = changing[span]
        edges = np.flatnonzero(joined & ~changing[1:] & (bins[1:] - bins[:-1] > 1))
        lefts.append(bins[edges])
        rights.append(bins[edges + 1])
        rest = np.flatnonzero(changing & ~sunk)
        bins, span = bins[rest], span[rest]
    return np.concatenate(lefts), np.concatenate(rights)


def _merge(steps: list[Step], curves: Outline, curve: int, min_height: float) -> list[Step]:
    """A rounded foot is found more than once: two steps must have a knee between them."""
    own = slice(curves.starts[curve], curves.starts[curve + 1])
    merged = steps[:1]
    for step in steps[1:]:
        between = (curves.v[own] >= merged[-1].v) & (curves.v[own] <= step.v)
        v, i = curves.v[own][between], curves.i[own][between]
        if (i - np.interp(v, v[[0, -1]], i[[0, -1]])).max() > min_height / 8:
            merged.append(step)
        elif step.height > merged[-1].height:
            merged[-1] = step
    return merged
