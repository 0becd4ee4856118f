"""The noise of a sweep, told from its own points. All in units of Isc and Voc."""

import numpy as np

from processing.curve.arrays import (
    Array,
    Index,
    Mask,
    last,
    line,
    pick,
    resolution,
    robust_sigma,
    roughness,
)
from processing.curve.fitted import Fitted, Segments

_FLOOR = 1e-7  # keeps weights finite on a computed curve
_OUTLIER = 5.5  # standard deviations
_NEGLIGIBLE = 0.001


def scatter(curves: Fitted) -> Array:
    """Two rows: robust standard deviations of current and voltage, from the flat and steep part.

    Only the point-to-point roughness of the residuals counts, so a poor model adds little.
    """
    slope, inner = curves.conductance[:, 1:-1], curves.real[:, 2:]
    across = roughness(curves.v, curves.residual) / np.sqrt(1 + slope * slope)
    steep = (slope > 1) & inner
    steep_points = steep.sum(axis=1)
    flat = inner & ~(steep & (curves.count - 2 - steep_points >= 4)[:, None])
    current = robust_sigma(across, flat)
    voltage = np.where(steep_points >= 4, robust_sigma(across, steep), current)
    return np.asarray(np.maximum([current, voltage], _FLOOR))


def variance(curves: Fitted, start: Array) -> Array:
    """The variance of each point's residual in current.

    It is the sum of a constant part, a part that grows with the reading, and voltage noise
    seen through the curve's slope, weighed against each other by maximum likelihood from
    `start`, the result of `scatter`.
    """
    # Single precision is plenty for a variance, and twice as fast.
    parts = np.ones((len(curves), 3, len(curves.position)), dtype=np.float32)
    parts[:, 1], parts[:, 2] = curves.i**2, curves.conductance**2
    inner = parts[:, :, 1:-1] * curves.real[:, None, 2:]
    squares = (roughness(curves.v, curves.residual) ** 2).astype(np.float32)
    sizes = (start[[0, 0, 1]].T[:, None, :] ** 2 / 2).astype(np.float32)
    # Repeated readings of one converter level look quieter than they are.
    floor = np.maximum(_FLOOR**2, resolution(curves.i) ** 2 / 12)[:, None].astype(np.float32)
    weights = np.empty((2, *squares.shape), dtype=np.float32)
    for _ in range(6):
        np.divide(1, np.maximum((sizes @ inner)[:, 0], floor), out=weights[0])
        # The cap keeps a kink or a spike from passing for noise.
        np.multiply(weights[0], np.minimum(squares * weights[0], 12), out=weights[1])
        sums = weights.transpose(1, 0, 2) @ inner.mT
        sizes *= sums[:, 1:] / (sums[:, :1] + 1e-30)
    # The fit passes through a few steep points whatever their noise, so it is assumed instead.
    unseen = np.maximum(1 - ((curves.conductance > 1) & curves.real).sum(axis=1) / 8, 0)
    sizes[:, 0, 2] = np.maximum(sizes[:, 0, 2], unseen * (sizes[:, 0, 0] + sizes[:, 0, 1]))
    sizes *= (curves.count / (curves.count - 3))[:, None, None]
    return np.asarray(np.maximum((sizes @ parts)[:, 0], floor), dtype=float)


def settling(curves: Fitted, sigma: Array) -> Index:
    """How many of the lowest points are a tracer's switching transient.

    Up to four lie off the line that the next eight follow, and join it more abruptly than any
    bypass diode could.
    """
    limit = np.maximum(_OUTLIER * sigma, _NEGLIGIBLE)
    found = np.zeros(len(curves), dtype=np.intp)
    rows = np.flatnonzero((curves.count >= 30) & (np.ptp(curves.residual[:, :6], axis=1) >= limit))
    if not len(rows):
        return found
    # Each curve is tried with every count.
    count = np.tile(np.arange(1, 5), len(rows))
    v, residual, limit = (
        x.repeat(4, axis=0) for x in (curves.v[rows, :12], curves.residual[rows, :12], limit[rows])
    )
    before = np.arange(12) < count[:, None]
    after = ~before & (np.arange(12) < count[:, None] + 8)
    joint = pick(v, count)
    span = pick(v, count + 7) - joint
    intercept, slope = line(v, residual, after)
    off = residual - intercept[:, None] - slope[:, None] * v
    size = np.abs(off) * before
    # The last of them must stand clear, and the whole fall must be abrupt.
    clear = pick(size, count - 1) > np.maximum(limit, 4 * (np.abs(off) * after).max(axis=1))
    fall = joint - pick(v, last(size > 0.7 * size.max(axis=1, keepdims=True)))
    dense = (joint - pick(v, count - 1) <= 0.025) & (span > 0.01) & (span < 0.2)
    settles = dense & clear & ((off[:, 0] < 0) | (fall < 0.015))
    found[rows] = (count * settles).reshape(-1, 4).max(axis=1)
    return found


def lone_outliers(segments: Segments) -> Mask:
    """Points far off a course that their neighbours keep. A kink takes its neighbours along."""
    found = np.zeros_like(segments.real)
    limit = np.maximum(_OUTLIER * np.sqrt(segments.variance), _NEGLIGIBLE)
    suspect = np.abs(roughness(segments.v, segments.residual)) > 0.7 * limit[:, 1:-1]
    suspect &= segments.real[:, 2:] & (segments.count >= 20)[:, None]
    if not suspect.any():
        return found
    row, column = np.divmod(np.flatnonzero(suspect), suspect.shape[1])
    column += 1
    near = np.clip(column + np.arange(-2, 3)[:, None], 0, segments.count[row] - 1)
    v, residual = segments.v[row, near], segments.residual[row, near]
    course = residual[4] - (residual[4] - residual[0]) * (v[4] - v) / (v[4] - v[0] + 1e-300)
    _, before, here, after, _ = np.abs(residual - course)
    lone = (v[3] - v[1] < 0.12) & (np.maximum(before, after) < 0.25 * here)
    found[row, column] = lone & (here > limit[row, column])
    return found
