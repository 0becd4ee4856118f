"""A sweep that goes there and back: its two branches, and the hysteresis between them.

Forward is from Isc to Voc. The index is (P_reverse - P_forward)/P_reverse (Habisreutinger et al.,
ACS Energy Letters 3, 2472, 2018).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from processing.curve.arrays import Array
from processing.curve.cleaning import clean_points
from processing.curve.diode import PARAMETERS as DIODE
from processing.curve.points import FEWEST_POINTS
from processing.curve.types import SIX_PARAMETERS, CurveModel, Flag

WAYS = ("forward", "reverse")
HYSTERETIC = 0.01
"""From this index on, a branch need not look like a diode's curve."""

# As shares of the whole span of voltage: what a branch covers at least, its widest step, and how
# far noise may take it backwards.
_COVERS, _WIDEST_STEP, _BACKWARDS = 0.7, 0.3, 0.05
# A tracer's few points on the way back to its start are no branch.
_LEAST_SHARE_OF_POINTS = 0.25
# A state that lags bends both branches. It can also feign these in one, where shade or a limit of
# the instrument would show in both.
_BENDS, _FEIGNS = {"poor_fit", "not_monotonic"}, {"steps", "saturated"}
_NO_DIODE: dict[str, Any] = dict.fromkeys((*DIODE, "rmse", "ideality"))


class Split(NamedTuple):
    """Which of a sweep's points belong to each branch."""

    forward: slice
    reverse: slice


@dataclass(frozen=True)
class Branches:
    forward: CurveModel
    reverse: CurveModel

    @classmethod
    def judged(cls, forward: CurveModel, reverse: CurveModel) -> "Branches":
        """With the flag `hysteresis` in place of those that hysteresis explains."""
        index = cls(forward, reverse).hysteresis_index
        if index is None or abs(index) < HYSTERETIC:
            return cls(forward, reverse)
        one, other = ({flag.name for flag in each.flags} for each in (forward, reverse))
        explained = _BENDS | (_FEIGNS - (one & other))
        return cls(*(_forgiven(each, explained, index) for each in (forward, reverse)))

    @property
    def hysteresis_index(self) -> float | None:
        forward, reverse = self.forward.p_mp, self.reverse.p_mp
        return (reverse - forward) / reverse if forward and reverse else None

    @property
    def whole(self) -> CurveModel:
        """The reverse branch, which is what a sweep from Voc gives, with the flags of both."""
        flags = {flag.name: flag for flag in (*self.forward.flags, *self.reverse.flags)}
        return replace(self.reverse, flags=tuple(flags.values()))

    def columns(self) -> dict[str, float | None]:
        """Named as in the view `sweeps`."""
        return {
            f"{name}_{way}": getattr(getattr(self, way), name)
            for way in WAYS
            for name in SIX_PARAMETERS
        }


def split(v: Array, i: Array) -> Split | None:
    """The branches of points in the order measured; None unless they go there and back."""
    if len(v) < 2 * FEWEST_POINTS or len(v) != len(i):
        return None
    # Nearly every curve ends further from its start than its middle is, and costs no more.
    start, middle, end = v.item(0), v.item(len(v) // 2), v.item(-1)
    if abs(middle - start) <= abs(end - start) < 1e7 and end:
        return None
    places = np.flatnonzero((np.abs(v) < 1e7) & (np.abs(i) < 1e7) & ((v != 0) | (i != 0)))
    volts, amps = v[places], i[places]
    if len(volts) < 2 * FEWEST_POINTS or not (span := np.ptp(volts)):
        return None
    starts_high = volts[0] - volts.min() > span / 2
    falling = (volts if starts_high else -volts) / span
    turn = int(falling.argmin())
    fewest = max(FEWEST_POINTS, _LEAST_SHARE_OF_POINTS * len(volts))
    ways = falling[: turn + 1], falling[turn:][::-1]
    if not all(len(way) >= fewest and _falls(way) for way in ways):
        return None
    cut, (of_first, of_second) = int(places[turn]), _owners(volts, amps, turn)
    first, second = slice(0, cut + of_first), slice(cut + (not of_second), len(v))
    lit = clean_points(volts, amps)[0]
    is_inverted = bool(len(lit) and np.median(lit) * np.median(volts) < 0)
    return Split(second, first) if starts_high != is_inverted else Split(first, second)


def scan_rate(v: Array, seconds: Array, ways: tuple[slice, ...]) -> float | None:
    """The mean speed of these stretches of points, in V/s."""
    volts = sum(abs(v[way][-1] - v[way][0]) for way in ways)
    time = sum(seconds[way][-1] - seconds[way][0] for way in ways)
    return float(volts / time) if time > 0 and volts < 1e7 else None


def _falls(level: Array) -> bool:
    return bool(
        np.ptp(level) >= _COVERS
        and np.abs(np.diff(level)).max() <= _WIDEST_STEP
        and (level - np.minimum.accumulate(level)).max() <= _BACKWARDS
    )


def _owners(v: Array, i: Array, turn: int) -> tuple[bool, bool]:
    """Whether the point at the turn is the first branch's, and the second's.

    It belongs to the one whose line it continues best, and on a steep end maybe to both.
    """
    if v[turn] == v[turn + 1]:
        return True, False
    misses, fits = [], []
    for near, far in ((turn - 1, turn - 2), (turn + 1, turn + 2)):
        slope = (i[near] - i[far]) / (v[near] - v[far]) if v[near] != v[far] else 0.0
        foreseen = slope * (v[turn] - v[near])
        misses.append(abs(i[near] + foreseen - i[turn]))
        fits.append(misses[-1] < abs(foreseen) / 2)
    return bool(fits[0] or misses[0] <= misses[1]), bool(fits[1] or misses[1] < misses[0])


def _forgiven(model: CurveModel, explained: set[str], index: float) -> CurveModel:
    kept = [flag for flag in model.flags if flag.name not in explained]
    if len(kept) == len(model.flags):
        return model
    return replace(model, **_NO_DIODE, flags=(*kept, Flag("hysteresis", index, HYSTERETIC)))
