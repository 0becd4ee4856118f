"""The single-diode equation, and its least-squares fit in current.

The usual five parameters are so strongly correlated that a search among them crawls. The fit
uses this equivalent form, in which D is the diode's share of the current:

    I = top - leak·V - D        V = corner + series·(D - 1) + thermal·ln D

Any `leak` and `series` that are not negative map to resistances that are not negative.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from processing.curve.arrays import Array

# In units of Isc and Voc. The least leak keeps the shunt resistance finite.
_LOWER = np.array([0.0, 1e-7, -1.0, 1e-9, 0.004])
_UPPER = np.array([50.0, 50.0, 20.0, 20.0, 0.5])
_MAX_STEPS = 60
_IDENTITY = np.eye(5)


class DiodeParameters(NamedTuple):
    """In A, A, ohm, ohm and V, as pvlib names them."""

    photocurrent: float
    saturation_current: float
    resistance_series: float
    resistance_shunt: float
    nNsVth: float


class Diode(NamedTuple):
    """A single-diode curve in the form above, for a curve scaled to about 1 V and 1 A."""

    top: float
    leak: float
    corner: float
    series: float
    thermal: float

    def diode_share(self, v: Array) -> Array:
        ratio = self.series / self.thermal
        z = (v + (self.series - self.corner)) / self.thermal + math.log(ratio)
        return np.asarray(wrightomega(z) / ratio)

    def at(self, v: Array) -> tuple[Array, Array]:
        """The current, and the conductance -dI/dV."""
        share = self.diode_share(v)
        conductance = self.leak + share / (self.thermal + self.series * share)
        return self.top - self.leak * v - share, conductance

    def v_oc(self) -> float:
        # At I = 0 the equation has the same form in D, so it has the same closed solution.
        ratio = (self.series + 1 / self.leak) / self.thermal
        z = (self.top / self.leak + self.series - self.corner) / self.thermal + math.log(ratio)
        share = float(wrightomega(z)) / ratio
        if share < 1e-9:
            return self.top / self.leak
        return self.corner + self.series * (share - 1) + self.thermal * math.log(share)

    def parameters(self, volts: float, amps: float) -> DiodeParameters | None:
        """The usual parameters, given the scales; None if they describe no lit diode."""
        k = 1 + self.series * self.leak
        exponent = -(self.corner + self.series * (self.top - 1)) / self.thermal
        if not -600 < exponent < 0:
            return None
        dark = k * math.exp(exponent)
        found = DiodeParameters(
            (self.top * k - dark) * amps,
            dark * amps,
            self.series / k * volts / amps,
            volts / amps / (self.leak * k),
            self.thermal / k * volts,
        )
        return found if min(found) > 0 else None


def diode_current(
    v: ArrayLike,
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> Array:
    """Current [A] at `v` [V] from I = IL - I0·(exp((V + I·Rs)/nNsVth) - 1) - (V + I·Rs)/Rsh.

    Solved with the Wright omega function, which does not overflow where Lambert's W does.
    """
    k = 1 + resistance_series / resistance_shunt
    top = (photocurrent + saturation_current) / k
    series, thermal = max(resistance_series, 1e-12) * k, nNsVth * k
    corner = thermal * math.log(k / saturation_current) + series * (1 - top)
    diode = Diode(top, 1 / (resistance_shunt * k), corner, series, thermal)
    return diode.at(np.asarray(v, dtype=float))[0]


def fit_diode(v: Array, i: Array) -> Diode:
    """The least-squares optimum in current within the bounds, by Levenberg-Marquardt.

    `v` ascends, and both arrays are scaled to about 1.
    """
    x = np.clip(_first_guess(v, i), _LOWER, _UPPER)
    share, residual, cost = _evaluate(x, v, i)
    jacobian = np.empty((5, len(v)))
    jacobian[0], jacobian[1] = 1.0, -v
    damping = 1e-6
    for _ in range(_MAX_STEPS):
        _, _, corner, series, thermal = x.tolist()
        excess = share - 1
        jacobian[2] = slope = share / (thermal + series * share)
        jacobian[3] = slope * excess
        jacobian[4] = slope * (v - corner - series * excess) / thermal
        normal, gradient = jacobian @ jacobian.T, jacobian @ residual
        while True:
            step = _bounded_step(x, normal, gradient, damping)
            promised = step @ (2 * gradient - normal @ step)
            if 0 <= promised < 2e-6 * cost + 1e-24 and damping < 1e-2:
                return Diode(*x.tolist())
            trial = np.minimum(np.maximum(x + step, _LOWER), _UPPER)
            outcome = _evaluate(trial, v, i)
            if outcome[2] < cost:
                break
            damping = max(10 * damping, 1e-5)
            if damping > 1e6:
                return Diode(*x.tolist())
        x, (share, residual, cost) = trial, outcome
        damping = max(damping / 10, 1e-12)
    return Diode(*x.tolist())


def _evaluate(x: Array, v: Array, i: Array) -> tuple[Array, Array, float]:
    diode = Diode(*x.tolist())
    share = diode.diode_share(v)
    residual = i + share + diode.leak * v - diode.top
    return share, residual, float(residual @ residual)


def _bounded_step(x: Array, normal: Array, gradient: Array, damping: float) -> Array:
    """The damped step, with each parameter that would cross a bound held on it."""
    matrix, target = normal * (1 + damping * _IDENTITY) + 1e-14 * _IDENTITY, gradient.copy()
    # Plain floats: on five numbers numpy is all overhead.
    room = list(zip((_LOWER - x).tolist(), (_UPPER - x).tolist(), strict=True))
    hold = {
        k: 0.0
        for k, (pull, (down, up)) in enumerate(zip(gradient.tolist(), room, strict=True))
        if (down >= 0 and pull < 0) or (up <= 0 and pull > 0)
    }
    for _ in range(5):
        for k, move in hold.items():
            matrix[k], target[k] = _IDENTITY[k], move
        step = np.linalg.solve(matrix, target)
        hold = {
            k: min(max(move, down), up)
            for k, (move, (down, up)) in enumerate(zip(step.tolist(), room, strict=True))
            if not down - 1e-12 <= move <= up + 1e-12
        }
        if not hold:
            break
    return np.asarray(step, dtype=float)


def _first_guess(v: Array, i: Array) -> Array:
    """A line through the flat part; what falls short of it is D, in which V is linear."""
    flat = v <= (v[0] + v[np.argmax((v - v[0]) * i)]) / 2
    x, y = v[flat] - v[flat].mean(), i[flat]
    leak = max(-(x @ y) / (x @ x), 0.0) if x[-1] - x[0] > 0.05 else 0.0
    top = y.mean() + leak * v[flat].mean()
    share = top - leak * v - i
    if share[-1] < 0.2 * (top - i[-1]):
        leak, top = leak / 2, max(top, i.max())
        share = top - leak * v - i
    knee = share > max(0.04 * share.max(), 1e-9)
    if knee.sum() < 2:
        return np.array([top, leak, v[-1] + 0.2, 0.05, 0.05])
    share, v = share[knee], v[knee]
    columns = np.array([np.ones(len(v)), share - 1, np.log(share)])
    weighted = columns * share**2
    normal = weighted @ columns.T
    _, series, thermal = np.linalg.solve(normal + 1e-10 * normal.trace() * np.eye(3), weighted @ v)
    if series < 0 or not 0.015 < thermal < 0.3:
        thermal = min(max(thermal + min(series, 0) * share.mean(), 0.015), 0.3)
        rest = weighted[:2] @ (v - thermal * columns[2])
        series = np.linalg.solve(normal[:2, :2] + 1e-10 * normal.trace() * np.eye(2), rest)[1]
        series = max(series, 1e-3)
    corner = weighted[0] @ (v - series * columns[1] - thermal * columns[2]) / weighted[0].sum()
    return np.array([top, leak, corner, series, thermal])
