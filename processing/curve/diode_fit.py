"""The least-squares fit in current of the single-diode equation, in the form of `diode`."""

import numpy as np

from processing.curve.arrays import Array, last, line, pick, solve
from processing.curve.batch import Batch
from processing.curve.diode import Diode, omega

# In units of Isc and Voc. The least leak keeps the shunt resistance finite.
_LOWER = np.array([0.0, 1e-7, -1.0, 1e-9, 0.004])
_UPPER = np.array([50.0, 50.0, 20.0, 20.0, 0.5])
_MAX_TRIALS = 40
_USUAL_TRIALS = 3
_ROUGH_TRIALS = 16
# An error of this fraction of Isc, after so many trials, is a curve that no diode describes.
_HOPELESS = 0.025
_IDENTITY = np.eye(5)


def fit_diode(batch: Batch, *, rough: bool = False) -> Diode:
    """The optimum within the bounds, by Levenberg-Marquardt, for curves scaled to about 1.

    A `rough` fit is wanted for its shape alone, which settles long before its parameters do.
    """
    x = np.minimum(np.maximum(_first_guess(batch), _LOWER), _UPPER)
    best, rows = x.copy(), np.arange(len(x))
    real = batch.real.astype(float)
    points = np.array([real, batch.v * real, batch.i * real])
    sums = _sums(x, points)
    damping = np.full(len(x), 1e-6)
    for tried in range(_ROUGH_TRIALS if rough else _MAX_TRIALS):
        normal, gradient, cost = sums[:, :5, :5], sums[:, 5, :5], sums[:, 5, 5]
        step = _bounded_step(x, normal, gradient, damping)
        promised = np.vecdot(step, 2 * gradient - np.vecdot(normal, step[:, None]))
        # A fit that goes on and on has a valley of parameters that all fit about as well.
        tolerance = 1e-5 * 1.25 ** max(tried - 2 * _USUAL_TRIALS, 0)
        settled = (promised >= 0) & (promised < tolerance * cost + 1e-22) & (damping < 1e-2)
        going = ~settled & (damping <= 1e6)
        if tried >= _ROUGH_TRIALS:
            going &= cost < _HOPELESS**2 * batch.count[rows]
        if (left := np.count_nonzero(going)) < len(x):
            best[rows] = x
            if not left:
                return Diode(best)
            rows, x, step, sums, damping = (a[going] for a in (rows, x, step, sums, damping))
            points = points[:, going]
        trial = np.minimum(np.maximum(x + step, _LOWER), _UPPER)
        outcome = _sums(trial, points)
        if tried >= _USUAL_TRIALS:
            _settle_line(trial, outcome)
        worse = ~(outcome[:, 5, 5] < sums[:, 5, 5])
        eased = np.maximum(damping / 5, 1e-12)
        if np.count_nonzero(worse):
            trial[worse], outcome[worse] = x[worse], sums[worse]
            eased[worse] = np.maximum(10 * damping[worse], 1e-5)
        x, sums, damping = trial, outcome, eased
    best[rows] = x
    return Diode(best)


def _sums(x: Array, points: Array) -> Array:
    """The products of the Jacobian's five columns and the residual with each other.

    `points` holds 1, V and I, all 0 where a row is padded.
    """
    top, leak, corner, series, thermal = x.T[:, :, None]
    real, v, i = points
    ratio = series / thermal
    log_share = (v + (series - corner)) / thermal
    w = omega(log_share + np.log(ratio))
    w *= real
    log_share -= w
    share = w / ratio
    columns = np.empty((6, *v.shape))
    columns[0] = real
    np.negative(v, out=columns[1])
    slope = np.divide(share, thermal * (1 + w), out=columns[2])
    np.multiply(slope, share - 1, out=columns[3])
    np.multiply(slope, log_share, out=columns[4])
    np.add(i + share, leak * v - top * real, out=columns[5])
    return np.asarray(columns.transpose(1, 0, 2) @ columns.transpose(1, 2, 0))


