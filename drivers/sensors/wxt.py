"""Vaisala WXT weather transmitters in the ASCII protocol (WXT530 guide M211840EN-D)."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pydantic import Field

from drivers.instrument import Measured, Options, Sensor, Timeout
from drivers.sensors.streaming import StreamOptions
from drivers.sensors.wind import METRES_A_SECOND
from drivers.transports.link import Baudrate, Links
from drivers.transports.serial import SerialLink, Stream


class _Parameter(NamedTuple):
    name: bytes
    message: int
    units: str
    scales: Mapping[bytes, float]
    """To `units`, by the letter that ends the value."""


_SPEEDS = {letter: METRES_A_SECOND[letter] for letter in (b"M", b"K", b"S", b"N")}
_PRESSURES = {b"H": 1.0, b"P": 0.01, b"B": 1000.0, b"M": 1.333224, b"I": 33.86389}
_PARAMETERS = {
    "wind_speed": _Parameter(b"Sm", 1, "m/s", _SPEEDS),
    "wind_gust": _Parameter(b"Sx", 1, "m/s", _SPEEDS),
    "wind_direction": _Parameter(b"Dm", 1, "°", {b"D": 1.0}),
    "air_temperature": _Parameter(b"Ta", 2, "°C", {b"C": 1.0, b"F": 5 / 9}),
    "relative_humidity": _Parameter(b"Ua", 2, "%", {b"P": 1.0}),
    "air_pressure": _Parameter(b"Pa", 2, "hPa", _PRESSURES),
}
_COMPOSITE = 0
_MESSAGE = re.compile(rb"\w[Rr]\d((?:,[A-Z][a-z]=[^,=]*)+)")
_VALUE = re.compile(rb"(-?\d{1,6}(?:\.\d+)?)([A-Z#])")


class WxtOptions(StreamOptions):
    baudrate: Baudrate = 19_200
    timeout: Timeout = 10.0
    polled: bool = False
    crc: bool = False
    """Ask with a CRC, and believe no message without one."""
    unit: int = Field(default=0, ge=0, le=9)
    """The address that begins each message."""


class Wxt(Sensor):
    title = "Vaisala WXT"
    tested = "simulator only"
    options: WxtOptions
    options_model = WxtOptions

    def __init__(self, options: WxtOptions, links: Links) -> None:
        super().__init__(options, links)
        self._line = links.shared(
            options.endpoint(),
            lambda: SerialLink(options) if options.polled else Stream(options, self._parse),
        )

    @property
    def link(self) -> SerialLink:
        return self._line

    @classmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        return {channel: parameter.units for channel, parameter in _PARAMETERS.items()}

    def identify(self) -> str:
        self.read([])
        return self.title

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        if isinstance(self._line, Stream):
            heard = self._line.newest(list(channels))
            absent = f"in no message of the last {self.options.timeout:g} s"
        else:
            # What the composite message holds is a setting of the transmitter.
            heard, absent = self._poll(_COMPOSITE), "in none of the transmitter's messages"
            for message in sorted({_PARAMETERS[c].message for c in channels if c not in heard}):
                heard |= self._poll(message)
        return {channel: heard.get(channel, Measured(None, absent)) for channel in channels}

    def _poll(self, message: int) -> dict[str, Measured]:
        unit = self.options.unit
        asked = b"%d%s%d" % (unit, b"r" if self.options.crc else b"R", message)

        def answer(line: bytes) -> dict[str, Measured] | None:
            # Its answer to a request for a message with every parameter switched off.
            if line.upper().startswith(b"%dTX,UNABLE" % unit):
                return {}
            return self._channels_in(line) if line.startswith(asked) else None

        return self._line.ask(asked + _crc(asked) * self.options.crc + b"\r\n", answer)

    def _parse(self, line: bytes) -> dict[str, Measured]:
        return self._channels_in(line) or {}

    def _channels_in(self, line: bytes) -> dict[str, Measured] | None:
        """None unless it is a whole data message from this transmitter."""
        if line[1:2] == b"r":
            line, crc = line[:-3], line[-3:]
            if crc != _crc(line):
                return None
        elif self.options.crc:
            return None
        message = _MESSAGE.fullmatch(line)
        if not message or line[:1] != b"%d" % self.options.unit:
            return None
        fields = {field[:2]: field[3:] for field in message[1].split(b",")}
        return {
            channel: _measured(parameter, fields[parameter.name])
            for channel, parameter in _PARAMETERS.items()
            if parameter.name in fields
        }


def _measured(parameter: _Parameter, field: bytes) -> Measured:
    value = _VALUE.fullmatch(field)
    if value and value[2] == b"#":
        return Measured(None, "the transmitter marks it invalid")
    if not value or value[2] not in parameter.scales:
        return Measured(None, f"unreadable value {field[:20].decode(errors='replace')!r}")
    zero = 32 if value[2] == b"F" else 0
    return Measured(round((float(value[1]) - zero) * parameter.scales[value[2]], 4))


def _crc(text: bytes) -> bytes:
    """CRC-16/ARC as three printable characters."""
    crc = 0
    for byte in text:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return bytes(0x40 | crc >> shift & 0x3F for shift in (12, 6, 0))
