"""Where on a curve to spend its points."""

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
    wide = np.diff(volts) > _COARSE * volts[-1]
    # Current never rises with voltage, which bounds the power inside a gap.
    ceilings = np.where(wide, volts[1:] * amps[:-1], 0.0)
    # Where the current has hardly fallen by the gap's end, power is still rising there.
    rising = amps[1:] > 0.99 * amps[:-1]
    ceilings[rising & (volts[1:] * amps[1:] < best)] = 0.0
    gap = int(np.argmax(ceilings))
    if best <= 0 or ceilings[gap] <= best:
        return []
    return [float(x) for x in np.linspace(volts[gap + 1], volts[gap], _EXTRA_POINTS + 2)[1:-1]]