def _settle_line(x: Array, sums: Array) -> None:
    """Move `top` and `leak`, in which the equation is linear, to their optimum, in place.

    This straightens the valley that a slow fit follows (variable projection).
    """
    count, mixed, squares = sums[:, 0, 0], sums[:, 0, 1], sums[:, 1, 1]
    level, tilt = sums[:, 0, 5], sums[:, 1, 5]
    leak = x[:, 1] + (count * tilt - mixed * level) / (count * squares - mixed * mixed + 1e-12)
    leak = np.minimum(np.maximum(leak, _LOWER[1]), _UPPER[1])
    top = x[:, 0] + (level - mixed * (leak - x[:, 1])) / count
    settled = np.array([np.minimum(np.maximum(top, _LOWER[0]), _UPPER[0]), leak]).T
    move = settled - x[:, :2]
    x[:, :2] = settled
    sums[:, 5] -= move[:, :1] * sums[:, 0] + move[:, 1:] * sums[:, 1]
    sums[:, :, 5] -= move[:, :1] * sums[:, :, 0] + move[:, 1:] * sums[:, :, 1]


def _bounded_step(x: Array, normal: Array, gradient: Array, damping: Array) -> Array:
    """The damped step, with each parameter that would cross a bound held on it."""
    matrix = normal + (normal * damping[:, None, None] + 1e-14) * _IDENTITY
    down, up, target = _LOWER - x, _UPPER - x, gradient
    allowed = np.zeros(x.shape)
    # A step onto a bound can end a rounding error short of it.
    hold = np.abs(np.where(gradient < 0, down, up)) < 1e-12
    for attempt in range(5):
        if np.count_nonzero(hold):
            matrix = np.where(hold[:, :, None], _IDENTITY, matrix)
            target = np.where(hold, allowed, target)
        elif attempt:
            break
        step = solve(matrix, target[:, :, None])[:, :, 0]
        allowed = np.minimum(np.maximum(step, down), up)
        hold = np.abs(step - allowed) > 1e-12
    return allowed


def _first_guess(batch: Batch) -> Array:
    """A line through the flat part; what falls short of it is D, in which V is linear."""
    v, i, start = batch.v, batch.i, batch.v[:, 0]
    halfway = (start + pick(v, ((v - start[:, None]) * i).argmax(axis=1))) / 2
    flat = (v <= halfway[:, None]) & batch.real
    top, slope = line(v, i, flat)
    level = ~((slope < 0) & (pick(v, last(flat)) - start > 0.05))
    leak = np.where(level, 0.0, -slope)
    if level.any():
        top[level] = np.mean(i[level], axis=1, where=flat[level])
    straight = top - leak * v[:, -1] - i[:, -1] < 0.2 * (top - i[:, -1])
    if straight.any():
        leak[straight] /= 2
        top[straight] = np.maximum(top, i.max(axis=1))[straight]

    share = top[:, None] - leak[:, None] * v - i
    knee = (share > np.maximum(0.04 * share.max(axis=1, keepdims=True), 1e-9)) & batch.real
    weight = share * knee
    log_share = np.log(np.maximum(share, 1e-9))
    columns = np.array([weight, (share - 1) * weight, log_share * weight, v * weight])
    sums = columns.transpose(1, 0, 2) @ columns.transpose(1, 2, 0)
    ridge = 1e-10 * sums[:, :3, :3].trace(axis1=1, axis2=2) + 1e-300
    normal = sums[:, :3, :3] + ridge[:, None, None] * _IDENTITY[:3, :3]
    _, series, thermal = solve(normal, sums[:, :3, 3:])[:, :, 0].T
    odd = (series < 0) | (thermal <= 0.015) | (thermal >= 0.3)
    if odd.any():
        mean = weight.sum(axis=1) / knee.sum(axis=1)
        thermal = np.clip(thermal + np.minimum(series, 0) * mean, 0.015, 0.3)
        rest = sums[:, :2, 3:] - thermal[:, None, None] * sums[:, :2, 2:3]
        refitted = solve(normal[:, :2, :2], rest)[:, 1, 0]
        series = np.where(odd, np.maximum(refitted, 1e-3), series)
    corner = (sums[:, 0, 3] - series * sums[:, 0, 1] - thermal * sums[:, 0, 2]) / sums[:, 0, 0]

    guess = np.array([top, leak, corner, series, thermal]).T
    unseen = knee.sum(axis=1) < 2
    if unseen.any():
        guess[unseen, 2], guess[unseen, 3:] = v[unseen, -1] + 0.2, 0.05
    return guess
