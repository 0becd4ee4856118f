"""How far an IV Swinger 2's reference sags while its relay draws current from the USB supply.

The board reads Voc with the relay off and the curve with it on. The curve's tail must end at that
Voc, so the ratio of the two is the ratio of the references (csatt/IV_Swinger, issue 18).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# As shares of Isc: the tails that are tried, and the current at which the curve must have arrived.
_TAILS = (0.5, 0.3, 0.15, 0.07)
_END = 0.1
# Rounding alone scatters a count by this much, and may move the one count of Voc by a half.
_ROUNDING, _SAME_COUNT = 0.29, 0.6
# As shares of Voc: the doubt that is borne, and the gaps that no supply explains.
_DOUBT, _MOST_SAG, _MOST_RISE = 1e-3, 0.05, 2e-3


class Sag(NamedTuple):
    share: float = 0.0
    """Of the reference. It is 0 when there is a flag."""
    flags: tuple[str, ...] = ()


def find_sag(open_circuit: Sequence[float], curve: Sequence[Sequence[float]]) -> Sag:
    """From counts of voltage and current. The open circuit's current is the channel's zero."""
    v_oc, zero = open_circuit
    v, i = np.array(curve, dtype=float).reshape(-1, 2).T
    if not len(i) or i.max() <= zero:
        return Sag(flags=("incomplete_voc",))
    left = (i - zero) / (i.max() - zero)
    if left.min() > _END:
        return Sag(flags=("incomplete_voc",))
    doubt, end = min(_end_of(v[left <= tail], left[left <= tail]) for tail in _TAILS)
    if doubt > max(_DOUBT * v_oc, 1) or not -_MOST_RISE * v_oc - 1 < end - v_oc < _MOST_SAG * end:
        return Sag(flags=("uncertain",))
    return Sag(round(1 - v_oc / end, 6) if end - v_oc > _SAME_COUNT else 0.0)


def _end_of(v: np.ndarray, left: np.ndarray) -> tuple[float, float]:
    """The standard error of the voltage at which a tail has no current left, and that voltage."""
    # A straight line serves only where a diode's curve is straight.
    terms = 2 if len(left) and left.max() <= _TAILS[-2] else 3
    if len(set(left)) < terms:
        return math.inf, 0.0
    # A diode's voltage falls with the logarithm of its current, and a resistance adds a line.
    design = np.column_stack([np.ones_like(left), left, np.log1p(-left)][:terms])
    solver = np.linalg.pinv(design)
    fitted = solver @ v
    scatter = math.sqrt(np.sum((v - design @ fitted) ** 2) / max(len(v) - terms, 1))
    return max(scatter, _ROUNDING) * float(np.linalg.norm(solver[0])), float(fitted[0])
