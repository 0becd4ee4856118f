"""Instruments that take a curve, and those among them that can also hold a voltage."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field, PositiveFloat

from drivers.errors import Interrupted, NoVoltage, Refused
from drivers.instrument import Instrument, Options
from drivers.placement import MAX_REFINEMENTS, followed, place, refine
from drivers.response.bench import Point as Point
from drivers.response.meter import fresh, steady
from drivers.response.model import Response
from drivers.response.pace import Pace, ladder_time
from drivers.response.step_test import step_test, unhurried_reading
from drivers.scanning import at_rate, evenly

# Below this, in V, nothing is connected or lit: one cell at dawn gives more.
_NO_VOLTAGE = 0.2
# No meter's zero is further out than this, in A: more is a current that really flows.
_LARGEST_ZERO = 0.25
# The point that is measured twice lies at this fraction of Voc, where current follows the light.
_REPEATED, _REPEATED_WITHIN = 0.45, 0.005
_INSTANT = Response()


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
    direction: Literal["down", "up", "both"] = "down"
    """Both is down and then up, with `points` each way. Ask for it through `Tracer.trace`."""
    settling_time: float = 0.005
    stopping: Callable[[], bool] = lambda: False
    repeat: bool = False
    """Measure one point both before and after the curve, to show whether the light changed."""
    scan_rate: float | None = None
    """In V/s, for an instrument that `is_stepped`."""


@dataclass(frozen=True)
class Trace:
    points: Sequence[Point]
    flags: tuple[str, ...] = ()
    reported: dict[str, float] = field(default_factory=dict)
    """The tracer's own i_sc, v_oc and so on, if it gives any."""
    zero: float | None = None
    """What it reads with no current, in A. The points still include it."""
    repeated: tuple[Point, Point] | None = None
    """The answer to `SweepRequest.repeat`, from an instrument that can hold a voltage."""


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
    is_stepped: ClassVar[bool] = False
    """Whether we give it each level, and so can set its pace and turn it round."""
    has_direction: ClassVar[bool] = True
    """False if it can only sweep one way, as a capacitor does."""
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

    def trace(self, request: SweepRequest) -> Trace:
        """`sweep`, or one each way from an instrument that cannot be turned round."""
        if request.direction != "both" or self.is_stepped:
            return self.sweep(request)
        down = self.sweep(replace(request, direction="down"))
        self.switch_off()
        up = self.sweep(replace(request, direction="up"))
        flags = tuple(dict.fromkeys((*down.flags, *up.flags)))
        return replace(down, points=[*down.points, *up.points], flags=flags)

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

    def points_within(self, seconds: float, request: SweepRequest, fewest: int) -> int:
        """The most points, up to the request's, that can be taken in this time."""

        def time_for(points: int) -> float:
            return self.sweep_time(replace(request, points=points))

        counts = range(fewest, request.points + 1)
        if not counts or time_for(request.points) <= seconds:
            return request.points
        return counts[max(bisect_right(counts, seconds, key=time_for) - 1, 0)]

    def within_ratings(self, point: Point) -> Point:
        if excess := self.ratings.excess(point.v, point.i, point.v * point.i):
            raise Refused(excess)
        return point


