"""Any anemometer that sends the NMEA 0183 sentence MWV unasked."""

import re
from collections.abc import Mapping
from typing import ClassVar

from drivers.instrument import Measured
from drivers.sensors.streaming import StreamingSensor, StreamOptions, xor_checksum
from drivers.sensors.wind import WIND_UNITS, no_wind, wind
from drivers.transports.link import Baudrate

_SENTENCE = re.compile(
    rb"\$(?P<body>[A-Z]{2}MWV,(?P<direction>\d{1,3}(?:\.\d+)?)?,[RT]?,"
    rb"(?P<speed>\d{1,5}(?:\.\d+)?)?,(?P<unit>[KMNS])?,(?P<status>\w{1,2}))"
    rb"\*(?P<checksum>[0-9A-Fa-f]{2})"
)
# A WindSonic may send its own status code in place of A or V.
_VALID = (b"A", b"00")


class NmeaOptions(StreamOptions):
    baudrate: Baudrate = 4800


class NmeaMwv(StreamingSensor):
    title = "NMEA 0183 anemometer (MWV)"
    tested = "simulator only"
    options_model = NmeaOptions
    units: ClassVar[Mapping[str, str]] = WIND_UNITS

    def parse(self, line: bytes) -> dict[str, Measured]:
        sentence = _SENTENCE.search(line)
        if not sentence or xor_checksum(sentence["body"]) != int(sentence["checksum"], 16):
            return {}
        if sentence["status"] not in _VALID:
            return no_wind(f"the anemometer reports status {sentence['status'].decode()}")
        return wind(sentence["speed"], sentence["unit"], sentence["direction"])
