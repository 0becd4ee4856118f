"""A Keithley source-measure unit as a load. Unlike a load, it can push current as well as take it.

It is never sent *RST, which would bring back an off state that loads the module.
"""

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from drivers.errors import InputOff, InstrumentError, Refused
from drivers.instrument import Options
from drivers.load import Load, Point, Ratings, SweepRequest, Trace
from drivers.loads.scpi import NoRange, ScpiLoadOptions
from drivers.scpi import OVERFLOW, check_accepted, spelt, state_in, take_errors
from drivers.transports.link import Links
from drivers.transports.visa import VisaLink

_ERROR = ":SYST:ERR?"
_RELAY_SECONDS = 0.02
# A hardware sweep cannot be interrupted, so a curve is taken in pieces no longer than this.
_PIECE_SECONDS = 1.0
_PIECE_POINTS = 25
# The output closes this far up to Voc, so that current flows out of the module.
_UNDER_VOC = 0.99
_AT_LIMIT = 0.995
_BACK_OFF = 0.9


class Corner(NamedTuple):
    """It takes this many A at up to this many V."""

    voltage: float
    current: float


class Reading(NamedTuple):
    """As the instrument gives it: generated current negative, and seconds by its own clock."""

    v: float
    i: float
    seconds: float = 0.0
    limited: bool = False
    over_range: bool = False


class SourceMeterOptions(ScpiLoadOptions):
    voltage_range: NoRange = None
    current_range: NoRange = None
    nplc: float = Field(default=0.1, ge=0.01, le=10)
    terminals: Literal["front", "rear"] | None = None


