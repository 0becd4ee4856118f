"""Points that come from the instrument or the bypass diodes, and not from the lit cells.

Each function takes a curve in ascending voltage with generation positive, in any units.
"""

import numpy as np

from processing.curve.arrays import Array, Mask, median


def running_median(i: Array) -> Array:
    """Medians of five. A falling curve passes unchanged, whatever its steps; spikes do not."""
    head, tail = max(i[0], median(i[:5])), min(i[-1], median(i[-5:]))
    padded = np.concatenate(([head, head], i, [tail, tail]))
    return np.sort(padded[np.arange(len(i))[:, None] + np.arange(5)], axis=1)[:, 2]


def spikes(v: Array, i: Array, tolerance: float) -> Mask:
    """Points that no falling curve could reach, even with some error in their voltage."""
    wild = np.zeros(len(v), dtype=bool)
    slack = 0.01 * abs(v[-3])
    for _ in range(4):
        rest = np.flatnonzero(~wild)
        x, y = v[rest], i[rest]
        smooth = running_median(y)
        if np.abs(y - smooth).max() <= tolerance:
            break
        excess = np.maximum(
            y - np.interp(x - slack, x, smooth), np.interp(x + slack, x, smooth) - y
        )
        # On a steep stretch a spike shifts its neighbours' medians, so the worst goes first.
        around = np.lib.stride_tricks.sliding_window_view(np.pad(excess, 3), 7).max(axis=1)
        worst = (excess > tolerance) & (excess >= around)
        if not worst.any() or len(rest) - worst.sum() < 5:
            break
        wild[rest[worst]] = True
    return wild


def idle_tail(v: Array, i: Array, zero: float) -> Mask:
    """Set points beyond Voc, where a load that cannot drive current reads 0 A to within `zero`."""
    flowing = np.flatnonzero(np.abs(i) > zero)
    idle = np.zeros(len(v), dtype=bool)
    if len(flowing) == 0 or flowing[-1] == len(v) - 1 or i[flowing[-1]] < 0:
        return idle
    start = int(flowing[-1]) + 1
    # On the curve itself, this much voltage would have moved the current out of the band.
    long = v[-1] - v[start] > v[start] * max(0.004, 2 * zero / i.max())
    idle[start:] = long or _overshoots(v[:start], i[:start], v[start])
    return idle


def _overshoots(v: Array, i: Array, claimed: float) -> bool:
    """Whether the curve reaches 0 A well before `claimed`, by V = a + b·I + c·ln(Isc - I)."""
    x = i / (1.01 * i.max())
    if len(v) < 12 or not 0 < x[-1] < 0.3:
        return False
    count = min(max(int((x < 0.7).sum()), 5), 12)
    x, v = x[-count:], v[-count:]
    # A concave curve ends before its last chord does, which nearly always settles the matter.
    if x[-2] <= x[-1] or claimed < (v[-1] + x[-1] * (v[-1] - v[-2]) / (x[-2] - x[-1])) * 1.0005:
        return False
    columns = np.array([np.ones(count), x, np.log1p(-x)]).T
    inverse = np.linalg.pinv(columns)
    coefficients = inverse @ v
    variance = ((v - columns @ coefficients) ** 2).sum() / (count - 3)
    u = np.sqrt(variance * (1 + inverse[0] @ inverse[0]))
    return bool(claimed - coefficients[0] > max(0.002 * claimed, 5 * u))


def conducts_in_reverse(v: Array, i: Array, tolerance: float) -> bool:
    """Whether current below 0 V leaves the line of the flat part, as in a bypass diode."""
    flat = (v >= 0) & (v <= 0.4 * v[-1])
    if v[0] >= 0 or flat.sum() < 2:
        return False
    x, y = v[flat] - v[flat].mean(), i[flat]
    line = y.mean() + (v - v[flat].mean()) * (x @ y) / (x @ x)
    return bool(((i - line)[v < 0] > tolerance).any())
