"""NREL's OPET, a board that sweeps one device and tracks its peak by itself. Firmware 1.16."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from pydantic import Field

from drivers.errors import InputOff, InstrumentError, Interrupted, Refused
from drivers.instrument import Timeout
from drivers.load import Load, LoadOptions, Point, Ratings, SweepRequest, Trace, check_connected
from drivers.loads.scpi import NoRange
from drivers.tracers.opet_bus import IS_IDLE, OpetBus, Parsed, UnknownCommand
from drivers.tracers.opet_replies import Curve, Reading, numbers
from drivers.transports.link import Baudrate, Links
from drivers.transports.serial import SerialOptions

_OPEN_CIRCUIT, _VOLTAGE, _TRACKING = 1, 3, 5
# Points crowd towards Voc, and V is read on both sides of I.
_UPWARD, _DOWNWARD = 0b011, 0b111
_MOST_POINTS, _CHARACTERS_A_POINT = 250, 26
_AUTOMATIC_RANGE = 9
# It acts on a setting in its next control cycle, and a reading is the mean over the one after.
_CYCLE_SECONDS = 0.025
_SWITCHING_SECONDS = 0.5
# Each step up to a wider range waits 0.75 s.
_RANGING_SECONDS = 2.5
# A sweep cannot be stopped, so this is also how long a stop may have to wait.
_LONGEST_SWEEP_SECONDS = 30.0
_LATE_SECONDS, _POLL_SECONDS = 5.0, 0.25
_TRIES = 2


class OpetOptions(SerialOptions, LoadOptions):
    unit: int = Field(ge=0, le=31)
    baudrate: Baudrate = 200_000
    timeout: Timeout = 0.5
    voltage_range: NoRange = None
    current_range: NoRange = None

    def position(self) -> object:
        return f"board {self.unit}"


class Opet(Load):
    title = "NREL OPET"
    tested = "simulator only"
    options: OpetOptions
    options_model = OpetOptions
    has_bench_meter = False
    is_stepped = False
    tracks_by_itself = True

    def __init__(self, options: OpetOptions, links: Links) -> None:
        super().__init__(options, links)
        self._bus = links.shared(options.endpoint(), lambda: OpetBus(options))
        self._absent = False
        self._tracked = False
        """Whether it has tracked since its last sweep."""

    @property
    def link(self) -> OpetBus:
        return self._bus

    def identify(self) -> str:
        # A board that is known to be absent keeps the others waiting only briefly.
        waits = [self.options.timeout / 4] if self._absent else [self.options.timeout] * _TRIES
        self._absent = not any(map(self._is_idle, waits))
        if self._absent:
            raise self._silence(IS_IDLE)
        identity = ", ".join(self._ask("*IDN?", _printable))
        if not identity.startswith("OPET"):
            raise InstrumentError(f"not an OPET: it identifies itself as {identity[:80]!r}")
        return f"{identity}, unit {self.options.unit}"

    def set_up(self) -> None:
        self.model_ratings = Ratings(voltage=100.0)
        with suppress(UnknownCommand):
            for quantity in ("VOLT", "CURR"):
                self._ask(f"RANGE:ID{quantity}\t{_AUTOMATIC_RANGE}", _printable)
            # While off it takes its widest range, which tells the two versions apart.
            amps = self._ask("RANGE:ACTVAL?", numbers)[-1]
            self.model_ratings = Ratings(
                100.0, 15.0 if amps > 0.4 else 0.34 if amps > 0.3 else None
            )

    def switch_off(self) -> None:
        self._set("OUTP", 0)
        if self._read_until(lambda reading: not reading.is_on, _SWITCHING_SECONDS).is_on:
            raise InstrumentError("the output is still ON after being switched off")

    def switch_off_blind(self) -> None:
        # A board that is busy keeps one request, and obeys it when it is done.
        self.link.open()
        self.link.request(self.options.unit, "OUTP\t0", numbers, self.options.timeout / 4)

    def switch_on(self, voltage: float) -> None:
        self.set_voltage(voltage)
        self._close_output()

    def set_voltage(self, voltage: float) -> None:
        self._set("LOAD:SETVOLT", round(voltage, 4))
        self._set("LOAD:MODE", _VOLTAGE)
        self.clock.sleep(3 * _CYCLE_SECONDS)

    def start_tracking(self, voltage: float) -> None:
        """The board chooses where to start."""
        self._tracked = True
        if self._ask("LOAD:MODE?", numbers) != [_TRACKING]:
            self._track()
            # It climbs from 65 % of Voc in well under this.
            self.clock.sleep(1.0)

    def measure(self) -> Point:
        reading = self._in_range()
        return Point(reading.v, reading.i, self.clock.monotonic())

    def check_running(self) -> None:
        _check_running(self._read())

    def sweep_time(self, request: SweepRequest) -> float:
        points = min(request.points, _MOST_POINTS)
        # Some 25 requests surround it, and the curve is read twice.
        return _duration(points, request) + 0.5 + 2 * self._transfer_time(points)

    def sweep(self, request: SweepRequest) -> Trace:
        tracked, self._tracked = self._tracked, False
        points = min(request.points, _MOST_POINTS)
        if (seconds := _duration(points, request)) > _LONGEST_SWEEP_SECONDS:
            raise Refused(
                f"the sweep would take {seconds:.0f} s, and an OPET cannot be stopped in one: "
                f"lower `points` or `settling_time` to stay under {_LONGEST_SWEEP_SECONDS:g} s"
            )
        points = int(self._ask(f"IV:POINTS\t{points}", numbers)[0])
        self._set("IV:DELAY", _milliseconds(request))
        self._set("IV:MODE", _DOWNWARD if request.direction == "down" else _UPWARD)
        self._set("LOAD:MODE", _OPEN_CIRCUIT)
        self._close_output()
        start = self._in_range()
        check_connected(start.v, 0.0)
        self.within_ratings(Point(start.v, start.i))
        if start.has_new_curve:
            # Somebody else's. Until it is read, the board cannot show that ours is new.
            self._ask("IV:DATA?", list, self._transfer_time(_MOST_POINTS))
        before = self._repeated_point(start.v, request) if request.repeat else None
        if tracked:
            # A tracker that runs through a sweep goes on from the curve's highest peak.
            self._track(_settling(request))
        if request.stopping():
            raise Interrupted
        last_at = self._run_sweep(seconds) - _settling(request)
        after = self._repeated_point(start.v, request) if before else None
        trace = self._curve_taken(points).trace(start.i)
        # It gives no times, but keeps an even pace. On a busy bus, the curve is a small part of
        # the span over which the light is read.
        times = (last_at - left * _seconds_a_point(request) for left in reversed(range(points)))
        timed = [point._replace(at=at) for point, at in zip(trace.points, times, strict=True)]
        return replace(
            trace,
            points=[self.within_ratings(point) for point in timed],
            repeated=(before, after) if before and after else None,
        )

    def _run_sweep(self, seconds: float) -> float:
        """Gives the monotonic time at which it was due to end."""
        # Never asked twice: a board that had heard would sweep again when it is done.
        reply = self.link.request(self.options.unit, "IV:MEAS", numbers, self.options.timeout)
        if reply == [0]:
            _check_running(self._read())
            raise Refused("the OPET refused to sweep")
        if reply:
            seconds = min(reply[0] / 1000, 2 * _LONGEST_SWEEP_SECONDS)
        due = self.clock.monotonic() + seconds
        self._wait_while_busy(seconds)
        if not (reading := self._read()).has_new_curve:
            _check_running(reading)
            raise Refused("the OPET took no new curve")
        return due

    def _curve_taken(self, points: int) -> Curve:
        """The line has no checksum, so a curve is believed when it has been read alike twice."""
        copies: list[Curve] = []
        for _ in range(2 + _TRIES):
            curve = self._ask("IV:DATA?", Curve.parse, self._transfer_time(points))
            if curve in copies and len(curve.points) == points:
                return curve
            copies.append(curve)
        raise InstrumentError("its curve kept arriving damaged: check the wiring of the bus")

    def _track(self, settling: float = 0.0) -> None:
        self._set("LOAD:MODE", _TRACKING)
        # It starts by finding Voc, and answers nothing meanwhile.
        self._wait_while_busy(0.1 + settling)

    def _wait_while_busy(self, seconds: float) -> None:
        """The bus is left to the other boards for as long as this one is expected to be busy."""
        deadline = self.clock.monotonic() + 1.5 * seconds + _LATE_SECONDS
        self.clock.sleep(seconds + 2 * _CYCLE_SECONDS)
        while not self._is_idle(self.options.timeout / 4):
            if self.clock.monotonic() > deadline:
                raise self._silence(IS_IDLE)
            self.clock.sleep(_POLL_SECONDS)

    def _close_output(self) -> None:
        self._ask("OUTP\t1", numbers)
        _check_running(self._read_until(lambda reading: reading.is_on, _SWITCHING_SECONDS))

    def _in_range(self) -> Reading:
        """A sudden rise of the light overloads its range until it has changed up."""
        reading = self._read_until(lambda x: x.v < -0.5 or not x.over_range, _RANGING_SECONDS)
        if reading.over_range:
            # It reads only a little below zero.
            if reading.v < 0:
                return reading
            raise Refused(f"the OPET's reading is invalid: {reading.over_range}")
        return reading

    def _read_until(self, wanted: Callable[[Reading], bool], seconds: float) -> Reading:
        """The first such reading, or the last one."""
        deadline = self.clock.monotonic() + seconds
        while not wanted(reading := self._read()):
            if self.clock.monotonic() > deadline:
                return self._read()
            self.clock.sleep(max(_CYCLE_SECONDS, seconds / 20))
        return reading

    def _read(self) -> Reading:
        return self._ask("READ?", Reading.parse)

    def _set(self, name: str, value: float) -> None:
        taken = self._ask(f"{name}\t{value}", numbers)[0]
        if abs(taken - value) > 1e-3:
            raise InstrumentError(f"{name} was set to {value}, but the board took {taken:g}")

    def _is_idle(self, timeout: float) -> bool:
        return self.link.request(self.options.unit, IS_IDLE, numbers, timeout) == [1]

    def _ask(self, text: str, parse: Callable[[list[str]], Parsed], more: float = 0.0) -> Parsed:
        for _ in range(_TRIES):
            parsed = self.link.request(self.options.unit, text, parse, self.options.timeout + more)
            if parsed is not None:
                return parsed
        raise self._silence(text)

    def _silence(self, text: str) -> InstrumentError:
        return InstrumentError(
            f"no valid reply from unit {self.options.unit} to {text.split()[0]}; check the board's "
            "power and address, and the baud rate"
        )

    def _transfer_time(self, points: int) -> float:
        return points * _CHARACTERS_A_POINT * 10 / self.options.baudrate


def _check_running(reading: Reading) -> None:
    if reading.faults:
        raise Refused(f"the OPET takes no current: {reading.faults}")
    if not reading.is_on:
        raise InputOff("the OPET's output went off by itself, as it does after a power cut")


def _printable(values: list[str]) -> list[str]:
    if not all(value.isascii() and value.isprintable() for value in values):
        raise ValueError(values)
    return values


def _milliseconds(request: SweepRequest) -> int:
    return max(round(1000 * request.settling_time), 1)


def _settling(request: SweepRequest) -> float:
    """How long it waits at Voc, at Isc, and before and after the curve, in seconds."""
    return 0.05 + 3 * _milliseconds(request) / 1000


def _seconds_a_point(request: SweepRequest) -> float:
    """As the firmware reckons it with its default averaging."""
    return (_milliseconds(request) + 1.32) / 1000


def _duration(points: int, request: SweepRequest) -> float:
    return points * _seconds_a_point(request) + 0.2 + 4 * _settling(request)