class SourceMeter(Load):
    options: SourceMeterOptions
    options_model: ClassVar[type[Options]] = SourceMeterOptions
    envelopes: ClassVar[Mapping[str, Sequence[Corner]]]
    """By model number, and by rising voltage."""
    serial_termination: ClassVar[str] = "\n"
    off_states: ClassVar[Sequence[str]] = (":OUTP:SMOD",)
    """The headers that set and, with a question mark, read the state of an output that is off."""
    notices: ClassVar[tuple[str, ...]] = ()
    """The codes in its error queue that refuse nothing."""
    model = ""
    has_bench_meter = False
    sustained = 1.0
    """The share of a corner's current that it may sink for ever."""

    def __init__(self, options: SourceMeterOptions, links: Links) -> None:
        super().__init__(options, links)
        termination = self.serial_termination if options.is_serial else "\n"
        self._visa = VisaLink.shared(options, links, termination)
        self.envelope: Sequence[Corner] = ()
        self.corner = Corner(0.0, 0.0)
        """The one in force, with the current limit that is set."""
        self.ceiling = 0.0
        """The highest voltage at which the module is known to generate."""
        self._limited = False
        self._latest = float("-inf")

    @property
    def link(self) -> VisaLink:
        return self._visa

    @abstractmethod
    def source_no_current(self, compliance: float) -> None: ...

    @abstractmethod
    def source_voltage(self, voltage: float) -> None:
        """Within `corner`, and with a range that reaches `ceiling`."""

    @abstractmethod
    def read(self, *, open_circuit: bool = False) -> Reading: ...

    @abstractmethod
    def run(self, voltages: Sequence[float], delay: float, timeout: float) -> list[Reading]:
        """Sweep in hardware, starting and ending with the output on."""

    def piece_of(self, voltages: Sequence[float]) -> Sequence[float]:
        """As many of these, from the first, as one hardware sweep can take."""
        return voltages

    def reach(self) -> float:
        """The highest voltage that its output can stand at, at present."""
        return self.envelope[-1].voltage

    def check_unclamped(self, reading: Reading) -> None:
        """Raise Refused if this reading of the open circuit may be the instrument's own limit."""
        at_limit = abs(reading.v) >= _AT_LIMIT * self.envelope[-1].voltage
        if at_limit or reading.limited or abs(reading.i) > self.options.idle_current:
            raise Refused(f"the module is over the source-meter's limit of {abs(reading.v):.3g} V")

    def identify(self) -> str:
        pattern = rf"KEITHLEY[^,]*,\s*MODEL ({'|'.join(self.envelopes)})"
        identity = self.link.identify(pattern, self.title)
        self.model = re.findall(pattern, identity, re.IGNORECASE)[0]
        self.envelope = self.envelopes[self.model]
        power = max(v * i for v, i in self.envelope)
        self.model_ratings = Ratings(self.envelope[-1].voltage, self.envelope[0].current, power)
        return identity

    def prepare(self, optional: Sequence[str], required: Sequence[str]) -> None:
        """The body of `set_up`. The instrument may refuse what is optional."""
        for command in optional:
            self.link.write(command)
        take_errors(self.link, _ERROR)
        if terminals := self.options.terminals:
            required = [f":ROUT:TERM {terminals[:4].upper()}", *required]
        self.send(*required)
        self.link.check_in_step()

    def switch_off(self) -> None:
        self._write_off()
        if self.is_on():
            raise InstrumentError("the output is still ON after being switched off")
        self._confirm_high_impedance()

    def switch_off_blind(self) -> None:
        with self.link.lock:
            self.link.open()
            try:
                self._write_off()
            finally:
                self.link.close()

    def open_circuit(self) -> Point:
        # A module above the compliance would be clamped, at any current: allow the whole range.
        self.source_no_current(self.reach())
        self.close_output()
        reading = self.read(open_circuit=True)
        self.switch_off()
        point = self._point(reading, self.clock.monotonic())
        self.check_unclamped(reading)
        return point

    def switch_on(self, voltage: float) -> None:
        """`voltage` is the open circuit's, which decides how much current can be taken."""
        corner = next(corner for corner in self.envelope if voltage <= corner.voltage)
        self.corner = corner._replace(current=min(corner.current, self.ratings.current or OVERFLOW))
        self.ceiling, self._limited = voltage, False
        self.source_voltage(_UNDER_VOC * voltage)
        self.close_output()

    def set_voltage(self, voltage: float) -> None:
        self.send(level(min(voltage, self.ceiling)))

    def hold(self, voltage: float) -> None:
        if voltage >= self.ceiling:
            raise Refused(f"the open circuit is only {self.ceiling:.3g} V")
        self.set_voltage(voltage)

    def measure(self) -> Point:
        """While resting, when nothing else would stop it from feeding a module at dusk."""
        reading = self.read()
        point = self._point(reading, self.clock.monotonic())
        if point.i < 0:
            raise Refused(f"at {point.v:.3g} V the source-meter drives current into the module")
        if reading.limited or point.i >= _AT_LIMIT * self.sustained * self.corner.current:
            raise Refused(f"{point.i:.3g} A is more than the source-meter can sink for long")
        return point

    def peek(self) -> Point:
        if self.is_on():
            return self._point(self.read(), self.clock.monotonic())
        return self.open_circuit()

    def current_when_off(self) -> float:
        """It cannot measure while off, but its output relay is open."""
        if self.is_on():
            raise Refused("the source-meter's output is on, so no relay is moved")
        self._confirm_high_impedance()
        return 0.0

    def check_running(self) -> None:
        if not self.is_on():
            raise InputOff("the output went off by itself: look at the interlock and the cooling")

    def sweep_time(self, request: SweepRequest) -> float:
        return request.points * self._seconds_a_point(request)

    def sweep(self, request: SweepRequest) -> Trace:
        trace = super().sweep(request)
        return replace(trace, flags=(*trace.flags, "saturated")) if self._limited else trace

    def step_through(self, voltages: Sequence[float], request: SweepRequest) -> Iterator[Point]:
        each, delay = self._seconds_a_point(request), request.settling_time
        most = min(max(int(_PIECE_SECONDS / each), 1), _PIECE_POINTS)
        while voltages:
            piece = self.piece_of([min(v, self.ceiling) for v in voltages[:most]])
            voltages = voltages[len(piece) :]
            began = self.clock.monotonic()
            readings = self.run(piece, delay, self.options.timeout + 2 * each * len(piece))
            # Its clock spaces the points; ours says where the first one falls.
            first = max(began, self._latest) + delay + self.options.nplc / 50
            points = [self._point(r, first + r.seconds - readings[0].seconds) for r in readings]
            self._latest = first + readings[-1].seconds - readings[0].seconds
            limit = _AT_LIMIT * self.corner.current
            self._limited |= any(r.limited or abs(r.i) >= limit for r in readings)
            self._stay_under_open_circuit(points)
            yield from points

    def close_output(self) -> None:
        # Some models keep an off state for each source function.
        self.send(*(f"{header} HIMP" for header in self.off_states))
        self._confirm_high_impedance()
        self.send(":OUTP ON")
        self.check_running()
        self.clock.sleep(_RELAY_SECONDS)

    def is_on(self) -> bool:
        return state_in(self.link.query(":OUTP?"), ":OUTP?", self.link)

    def send(self, *commands: str) -> None:
        for command in commands:
            self.link.write(command)
        check_accepted(self.link, _ERROR, commands, self.notices)

    def _stay_under_open_circuit(self, points: Sequence[Point]) -> None:
        """Current flowing into the module means that Voc has fallen since it was measured."""
        if not (driven := [point.v for point in points if point.i < 0]):
            return
        generating = [point.v for point in points if point.i >= 0 and point.v < min(driven)]
        self.ceiling = max(generating, default=_BACK_OFF * min(driven))
        self.set_voltage(self.ceiling)

    def _point(self, reading: Reading, at: float) -> Point:
        if reading.over_range or max(abs(reading.v), abs(reading.i)) >= OVERFLOW:
            raise Refused("a reading is over the source-meter's range")
        return Point(reading.v, 0.0 - reading.i, at)

    def _seconds_a_point(self, request: SweepRequest) -> float:
        # V and I, each with two reference conversions; then 70 characters on a serial line.
        transfer = 700 / self.options.baudrate if self.options.is_serial else 0.0
        return request.settling_time + 0.005 + 6 * self.options.nplc / 50 + transfer

    def _write_off(self) -> None:
        # In this order: in any other off state, switching off pulls the module towards 0 V.
        for header in self.off_states:
            self.link.write(f"{header} HIMP")
        self.link.write(":OUTP OFF")

    def _confirm_high_impedance(self) -> None:
        for header in self.off_states:
            if not (state := self.link.query(f"{header}?")).upper().startswith("HIMP"):
                raise InstrumentError(f"the output-off state is {state[:20]!r}, not high impedance")


def level(voltage: float) -> str:
    return f":SOUR:VOLT:LEV {spelt(voltage)}"
