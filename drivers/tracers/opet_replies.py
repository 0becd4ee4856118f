"""What an OPET's readings and curves say, as of firmware 1.16. A damaged one is a ValueError."""

import math
from typing import NamedTuple

from drivers.errors import Refused
from drivers.load import Point, Trace

# By bit of the board's status.
_ON, _NEW_CURVE = 0, 9
_FAULTS = {
    1: "it is in calibration mode",
    5: "its bias supply is off or out of range",
    6: "its board is too hot or too cold",
    7: "its transistor is too hot or too cold",
}
_OVER_RANGE = {
    2: "its voltage is out of range",
    3: "its current is out of range",
    4: "an over-current has bypassed its shunt",
}
# A sweep's status: the shunt was bypassed, or a converter was at either end of its range.
_CLIPPED, _CUT_SHORT, _BIAS_FAULT = 0b1111_0001, 0b10, 0b100
# No zero is taken under this share of Isc, nor under twice the A for each V that its divider draws.
_NEGLIGIBLE, _LEAK = 5e-4, 2e-5


class Reading(NamedTuple):
    status: int
    v: float
    i: float

    @classmethod
    def parse(cls, values: list[str]) -> "Reading":
        status, v, i, _offset, _bias, _board, _transistor, *_ = values
        return cls(int(status), *numbers([v, i]))

    @property
    def is_on(self) -> bool:
        return bool(self.status >> _ON & 1)

    @property
    def has_new_curve(self) -> bool:
        return bool(self.status >> _NEW_CURVE & 1)

    @property
    def faults(self) -> str:
        """Why it takes no current, whatever its output says; empty if it can."""
        return self._named(_FAULTS)

    @property
    def over_range(self) -> str:
        """Why V and I are not to be believed; empty if they are."""
        return self._named(_OVER_RANGE)

    def _named(self, bits: dict[int, str]) -> str:
        return " and ".join(words for bit, words in bits.items() if self.status >> bit & 1)


class Curve(NamedTuple):
    status: int
    points: list[Point]

    @classmethod
    def parse(cls, values: list[str]) -> "Curve":
        status, *pairs = values
        v, i = numbers(pairs[::2]), numbers(pairs[1::2])
        return cls(int(status), [Point(*pair) for pair in zip(v, i, strict=True)])

    def trace(self, idle_current: float) -> Trace:
        """`idle_current` is what the board read at open circuit, just before."""
        # The points that it did not reach are still those of the curve before.
        if self.status & _CUT_SHORT:
            raise Refused("the OPET broke off its sweep: it is too hot or too cold")
        flags = {"saturated": _CLIPPED, "not_regulating": _BIAS_FAULT}
        raised = tuple(flag for flag, bits in flags.items() if self.status & bits)
        return Trace(self.points, raised, zero=self._zero(idle_current))

    def _zero(self, idle_current: float) -> float | None:
        """A current that shows both at rest and at the curve's open end, where none can flow.

        Neither is enough alone: the first may be of another range, and the second may hold the
        charge of a slow device.
        """
        end = max(self.points, key=lambda point: point.v)
        zero = min(idle_current, end.i, key=abs)
        least = max(_NEGLIGIBLE * max(point.i for point in self.points), _LEAK * end.v)
        return zero if idle_current * end.i > 0 and abs(zero) > least else None


def numbers(values: list[str]) -> list[float]:
    found = [float(value) for value in values]
    if not (found and all(map(math.isfinite, found))):
        raise ValueError(values)
    return found
