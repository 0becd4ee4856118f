"""Departures from a healthy curve, which is concave and never rises. In units of Isc and Voc."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from processing.curve.arrays import Array

_BINS = 100
# The highest and lowest of a hundred noisy points lie about five standard deviations apart.
_SIGNIFICANT = 6.5


class Outline(NamedTuple):
    """A curve averaged in narrow bins of voltage, with the count of points in each."""

    v: Array
    i: Array
    points: Array


class Step(NamedTuple):
    v: float
    """The foot of the step, where a bypass diode stops conducting."""
    height: float


def outline(v: Array, i: Array) -> Outline:
    bins = ((v - v[0]) * _BINS).astype(int)
    starts = np.flatnonzero(np.concatenate(([True], bins[1:] != bins[:-1])))
    points = np.add.reduceat(np.ones(len(v)), starts)
    return Outline(np.add.reduceat(v, starts) / points, np.add.reduceat(i, starts) / points, points)


def current_rise(curve: Outline, current_noise: float) -> float:
    """The most that current rises with voltage; 0 if noise explains it."""
    margin = _SIGNIFICANT / 2 * current_noise / np.sqrt(curve.points)
    if (curve.i - margin <= np.minimum.accumulate(curve.i + margin)).all():
        return 0.0
    return float((curve.i - np.minimum.accumulate(curve.i)).max())


def find_steps(curve: Outline, noise: tuple[float, float], min_height: float) -> list[Step]:
    """The steps of at least `min_height`, in ascending voltage.

    A step leaves a hollow under the curve's concave hull. The deepest point of the hollow is
    its foot; each side is then searched again, since one hollow can span several steps.
    `noise` holds the standard deviations of current and voltage.
    """
    v, i = curve.v, curve.i
    steps = []
    spans = [(0, len(v) - 1)]
    while spans:
        first, last = spans.pop()
        for left, right in pairwise(_hull(v, i, first, last)):
            if right - left < 2:
                continue
            inside = slice(left, right + 1)
            chord = (i[right] - i[left]) / (v[right] - v[left])
            depth = i[left] + chord * (v[inside] - v[left]) - i[inside]
            foot, deepest = left + int(depth.argmax()), depth.max()
            if deepest < min_height / 8 * np.hypot(1, chord):
                continue
            sigma = np.hypot(noise[0], chord * noise[1]) / np.sqrt(curve.points[inside].mean())
            if deepest < _SIGNIFICANT * sigma:
                continue
            # Measured from the plateau carried back, so that a shunt's slope is no step.
            middle = (foot + right + 1) // 2
            plateau = min((i[middle] - i[foot]) / (v[middle] - v[foot]), 0.0)
            height = i[left] - i[foot] - plateau * (v[left] - v[foot])
            if height >= min_height:
                steps.append(Step(float(v[foot]), float(height)))
                spans += [(left, foot), (foot, right)]
    return _merge(sorted(steps), curve, min_height)


def _hull(v: Array, i: Array, first: int, last: int) -> list[int]:
    x, y = v.tolist(), i.tolist()
    hull = [first]
    for k in range(first + 1, last + 1):
        while len(hull) > 1:
            a, b = hull[-2], hull[-1]
            if (y[b] - y[a]) * (x[k] - x[a]) > (y[k] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(k)
    return hull


def _merge(steps: list[Step], curve: Outline, min_height: float) -> list[Step]:
    """A rounded foot is found more than once: two steps must have a knee between them."""
    merged = steps[:1]
    for step in steps[1:]:
        between = (curve.v >= merged[-1].v) & (curve.v <= step.v)
        v, i = curve.v[between], curve.i[between]
        if (i - np.interp(v, v[[0, -1]], i[[0, -1]])).max() > min_height / 8:
            merged.append(step)
        elif step.height > merged[-1].height:
            merged[-1] = step
    return merged
