"""IV Swinger 2, a capacitor tracer on an Arduino, as of sketch 1.4.6."""

from drivers.errors import InstrumentError, Interrupted
from drivers.instrument import Timeout
from drivers.load import Point, Ratings, SweepRequest, Trace, Tracer, TracerOptions
from drivers.tracers.ivswinger_counts import Calibration
from drivers.transports.link import Baudrate, Links
from drivers.transports.serial import SerialLink, SerialOptions

_MOST_POINTS = 275
_MIN_ISC_COUNTS = 100
# The capacitors empty with a time constant of 94 ms, and the board does not wait for them.
_BLEED_SECONDS = 1.0
# The standard board, known by its divider, has a bleed resistor sized for 80 V.
_STANDARD_GAIN, _STANDARD_RATINGS = 21.0, Ratings(voltage=80.0)
_BANNER = "sketch version"


class IvSwingerOptions(SerialOptions, TracerOptions):
    baudrate: Baudrate = 57_600
    timeout: Timeout = 5.0
    scale_currents: bool = False
    """Correct currents too for the sag of the reference, on a board with no current calibration."""


class IvSwinger2(Tracer):
    title = "IV Swinger 2"
    tested = "simulator only"
    options: IvSwingerOptions
    options_model = IvSwingerOptions
    has_direction = False

    def __init__(self, options: IvSwingerOptions, links: Links) -> None:
        super().__init__(options, links)
        self._port = links.shared(options.endpoint(), lambda: SerialLink(options))
        self._calibration = Calibration.from_dump([])
        self._generation = 0
        self._starting_up = False
        self._bled_at = float("-inf")

    @property
    def link(self) -> SerialLink:
        return self._port

    def identify(self) -> str:
        if self._generation == self.link.generation:
            self.link.discard_input()
        else:
            # Opening a USB port restarts the board, deaf until it speaks. Other ports do not.
            self._generation = self.link.generation
            first = self.link.read_line(self.options.timeout / 2) or b""
            self._starting_up = first == b"Ready" or _BANNER.encode() in first
        self._calibration = Calibration.from_dump(self._configure("DUMP_EEPROM"))
        is_standard = abs(self._calibration.voltage_gain / _STANDARD_GAIN - 1) < 0.15
        self.model_ratings = _STANDARD_RATINGS if is_standard else Ratings()
        return self.title + ("" if self._calibration.stored else ", not calibrated")

    def switch_off(self) -> None:
        self._configure("RELAY_STATE 0")

    def switch_off_blind(self) -> None:
        self.link.open()
        self.link.write(b"Config: RELAY_STATE 0\n")

    def measure(self) -> Point:
        if (point := self._read_converter()) is None:
            raise InstrumentError("its sketch gives no single reading: load 1.4.6 or later")
        return point

    def sweep_time(self, request: SweepRequest) -> float:
        # Printing the points takes longer than measuring them: some 25 characters each.
        return _BLEED_SECONDS + min(request.points, _MOST_POINTS) * 250 / self.options.baudrate

    def sweep(self, request: SweepRequest) -> Trace:
        self.clock.sleep(max(request.settling_time, self._bled_at - self.clock.monotonic()))
        if open_circuit := self._read_converter():
            self.within_ratings(open_circuit)
        self._configure(f"MAX_IV_POINTS {min(request.points, _MOST_POINTS)}")
        # Every sweep adds the noise floor to this threshold, and nothing takes it off.
        self._configure(f"MIN_ISC_ADC {_MIN_ISC_COUNTS}")
        if self._starting_up:
            self._exchange("Ready", "Waiting for go")
            self._starting_up = False
        if request.stopping():
            raise Interrupted
        try:
            report = self._exchange("Go", "Output complete")
        finally:
            self._bled_at = self.clock.monotonic() + _BLEED_SECONDS
        trace = self._calibration.trace(report, scale_currents=self.options.scale_currents)
        for point in trace.points:
            self.within_ratings(point)
        return trace

    def _read_converter(self) -> Point | None:
        bandgap = self._exchange("Config: READ_BANDGAP") if self._calibration.bandgap else []
        return self._calibration.reading(bandgap + self._exchange("Config: READ_ADC 1"))

    def _configure(self, setting: str) -> list[str]:
        reply = self._exchange(f"Config: {setting}")
        if errors := [line for line in reply if line.startswith(("ERROR", "Config not"))]:
            raise InstrumentError(f"it refused {setting}: {errors[0][:80]}")
        return reply

    def _exchange(self, message: str, last: str = "processed") -> list[str]:
        """The lines after the message's echo, up to the one that holds `last`.

        Whatever comes before the echo answers something earlier, and is never believed.
        """
        self.link.write(f"{message}\n".encode())
        reply: list[str] | None = None
        for line in self.link.lines():
            if reply is not None and (_BANNER in line or (message, line) == ("Go", "Ready")):
                raise InstrumentError("the board restarted")
            if _BANNER in line:
                # It was still restarting, and has not heard.
                self.link.write(f"{message}\n".encode())
            elif line == "Ready":
                self._starting_up = True
            elif reply is not None:
                reply.append(line)
                if last in line:
                    return reply
            elif "Received host message" in line and line.endswith(message):
                reply = []
        missing = "no" if reply is None else "an unfinished"
        raise InstrumentError(f"{missing} reply to {message!r} within the time-out")
