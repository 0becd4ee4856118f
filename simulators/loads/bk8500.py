"""A B&K 8500 or an ITECH IT8500+, speaking frames of 26 bytes."""

import struct

from simulators.device import Device
from simulators.sink import Sink

_FRAME_BYTES = 26
_DONE, _BAD_CHECKSUM, _BAD_VALUE, _NOT_NOW, _UNKNOWN = 0x80, 0x90, 0xA0, 0xB0, 0xC0
_SETTINGS = {
    0x20: "remote",
    0x21: "input",
    0x22: "max_voltage",
    0x24: "max_current",
    0x26: "max_power",
    0x28: "mode",
    0x2C: "level",
    0x52: "timer",
    0x56: "sense",
    0x5D: "function",
}
_PLUS_SETTINGS = {0x10: "turn_on", 0x90: "clear"}


class Bk8500(Device):
    """It starts as its panel left it: local, in battery test, and held to 3 A.

    `settings` are in the wire's units: mV, 0.1 mA and mW. A `plus` is an IT8500+.
    """

    def __init__(
        self, sink: Sink, serial: str = "1687710135", model: str = "8500", *, plus: bool = False
    ) -> None:
        super().__init__(sink.clock)
        self.sink, self.serial, self.model, self.plus = sink, serial, model, plus
        self.unit = 0
        self.sense_leads = True
        sink.rate(120, 30, 300)
        self._most = {"max_voltage": 120_000, "max_current": 300_000, "max_power": 300_000}
        self.power_cycle()

    def power_cycle(self) -> None:
        self.settings = dict.fromkeys([*_SETTINGS.values(), "turn_on"], 0) | self._most
        self.settings |= {"function": 4, "max_current": 30_000, "turn_on": 5000 * self.plus}
        self.sink.on, self.sink.tripped = False, None

    def take_request(self, received: bytearray) -> bytes | None:
        start = received.find(0xAA)
        del received[: start if start >= 0 else len(received)]
        if len(received) < _FRAME_BYTES:
            return None
        frame = bytes(received[:_FRAME_BYTES])
        del received[:_FRAME_BYTES]
        return frame

    def answer(self, request: bytes) -> bytes:
        _, unit, command, value = struct.unpack_from("<BBBI", request)
        if unit not in (self.unit, 0xFF):
            return b""
        if sum(request[:-1]) % 256 != request[-1]:
            return self._frame(0x12, bytes([_BAD_CHECKSUM]))
        if (data := self._query(command)) is not None:
            return self._frame(command, data)
        return self._frame(0x12, bytes([self._set(command, value)]))

    def _query(self, command: int) -> bytes | None:
        if command == 0x6A:
            return struct.pack("5sBB10s", self.model.encode(), 0x84, 1, self.serial.encode())
        if command == 0x25:
            return struct.pack("<I", self.settings["max_current"])
        if command == 0x01 and self.plus:
            volts, amps, watts = self._most.values()
            return struct.pack("<5IH", amps, volts, 100, watts, 7_500_000, 50)
        return self._state() if command == 0x5F else None

    def _state(self) -> bytes:
        sink, settings = self.sink, self.settings
        v, i = sink.voltage(), min(sink.current(), settings["max_current"] / 1e4)
        is_on = bool(settings["input"]) and not sink.tripped
        operation = settings["remote"] << 2 | is_on << 3 | settings["sense"] << 5
        demand = {"current": 1 << 2, "power": 1 << 3, None: 0}[sink.tripped] | (v < -0.1)
        demand |= (not self.sense_leads) << 5 | 1 << 6 + settings["mode"]
        counts = (max(round(x), 0) for x in (v * 1e3, i * 1e4, v * i * 1e3))
        return struct.pack("<IIIBH", *counts, operation, demand)

    def _set(self, command: int, value: int) -> int:
        sink, settings = self.sink, self.settings
        if not (name := (_SETTINGS | _PLUS_SETTINGS if self.plus else _SETTINGS).get(command)):
            return _UNKNOWN
        if not settings["remote"] and name != "remote":
            return _NOT_NOW
        most = {"level": settings["max_voltage"], "turn_on": 120_000, "mode": 3, "function": 4}
        if value > (most | self._most).get(name, 1) or (name == "level" and value < 100):
            return _BAD_VALUE
        settings[name] = value
        if name == ("clear" if self.plus else "input"):
            sink.tripped = None
        regulating = (settings["function"], settings["mode"]) == (0, 1)
        above_turn_on = settings["level"] >= settings["turn_on"]
        sink.set_point = settings["level"] / 1e3
        sink.on = bool(settings["input"]) and regulating and above_turn_on and not sink.tripped
        return _DONE

    def _frame(self, command: int, data: bytes) -> bytes:
        body = struct.pack("BBB22s", 0xAA, self.unit, command, data)
        return body + bytes([sum(body) % 256])
