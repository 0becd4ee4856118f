"""B&K Precision 8500 and ITECH IT8500: one design, which speaks in binary frames of 26 bytes."""

import struct
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

from pydantic import Field

from drivers.errors import InputOff, InstrumentError, Refused
from drivers.load import Load, LoadOptions, Point, Ratings, SweepRequest, Trace
from drivers.transports.link import Links
from drivers.transports.serial import SerialLink, SerialOptions

_START, _FRAME_BYTES = 0xAA, 26
_STATUS, _DONE = 0x12, 0x80
_REFUSALS = {
    0x90: "the request was damaged",
    0xA0: "the value is out of range",
    0xB0: "it cannot be carried out",
    0xC0: "the command is not valid",
}
# Counts for each V, A and W.
_VOLT, _AMP, _WATT = 1000, 10_000, 1000
_FIXED, _CONSTANT_VOLTAGE = 0, 1
_INPUT_ON = 1 << 3
_TRIPS = ("reversed input", "over-voltage", "over-current", "over-power", "over-temperature")
_SENSE_OPEN = 1 << 5
_FULL_SCALE = 0.999
_OFF_ATTEMPTS = 3
# Both makers use 8510 to 8518, for loads of different ratings.
_MODELS = {
    "8500": Ratings(120, 30, 300),
    "8502": Ratings(500, 15, 300),
    "8520": Ratings(120, 240, 2400),
    "8522": Ratings(500, 120, 2400),
    "8524": Ratings(60, 240, 5000),
    "8526": Ratings(500, 120, 5000),
}


class Command(IntEnum):
    RATINGS = 0x01
    TURN_ON_VOLTAGE = 0x10
    REMOTE = 0x20
    INPUT = 0x21
    MAX_VOLTAGE = 0x22
    MAX_CURRENT = 0x24
    READ_MAX_CURRENT = 0x25
    MAX_POWER = 0x26
    MODE = 0x28
    LEVEL = 0x2C
    TIMER = 0x52
    REMOTE_SENSE = 0x56
    FUNCTION = 0x5D
    STATE = 0x5F
    IDENTITY = 0x6A
    CLEAR_PROTECTION = 0x90


class _Rejected(InstrumentError):
    """The load answered, and did not do it."""


class _State(NamedTuple):
    millivolts: int
    tenth_milliamps: int
    milliwatts: int
    operation: int
    demand: int

    @property
    def trips(self) -> list[str]:
        return [name for bit, name in enumerate(_TRIPS) if self.demand >> bit & 1]


class Bk8500Options(SerialOptions, LoadOptions):
    unit: int = Field(default=0, ge=0, le=254)