class Load(Tracer):
    """Holds a module at a voltage, and sweeps by stepping that voltage."""

    options: LoadOptions
    lowest_set_point = 0.0
    is_stepped = True
    has_bench_meter: ClassVar[bool] = True
    """False if each reading is a new conversion of V and I, taken when the level stands."""
    tracks_by_itself: ClassVar[bool] = False
    response: Response | None = None
    """As last measured; None until it is, and again once it has proved wrong."""
    zero: float | None = None
    """What it reads with no current, in A, averaged over the last few open circuits."""
    _pace: Pace | None = None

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

    def start_tracking(self, voltage: float) -> None:
        """In place of `hold`, for a load that `tracks_by_itself`."""
        self.hold(voltage)

    def open_circuit(self) -> Point:
        """Measure Voc, starting switched off."""
        if not self.has_bench_meter:
            return self.measure()
        point = steady(self, self.response) if self.response else None
        # No voltage may be an old reading, from a meter that has become slower.
        if point is None or point.v < _least_voltage(self.floor):
            point = unhurried_reading(self, _least_voltage(self.floor))
        return point

    def present_reading(self) -> Point:
        """A V and an I that the meter makes from now on, however long it keeps its old ones."""
        return fresh(self, self.response or _INSTANT).point

    def current_when_off(self) -> float:
        if self.response is None:
            return self.measure().i
        due = self.clock.monotonic() + self.response.after_switching
        return fresh(self, self.response, due).point.i

    def measure_response(self, stopping: Callable[[], bool] = lambda: False) -> Response | None:
        """Step a lit module a little, starting and ending switched off.

        None if the voltage does not follow. Raises NoVoltage in the dark.
        """
        self.response = None
        start = self._lit_open_circuit()
        self.switch_on(start.v)
        found = step_test(self, start.v, stopping)
        self.check_running()
        self.switch_off()
        self.response = found
        if found:
            self._lit_open_circuit()
        return found

    def step_through(self, voltages: Sequence[float], request: SweepRequest) -> Iterator[Point]:
        """Measure at each set point in turn. An instrument that sweeps by itself overrides this."""
        for voltage in voltages:
            if self._pace:
                self._pace.settling_time = request.settling_time
                yield self._pace.point(voltage)
            else:
                yield self.measure_at(voltage, request.settling_time)

    def measure_at(self, voltage: float, settling_time: float) -> Point:
        """Once all but 3 % of the step has been made, and `settling_time` has passed."""
        response = self.response or _INSTANT
        self.set_voltage(voltage)
        wait = max(settling_time, response.wait(100, 3))
        return fresh(self, response, self.clock.monotonic() + wait).point

    def sweep_time(self, request: SweepRequest) -> float:
        if (response := self.response) is None:
            began = self.clock.monotonic()
            self.peek()
            # Two replies measure a point, and a third confirms its setting.
            reply = (self.clock.monotonic() - began) / 2
            return request.points * max(self.point_time, 3 * reply + request.settling_time)
        return _paced_time(response, replace(request, stopping=SweepRequest.stopping))

    def sweep(self, request: SweepRequest) -> Trace:
        if self.has_bench_meter and self.response is None:
            self.measure_response(request.stopping)
        self.clock.sleep(request.settling_time)
        start = self._lit_open_circuit()
        # At open circuit, so that no current surges as the input closes.
        self.switch_on(start.v)
        if not self.has_bench_meter:
            return self._curve(start, request)
        self._pace = Pace(self, self.response or _INSTANT, start, request.settling_time)
        try:
            trace = self._curve(start, request)
            flags = trace.flags if self._kept_up(self._pace) else ("unsettled",)
        finally:
            self._pace = None
        if self.response is None and not flags:
            flags = ("unsettled",)
        has_zero = abs(start.i) <= _LARGEST_ZERO
        if flags or not has_zero:
            # Whatever went wrong, a meter that has become slower can look like it.
            self.response = None
        if not has_zero:
            return replace(trace, flags=(*flags, "zero_offset"))
        return replace(trace, flags=flags, zero=self.zero)

    def _lit_open_circuit(self) -> Point:
        point = self.within_ratings(self.open_circuit())
        check_connected(point.v, self.floor)
        if self.response and abs(point.i) <= _LARGEST_ZERO:
            # One reading's noise would go into every point, but a real change is taken at once.
            if self.zero is None or abs(point.i - self.zero) > 4 * self.response.noise_i:
                self.zero = point.i
            self.zero = float(f"{self.zero + (point.i - self.zero) / 4:.5g}")
        return point

    def _curve(self, start: Point, request: SweepRequest) -> Trace:
        before = self._repeated_point(start.v, request) if request.repeat else None
        planned = _levels(start.v, self.floor, request)
        set_points, points = [start.v], [start]
        for _ in range(1 + MAX_REFINEMENTS):
            for point in self._through(planned, request):
                if request.stopping():
                    raise Interrupted
                points.append(self.within_ratings(point))
                # On the way back, a slow device has its open circuit below the one it began with.
                is_back = request.direction == "both" and len(points) > request.points
                if is_back and point.i < start.i and point.v > start.v / 2:
                    break
            set_points += planned[: len(points) - len(set_points)]
            self.check_running()
            v, i = [p.v for p in points], [p.i - start.i for p in points]
            if not followed(set_points, v, i):
                return Trace(points, ("not_regulating",))
            # A slow device would answer further points from another state.
            if request.direction == "both" or request.scan_rate or not (planned := refine(v, i)):
                break
        return Trace(points, repeated=before and (before, self._repeated_point(start.v, request)))

    def _through(self, levels: Sequence[float], request: SweepRequest) -> Iterator[Point]:
        def step(piece: Sequence[float], wait: float) -> Iterator[Point]:
            return self.step_through(piece, replace(request, settling_time=wait))

        if not request.scan_rate:
            return self.step_through(levels, request)
        return at_rate(step, levels, request.scan_rate, request.settling_time, self.clock.monotonic)

    def _repeated_point(self, v_oc: float, request: SweepRequest) -> Point:
        level = max(_REPEATED * v_oc, self.floor)
        if self._pace:
            return self._pace.point(level, within=_REPEATED_WITHIN)
        (point,) = self.step_through([level], request)
        return self.within_ratings(point)

    def _kept_up(self, pace: Pace) -> bool:
        """False if the load has become slower than its response."""
        if self.response is None or not pace.is_late():
            return True
        offset = pace.offset_at_rest()
        if offset is None:
            return True
        if pace.is_late(offset):
            return False
        self.response = replace(self.response, offset=offset)
        return True


def _levels(v_oc: float, floor: float, request: SweepRequest) -> list[float]:
    falling = (evenly if request.scan_rate else place)(v_oc, floor, request.points - 1)
    if request.direction == "both":
        return [*falling, *falling[::-1], v_oc]
    return falling[::-1] if request.direction == "up" else falling


@lru_cache(maxsize=4096)
def _paced_time(response: Response, request: SweepRequest) -> float:
    """Cached, since every sweep of every load asks for several just as its slot begins."""
    levels = _levels(1.0, 0.0, request)
    if request.repeat:
        levels = [_REPEATED, *levels, _REPEATED]
    open_circuit = response.point_time(response.after_switching) * (2 if response.loop else 1)
    return open_circuit + ladder_time(response, levels, request.settling_time)


def _least_voltage(floor: float) -> float:
    return max(_NO_VOLTAGE, 1.5 * floor)


@cache
def _lower_of(ratings: Ratings, limits: tuple[float | None, ...]) -> Ratings:
    """Cached, since every point is held against it."""
    pairs = zip(ratings, limits, strict=True)
    return Ratings(*(min(filter(None, pair), default=None) for pair in pairs))


def check_connected(v_oc: float, floor: float) -> None:
    if v_oc < -_NO_VOLTAGE:
        raise Refused(f"reversed polarity: the open circuit reads {v_oc:.3g} V")
    if v_oc < _least_voltage(floor):
        raise NoVoltage(f"no voltage from the module: the open circuit reads {v_oc:.3g} V")
