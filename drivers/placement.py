"""Where on a curve to spend its points, and whether the load went there."""

from collections.abc import Sequence

import numpy as np

# Shares of the points between fractions of Voc: the short-circuit end, the flat part, the knee
# (Vmp is 0.70 to 0.88 of Voc on healthy modules) and the open-circuit end.
_EDGES = (0.0, 0.18, 0.66, 0.92, 0.975, 1.0)
_SHARES = (0.17, 0.19, 0.43, 0.10, 0.11)
# A peak between points further apart than this, as a fraction of Voc, is looked at again.
_COARSE = 0.03
_EXTRA_POINTS = 4
MAX_REFINEMENTS = 3
OFF_SET_POINT = 0.06
"""A voltage this far from its set point, as a fraction of Voc, was not regulated."""


def place(v_oc: float, floor: float, count: int) -> list[float]:
    """`count` set points, falling from just under `v_oc` to the load's `floor`, in V."""
    shares = np.cumsum((0.0, *_SHARES))
    lowest = np.interp(floor / v_oc, _EDGES, shares)
    ranks = np.linspace(1.0, lowest, count + 1)[1:]
    return [float(v) for v in v_oc * np.interp(ranks, shares, _EDGES)]


def refine(v: Sequence[float], i: Sequence[float]) -> list[float]:
    """More set points if the global power peak may lie in a wide gap, as on a stepped curve."""
    order = np.argsort(v)
    volts, amps = np.asarray(v)[order], np.asarray(i)[order]
    best = np.max(volts * amps)
    # A sweep of few points is not given back those that it saved on the knee.
    spacing = (_EDGES[3] - _EDGES[2]) / (_SHARES[2] * (len(volts) - 1))
    wide = np.diff(volts) > min(max(_COARSE, 1.4 * spacing), 2 * _COARSE) * volts[-1]
    # Current never rises with voltage, which bounds the power inside a gap.
    ceilings = np.where(wide, volts[1:] * amps[:-1], 0.0)
    # Where the current has hardly fallen by the gap's end, power is still rising there.
    rising = amps[1:] > 0.99 * amps[:-1]
    ceilings[rising & (volts[1:] * amps[1:] < best)] = 0.0
    gap = int(np.argmax(ceilings))
    if best <= 0 or ceilings[gap] <= best:
        return []
    return [float(x) for x in np.linspace(volts[gap + 1], volts[gap], _EXTRA_POINTS + 2)[1:-1]]


def followed(set_points: Sequence[float], v: Sequence[float], i: Sequence[float]) -> bool:
    """Whether the load went where it was told, its floor and a falling Voc aside."""
    v_oc, floor, idle = v[0], min(v), 0.05 * max(i)
    astray = sum(
        abs(volts - max(wanted, floor)) > OFF_SET_POINT * v_oc
        for wanted, volts, amps in zip(set_points, v, i, strict=True)
        if amps > idle or volts > wanted
    )
    return floor < max(0.5 * v_oc, 1.1 * min(set_points)) and astray < 2
