"""What measuring and pacing ask of a load, and what they get from it."""

from typing import NamedTuple, Protocol

from drivers.transports.tap import Clock


class Point(NamedTuple):
    """Measured V and A, generated current positive, and the monotonic time if it is known."""

    v: float
    i: float
    at: float | None = None


class Bench(Protocol):
    @property
    def clock(self) -> Clock: ...

    def set_voltage(self, voltage: float) -> None: ...

    def measure(self) -> Point: ...

    def within_ratings(self, point: Point) -> Point: ...