class Bk8500(Load):
    title = "B&K 8500 or ITECH IT8500"
    tested = "simulator only"
    options: Bk8500Options
    options_model = Bk8500Options
    lowest_set_point = 0.1

    def __init__(self, options: Bk8500Options, links: Links) -> None:
        super().__init__(options, links)
        self._port = links.shared(options.endpoint(), lambda: SerialLink(options))
        self._model = ""
        self._current_limit = 0.0

    @property
    def link(self) -> SerialLink:
        return self._port

    def identify(self) -> str:
        name, minor, major, number = struct.unpack_from("5sBB10s", self._ask(Command.IDENTITY))
        model, serial = (
            x.split(b"\0")[0].decode("ascii", "replace").strip() for x in (name, number)
        )
        if "85" not in model[:4]:
            raise InstrumentError(f"not a {self.title}: it identifies itself as {model!r}")
        self._model = model
        return f"{model}, {serial}, {major:x}.{minor:02x}"

    def set_up(self) -> None:
        self.model_ratings = _MODELS.get(self._model, Ratings())
        if self._model not in _MODELS:
            # Only an IT8500+ knows these.
            with suppress(_Rejected):
                amps, volts, _, watts = struct.unpack_from("<4I", self._ask(Command.RATINGS))
                self.model_ratings = Ratings(volts / _VOLT, amps / _AMP, watts / _WATT)
                self._set(Command.TURN_ON_VOLTAGE, 0)
                self._set(Command.CLEAR_PROTECTION)
        self._set(Command.FUNCTION, _FIXED)
        self._set(Command.MODE, _CONSTANT_VOLTAGE)
        self._set(Command.TIMER, 0)
        self._set(Command.REMOTE_SENSE, self.options.remote_sense)
        self._set_limits()

    def switch_off(self) -> None:
        for _ in range(_OFF_ATTEMPTS):
            # Under its panel's control it refuses even this.
            self._set(Command.REMOTE, 1)
            self._set(Command.INPUT, 0)
            if not self._state().operation & _INPUT_ON:
                return
            self.clock.sleep(0.2)
        raise InstrumentError("the input is still ON after being switched off")

    def switch_off_blind(self) -> None:
        self.link.open()
        for command, value in ((Command.REMOTE, 1), (Command.INPUT, 0)):
            self.link.write(self._frame(command, value))
            # It hears nothing until it has answered.
            self.clock.sleep(0.2)

    def switch_on(self, voltage: float) -> None:
        self.set_voltage(voltage)
        self._set(Command.INPUT, 1)

    def set_voltage(self, voltage: float) -> None:
        self._set(Command.LEVEL, round(voltage * _VOLT))

    def measure(self) -> Point:
        state = self._state()
        return Point(state.millivolts / _VOLT, state.tenth_milliamps / _AMP, self.clock.monotonic())

    def open_circuit(self) -> Point:
        # Its readings have no sign.
        if _TRIPS[0] in self._state().trips:
            raise Refused("reversed polarity: the load reports a reversed input")
        return super().open_circuit()

    def check_running(self) -> None:
        state = self._state()
        if state.trips:
            raise Refused(f"the load's protection tripped: {', '.join(state.trips)}")
        if self.options.remote_sense and state.demand & _SENSE_OPEN:
            raise Refused("the load reports that its sense leads are not connected")
        if not state.operation & _INPUT_ON:
            raise InputOff("the load's input went off by itself, as it does after a power cut")

    def sweep(self, request: SweepRequest) -> Trace:
        trace = super().sweep(request)
        if max(point.i for point in trace.points) >= _FULL_SCALE * self._current_limit:
            return replace(trace, flags=(*trace.flags, "saturated"))
        return trace

    def _set_limits(self) -> None:
        """Its maximum settings both choose the ranges and hold back the current."""
        options, (volts, amps, watts) = self.options, self.model_ratings
        limits = (
            (Command.MAX_VOLTAGE, _VOLT, options.voltage_range or volts or options.max_voltage),
            (Command.MAX_CURRENT, _AMP, options.current_range or amps or options.max_current),
            (Command.MAX_POWER, _WATT, watts or options.max_power),
        )
        for command, counts, limit in limits:
            if limit:
                self._set(command, round(limit * counts))
        self._current_limit = (
            struct.unpack_from("<I", self._ask(Command.READ_MAX_CURRENT))[0] / _AMP
        )

    def _state(self) -> _State:
        return _State(*struct.unpack_from("<IIIBH", self._ask(Command.STATE)))

    def _set(self, command: Command, value: int = 0) -> None:
        self._exchange(command, value, _STATUS)

    def _ask(self, command: Command) -> bytes:
        return self._exchange(command, 0, command)

    def _exchange(self, command: Command, value: int, answer: int) -> bytes:
        request = self._frame(command, value)

        def find(received: bytes) -> bytes | None:
            for start in range(len(received) - _FRAME_BYTES + 1):
                frame = received[start : start + _FRAME_BYTES]
                is_whole = frame[:2] == request[:2] and frame[-1] == sum(frame[:-1]) % 256
                # An adapter's echo of a query is a whole frame too, and would read as zeros.
                if is_whole and frame != request and _answers(frame, answer):
                    return frame
            return None

        reply = self.link.ask_frame(request, find)
        if reply[2] == _STATUS and reply[3] != _DONE:
            cause = _REFUSALS.get(reply[3], f"status {reply[3]:#x}")
            raise _Rejected(f"it refused {command.name.lower().replace('_', ' ')}: {cause}")
        return reply[3:-1]

    def _frame(self, command: Command, value: int) -> bytes:
        body = struct.pack("<BBBI18x", _START, self.options.unit, command, min(value, 2**32 - 1))
        return body + bytes([sum(body) % 256])


def _answers(frame: bytes, answer: int) -> bool:
    """Any request may be answered with a refusal."""
    return frame[2] == answer or (frame[2] == _STATUS and frame[3] != _DONE)
