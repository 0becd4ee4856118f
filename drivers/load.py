"""Instruments that take a curve, and those among them that can also hold a voltage."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field, PositiveFloat

from drivers.errors import Interrupted, NoVoltage, Refused
from drivers.instrument import Instrument, Options
from drivers.placement import MAX_REFINEMENTS, place, refine

# Below this, in V, nothing is connected or lit: one cell at dawn gives more.
_NO_VOLTAGE = 0.2
# A measured voltage this far from its set point, as a fraction of Voc, was not regulated.
_OFF_SET_POINT = 0.06


class Point(NamedTuple):
    """Measured V and A, generated current positive, and the monotonic time if it is known."""

    v: float
    i: float
    at: float | None = None


class Ratings(NamedTuple):
    """The most that an instrument takes, in V, A and W; None where that is not known."""

    voltage: float | None = None
    current: float | None = None
    power: float | None = None

    def excess(self, v: float | None, i: float | None, p: float | None) -> str | None:
        """What is over its rating, in words, if anything is."""
        for value, limit, unit in zip((v, i, p), self, "VAW", strict=True):
            if value is not None and limit is not None and value > limit:
                return f"{value:.4g} {unit} exceeds the load's rating of {limit:g} {unit}"
        return None


@dataclass(frozen=True)
class SweepRequest:
    points: int = 100
    direction: Literal["down", "up"] = "down"
    settling_time: float = 0.005
    stopping: Callable[[], bool] = lambda: False


@dataclass(frozen=True)
class Trace:
    points: Sequence[Point]
    flags: tuple[str, ...] = ()
    reported: dict[str, float] = field(default_factory=dict)
    """The tracer's own i_sc, v_oc and so on, if it gives any."""


class TracerOptions(Options):
    max_voltage: PositiveFloat | None = None
    max_current: PositiveFloat | None = None
    max_power: PositiveFloat | None = None
    idle_current: float = Field(default=0.05, gt=0, le=0.5)
    """The most, in A, that it may read while off for relays to be moved."""


class LoadOptions(TracerOptions):
    min_voltage: float | None = Field(default=None, ge=0)
    """The lowest set point; None takes the driver's own."""
    voltage_range: PositiveFloat | None = None
    current_range: PositiveFloat | None = None
    remote_sense: bool = False


class Tracer(Instrument):
    """Takes a curve. Its safe state draws no current."""

    options: TracerOptions
    point_time: ClassVar[float] = 0.0
    """The fewest seconds that a point is known to take."""
    model_ratings = Ratings()
    """Set by `identify` once the model is known."""

    @property
    def ratings(self) -> Ratings:
        """The model's ratings, or the config's limits where those are lower."""
        limits = (self.options.max_voltage, self.options.max_current, self.options.max_power)
        return _lower_of(self.model_ratings, limits)

    @abstractmethod
    def switch_off(self) -> None:
        """Stop drawing current, and confirm it by reading back."""

    @abstractmethod
    def measure(self) -> Point: ...

    @abstractmethod
    def sweep(self, request: SweepRequest) -> Trace:
        """Take a curve, starting switched off. The caller switches off afterwards."""

    def make_safe(self) -> None:
        self.switch_off()

    def switch_off_blind(self) -> None:
        """A last resort when it no longer answers: it may still be listening."""

    def peek(self) -> Point:
        """A reading for `ivdaq check`, taken while off or resting, that leaves it so."""
        return self.measure()

    def current_when_off(self) -> float:
        """The current that relays would have to break now, in A."""
        return self.measure().i

    def sweep_time(self, request: SweepRequest) -> float:
        """An estimate in seconds, made without disturbing the module."""
        return request.points * self.point_time

    def within_ratings(self, point: Point) -> Point:
        if excess := self.ratings.excess(point.v, point.i, point.v * point.i):
            raise Refused(excess)
        return point


class Load(Tracer):
    """Holds a module at a voltage, and sweeps by stepping that voltage."""

    options: LoadOptions
    lowest_set_point = 0.0

    @property
    def floor(self) -> float:
        """The lowest voltage to ask for; the load may stop above it."""
        configured = self.options.min_voltage
        return self.lowest_set_point if configured is None else configured

    @abstractmethod
    def switch_on(self, voltage: float) -> None: ...

    @abstractmethod
    def set_voltage(self, voltage: float) -> None:
        """Returns once the instrument has taken the setting."""

    @abstractmethod
    def check_running(self) -> None:
        """Raise Refused if a protection has tripped or the input has gone off."""

    def hold(self, voltage: float) -> None:
        """Rest at a voltage after a sweep, which has left the input on."""
        self.set_voltage(voltage)

    def open_circuit(self) -> Point:
        """Measure Voc, starting switched off."""
        return self.measure()

    def step_through(self, voltages: Sequence[float], request: SweepRequest) -> Iterator[Point]:
        """Measure at each set point in turn. An instrument that sweeps by itself overrides this."""
        for voltage in voltages:
            yield self.measure_at(voltage, request.settling_time)

    def measure_at(self, voltage: float, settling_time: float) -> Point:
        settled = self.clock.monotonic() + settling_time
        self.set_voltage(voltage)
        self.clock.sleep(settled - self.clock.monotonic())
        return self.measure()

    def sweep_time(self, request: SweepRequest) -> float:
        began = self.clock.monotonic()
        self.peek()
        # Two replies measure a point, and a third confirms its setting.
        reply = (self.clock.monotonic() - began) / 2
        return request.points * max(self.point_time, 2 * reply + max(reply, request.settling_time))

    def sweep(self, request: SweepRequest) -> Trace:
        self.clock.sleep(request.settling_time)
        start = self.within_ratings(self.open_circuit())
        check_connected(start.v, self.floor)
        planned = place(start.v, self.floor, request.points - 1)
        if request.direction == "up":
            planned.reverse()
        # At open circuit, so that no current surges as the input closes.
        self.switch_on(start.v)
        set_points, points = [start.v], [start]
        for _ in range(1 + MAX_REFINEMENTS):
            for point in self.step_through(planned, request):
                if request.stopping():
                    raise Interrupted
                points.append(self.within_ratings(point))
            set_points += planned
            self.check_running()
            if not _followed(set_points, points):
                return Trace(points, ("not_regulating",))
            if not (planned := refine([p.v for p in points], [p.i for p in points])):
                break
        return Trace(points)


@cache
def _lower_of(ratings: Ratings, limits: tuple[float | None, ...]) -> Ratings:
    """Cached, since every point is held against it."""
    pairs = zip(ratings, limits, strict=True)
    return Ratings(*(min(filter(None, pair), default=None) for pair in pairs))


def check_connected(v_oc: float, floor: float) -> None:
    if v_oc < -_NO_VOLTAGE:
        raise Refused(f"reversed polarity: the open circuit reads {v_oc:.3g} V")
    if v_oc < max(_NO_VOLTAGE, 1.5 * floor):
        raise NoVoltage(f"no voltage from the module: the open circuit reads {v_oc:.3g} V")


def _followed(set_points: Sequence[float], points: Sequence[Point]) -> bool:
    """Whether the load went where it was told, its floor and a falling Voc aside."""
    v_oc = points[0].v
    floor = min(point.v for point in points)
    idle = 0.05 * max(point.i for point in points)
    astray = sum(
        abs(point.v - max(wanted, floor)) > _OFF_SET_POINT * v_oc
        for wanted, point in zip(set_points, points, strict=True)
        if point.i > idle or point.v > wanted
    )
    return floor < max(0.5 * v_oc, 1.1 * min(set_points)) and astray < 2
