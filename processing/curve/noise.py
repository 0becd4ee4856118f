"""The noise of a sweep, told from its own points. All in units of Isc and Voc."""

import numpy as np

from processing.curve.arrays import Array, Mask, resolution, robust_sigma, roughness

_FLOOR = 1e-7  # keeps weights finite on a computed curve
_OUTLIER = 5.5  # standard deviations
_NEGLIGIBLE = 0.001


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


def variance(
    v: Array, i: Array, residual: Array, conductance: Array, start: tuple[float, float]
) -> Array:
    """The variance of each point's residual in current.

    It is the sum of a constant part, a part that grows with the reading, and voltage noise
    seen through the curve's slope, weighed against each other by maximum likelihood from
    `start`, the result of `scatter`.
    """
    current, voltage = start
    parts = np.array([np.ones(len(v)), i**2, conductance**2])
    inner, squares = parts[:, 1:-1], roughness(v, residual) ** 2
    sizes = np.array([current**2, current**2, voltage**2]) / 2
    # Repeated readings of one converter level look quieter than they are.
    floor = max(_FLOOR**2, resolution(i) ** 2 / 12)
    for _ in range(6):
        expected = np.maximum(sizes @ inner, floor)
        # The cap keeps a kink or a spike from passing for noise.
        ratio = np.minimum(squares / expected, 12)
        weights = inner / expected
        sizes *= (weights @ ratio) / (weights.sum(axis=1) + 1e-300)
    # The fit passes through a few steep points whatever their noise, so it is assumed instead.
    unseen = max(1 - (conductance > 1).sum() / 8, 0)
    sizes[2] = max(sizes[2], unseen * (sizes[0] + sizes[1]))
    return np.asarray(np.maximum(sizes @ parts * len(v) / (len(v) - 3), floor))


def settling(v: Array, residual: Array, sigma: float) -> int:
    """How many of the lowest points are a tracer's switching transient.

    Up to four lie off the line that the next ones follow, and join it more abruptly than any
    bypass diode could.
    """
    limit = max(_OUTLIER * sigma, _NEGLIGIBLE)
    if len(v) < 30 or np.ptp(residual[:6]) < limit:
        return 0
    for count in (4, 3, 2, 1):
        x, y = v[count : count + 8] - v[count], residual[count : count + 8]
        if v[count] - v[count - 1] > 0.025 or not 0.01 < x[-1] < 0.2:
            continue
        centred = x - x.mean()
        line = y.mean() + (v[: count + 8] - v[count] - x.mean()) * (centred @ y) / (centred @ x)
        off = residual[: count + 8] - line
        size = np.abs(off[:count])
        # The last of them must stand clear, and the whole fall must be abrupt.
        abrupt = off[0] < 0 or v[count] - v[np.flatnonzero(size > 0.7 * size.max())[-1]] < 0.015
        if abrupt and size[-1] > max(limit, 4 * np.abs(off[count:]).max()):
            return count
    return 0


def lone_outliers(v: Array, residual: Array, sigma: Array) -> Mask:
    """Points far off a course that their neighbours keep. A kink takes its neighbours along."""
    found = np.zeros(len(v), dtype=bool)
    limit = np.maximum(_OUTLIER * sigma, _NEGLIGIBLE)
    if len(v) < 20:
        return found
    suspects = np.flatnonzero(np.abs(roughness(v, residual)) > 0.7 * limit[1:-1]) + 1
    for k in suspects.tolist():
        ends = [max(k - 2, 0), min(k + 2, len(v) - 1)]
        near = slice(k - 1, k + 2)
        before, here, after = np.abs(residual[near] - np.interp(v[near], v[ends], residual[ends]))
        close = v[k + 1] - v[k - 1] < 0.12
        found[k] = close and here > limit[k] and max(before, after) < 0.25 * here
    return found
