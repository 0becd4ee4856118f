"""The noise of a sweep, told from its own points. All in units of Isc and Voc."""

import numpy as np

from processing.curve.arrays import Array, Mask, resolution, robust_sigma, roughness

_FLOOR = 1e-7  # keeps weights finite on a computed curve


def scatter(v: Array, residual: Array, conductance: Array) -> tuple[float, float]:
    """Robust standard deviations of current and voltage, from the flat and the steep part.

    Only the point-to-point roughness of `residual` counts, so a poor model adds little.
    """
    rough, slope = roughness(v, residual), conductance[1:-1]
    steep = slope > 1
    across = rough / np.hypot(1, slope)
    current = robust_sigma(across[~steep] if (~steep).sum() >= 4 else across)
    voltage = robust_sigma(across[steep]) if steep.sum() >= 4 else current
    return max(current, _FLOOR), max(voltage, _FLOOR)


def variance(v: Array, i: Array, residual: Array, conductance: Array) -> Array:
    """The variance of each point's residual in current.

    It is the sum of a constant part, a part that grows with the reading, and voltage noise
    seen through the curve's slope, weighed against each other by maximum likelihood.
    """
    current, voltage = scatter(v, residual, conductance)
    parts = np.array([np.ones(len(v)), i**2, conductance**2])
    inner, squares = parts[:, 1:-1], roughness(v, residual) ** 2
    sizes = np.array([current**2, current**2, voltage**2]) / 2
    # Repeated readings of one converter level look quieter than they are.
    floor = max(_FLOOR**2, resolution(i) ** 2 / 12)
    for _ in range(8):
        expected = np.maximum(sizes @ inner, floor)
        # The cap keeps a kink or a spike from passing for noise.
        ratio = np.minimum(squares / expected, 12)
        weights = inner / expected
        sizes *= (weights @ ratio) / (weights.sum(axis=1) + 1e-300)
    return np.asarray(np.maximum(sizes @ parts, floor))


def lone_outliers(v: Array, residual: Array, sigma: Array) -> Mask:
    """Points far off a course that their neighbours keep. A kink takes its neighbours along."""
    found = np.zeros(len(v), dtype=bool)
    limit = np.maximum(6 * sigma, 0.003)
    if len(v) < 20:
        return found
    for k in np.flatnonzero(np.abs(roughness(v, residual)) > 0.7 * limit[1:-1]) + 1:
        if k == 1 and v[1] - v[0] < 0.03:
            # The first point has neighbours on one side only, which must be close and level.
            off = abs(residual[0] - residual[1:4].mean())
            found[0] = off > limit[0] and np.ptp(residual[1:4]) < 0.25 * off
        ends = [max(k - 2, 0), min(k + 2, len(v) - 1)]
        near = slice(k - 1, k + 2)
        before, here, after = np.abs(residual[near] - np.interp(v[near], v[ends], residual[ends]))
        close = v[k + 1] - v[k - 1] < 0.12
        found[k] = close and here > limit[k] and max(before, after) < 0.25 * here + 2 * sigma[k]
    return found
