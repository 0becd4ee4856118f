"""Gill WindSonic in its default format, polar and continuous (manual 1405-PS-0019)."""

import re
from collections.abc import Mapping
from typing import ClassVar

from drivers.instrument import Measured
from drivers.sensors.streaming import StreamingSensor, xor_checksum

_FRAME = re.compile(
    rb"\x02(?P<body>[A-Z],(?P<direction>\d{1,3}(?:\.\d+)?)?,(?P<speed>\d{1,5}(?:\.\d+)?)?,"
    rb"(?P<unit>[MNPKF]),(?P<status>[0-9A-F]{2}),)\x03(?P<checksum>[0-9A-Fa-f]{2})"
)
_METRES_A_SECOND = {b"M": 1.0, b"N": 1852 / 3600, b"P": 0.44704, b"K": 1 / 3.6, b"F": 0.00508}
_FAULTS = {
    b"01": "axis 1 failed",
    b"02": "axis 2 failed",
    b"04": "both axes failed",
    b"08": "NVM checksum failed",
    b"09": "ROM checksum failed",
}


class WindSonic(StreamingSensor):
    title = "Gill WindSonic"
    tested = "simulator only"
    units: ClassVar[Mapping[str, str]] = {"wind_speed": "m/s", "wind_direction": "°"}

    def parse(self, line: bytes) -> dict[str, Measured]:
        frame = _FRAME.search(line)
        if not frame or xor_checksum(frame["body"]) != int(frame["checksum"], 16):
            return {}
        status, speed, direction = frame["status"], frame["speed"], frame["direction"]
        if status != b"00":
            fault = _FAULTS.get(status, f"status {status.decode()}")
            return dict.fromkeys(self.units, Measured(None, fault))
        if not speed or speed == b"999.99":
            return dict.fromkeys(self.units, Measured(None, "the frame holds no speed"))
        has_direction = direction and float(direction) <= 360
        return {
            "wind_speed": Measured(round(float(speed) * _METRES_A_SECOND[frame["unit"]], 4)),
            "wind_direction": Measured(float(direction))
            if has_direction
            else Measured(None, "too calm for a direction"),
        }
