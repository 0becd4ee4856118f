"""Gill WindSonic in its default format, polar and continuous (manual 1405-PS-0019)."""

import re
from collections.abc import Mapping
from typing import ClassVar

from drivers.instrument import Measured
from drivers.sensors.streaming import StreamingSensor, xor_checksum
from drivers.sensors.wind import WIND_UNITS, no_wind, wind

_FRAME = re.compile(
    rb"\x02(?P<body>[A-Z],(?P<direction>\d{1,3}(?:\.\d+)?)?,(?P<speed>\d{1,5}(?:\.\d+)?)?,"
    rb"(?P<unit>[MNPKF]),(?P<status>[0-9A-F]{2}),)\x03(?P<checksum>[0-9A-Fa-f]{2})"
)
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
    units: ClassVar[Mapping[str, str]] = WIND_UNITS

    def parse(self, line: bytes) -> dict[str, Measured]:
        frame = _FRAME.search(line)
        if not frame or xor_checksum(frame["body"]) != int(frame["checksum"], 16):
            return {}
        if (status := frame["status"]) != b"00":
            return no_wind(_FAULTS.get(status, f"status {status.decode()}"))
        return wind(frame["speed"], frame["unit"], frame["direction"])
