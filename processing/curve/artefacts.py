"""Points that come from the instrument or the bypass diodes, and not from the lit cells.

Each function takes curves with generation positive, in any units.
"""

import numpy as np

from processing.curve.arrays import Array, Index, Mask, last, line, pick
from processing.curve.batch import Batch


def running_median(batch: Batch) -> Array:
    """Medians of five. A falling curve passes unchanged, whatever its steps; spikes do not."""
    i = batch.i
    ending = pick(i, np.maximum(batch.count[:, None] - np.arange(1, 6), 0))
    padded = np.empty((len(i), i.shape[1] + 4))
    padded[:, :2] = np.maximum(i[:, :1], np.sort(i[:, :5])[:, 2:3])
    padded[:, -2:] = tail = np.minimum(i[:, -1:], np.sort(ending)[:, 2:3])
    padded[:, 2:-2] = np.where(batch.real, i, tail)
    # Of two pairs, the lowest and the highest value cannot be the median; three values remain.
    low, high = (f(padded[:, :-2], padded[:, 1:-1]) for f in (np.minimum, np.maximum))
    a, b = np.maximum(low[:, :-2], low[:, 2:]), np.minimum(high[:, :-2], high[:, 2:])
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), padded[:, 4:]))


def spikes(batch: Batch, smooth: Array, tolerance: Array) -> Mask:
    """Points that no falling curve could reach, even with some error in their voltage.

    `smooth` is the running median.
    """
    wild = np.zeros_like(batch.real)
    rows = np.arange(len(batch))
    slack = 0.01 * np.abs(pick(batch.v, batch.count - 3))
    for _ in range(4):
        rough = (np.abs(batch.i - smooth) * batch.real).max(axis=1) > tolerance[rows]
        batch, smooth, rows = batch.take(rough), smooth[rough], rows[rough]
        if not len(rows):
            break
        excess = np.zeros((len(rows), len(batch.position) + 6))
        for k, reach in enumerate(slack[rows].tolist()):
            v, i = batch.row(k)
            course = smooth[k, : len(v)]
            above, below = i - np.interp(v - reach, v, course), np.interp(v + reach, v, course) - i
            excess[k, 3 : 3 + len(v)] = np.maximum(above, below)
        # On a steep stretch a spike shifts its neighbours' medians, so the worst goes first.
        around = np.maximum.reduce([excess[:, k : k + len(batch.position)] for k in range(7)])
        excess = excess[:, 3:-3]
        worst = (excess > tolerance[rows, None]) & (excess >= around)
        found = worst.any(axis=1) & (batch.count - worst.sum(axis=1) >= 5)
        for k in np.flatnonzero(found).tolist():
            wild[rows[k], np.flatnonzero(~wild[rows[k]])[np.flatnonzero(worst[k])]] = True
        batch, rows = batch.take(found).keep(~worst[found]), rows[found]
        smooth = running_median(batch)
    return wild


def idle_from(batch: Batch, zero: Array) -> Index:
    """The first set point beyond Voc, where a load that cannot drive current reads 0 A to within
    `zero`; or else the number of points."""
    flowing = (np.abs(batch.i) > zero[:, None]) & batch.real
    end = last(flowing)
    stops = flowing.any(axis=1) & (end < batch.count - 1) & (pick(batch.i, end) > 0)
    if not stops.any():
        return batch.count
    around = np.minimum(end[:, None] + np.arange(-1, 2), len(batch.position) - 1)
    (v_before, v_end, claimed), (i_before, i_end, _) = (
        pick(x, around).T for x in (batch.v, batch.i)
    )
    top = batch.i.max(axis=1)
    # On the curve itself, this much voltage would have moved the current out of the band.
    idle = stops & (batch.v[:, -1] - claimed > claimed * np.maximum(0.004, 2 * zero / top))
    # A concave curve ends before its last chord does, which nearly always settles the matter.
    chord_end = v_end + i_end * (v_end - v_before) / (i_before - i_end)
    late = (end >= 11) & (i_end < 0.303 * top) & (i_before > i_end)
    for k in np.flatnonzero(stops & ~idle & late & (claimed >= 1.0005 * chord_end)).tolist():
        v, i = batch.v[k, : end[k] + 1], batch.i[k, : end[k] + 1]
        idle[k] = _overshoots(v, i / (1.01 * top[k]), claimed[k])
    return np.where(idle, end + 1, batch.count)


def _overshoots(v: Array, x: Array, claimed: float) -> bool:
    """Whether the curve reaches 0 A well before `claimed`, by V = a + b·x + c·ln(1 - x)."""
    count = min(max(int((x < 0.7).sum()), 5), 12)
    x, v = x[-count:], v[-count:]
    columns = np.array([np.ones(count), x, np.log1p(-x)]).T
    inverse = np.linalg.pinv(columns)
    coefficients = inverse @ v
    variance = ((v - columns @ coefficients) ** 2).sum() / (count - 3)
    u = np.sqrt(variance * (1 + inverse[0] @ inverse[0]))
    return bool(claimed - coefficients[0] > max(0.002 * claimed, 5 * u))


def conducts_in_reverse(batch: Batch, tolerance: Array) -> Mask:
    """Whether current below 0 V leaves the line of the flat part, as in a bypass diode."""
    found = batch.v[:, 0] < 0
    if found.any():
        some = batch.take(found)
        v, i = some.v, some.i
        intercept, slope = line(v, i, (v >= 0) & (v <= 0.4 * v[:, -1:]) & some.real)
        excess = i - slope[:, None] * v - (intercept + tolerance[found])[:, None]
        found[found] = ((excess > 0) & (v < 0)).any(axis=1)
    return np.asarray(found)
