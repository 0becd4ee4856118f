"""DS18B20 thermometer, through the Linux 1-wire driver w1_therm."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import field_validator

from drivers.errors import InstrumentError
from drivers.instrument import Measured, Options, Sensor, Timeout
from drivers.transports.link import Links
from drivers.transports.sysfs import FileLink

_REPORT = re.compile(
    rb"(?P<scratchpad>(?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} "
    rb"(?:NO|YES\n(?:[0-9a-f]{2} ){9}t=(?P<millidegrees>-?\d{1,9})\s*\Z)"
)
_POWER_ON, _COLDEST, _HOTTEST = 85.0, -55.0, 125.0


class Ds18b20Options(Options):
    timeout: Timeout = 5.0
    """A conversion takes 0.75 s, and probes on one wire may have to take turns."""

    @field_validator("address")
    @classmethod
    def _is_a_path(cls, address: str) -> str:
        if not address.startswith("/") or not address.isprintable():
            raise ValueError(f"{address!r} is not a path such as /sys/bus/w1/devices/28-0316a279")
        return address

    def endpoint(self) -> str:
        path = Path(self.address)
        return str(path if path.name == "w1_slave" else path / "w1_slave")


class Ds18b20(Sensor):
    title = "DS18B20"
    tested = "simulator only"
    options_model = Ds18b20Options

    def __init__(self, options: Ds18b20Options, links: Links) -> None:
        super().__init__(options, links)
        self._file = links.shared(options.endpoint(), FileLink)

    @property
    def link(self) -> FileLink:
        return self._file

    @classmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        return {"temperature": "°C"}

    def identify(self) -> str:
        self._convert()
        return f"{self.title} {Path(self.options.address.removesuffix('w1_slave')).name}"

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        return {"temperature": self._convert()}

    def _convert(self) -> Measured:
        path = Path(self.options.endpoint())
        report = _REPORT.match(self._file.read(path, self.options.timeout))
        if not report:
            raise InstrumentError(f"{path} does not hold the two lines of a DS18B20")
        # After NO, the second line repeats an earlier reading.
        if report["millidegrees"] is None:
            return Measured(None, "the CRC failed")
        # Nine zeros have a valid CRC.
        if not any(bytes.fromhex(report["scratchpad"].decode())):
            return Measured(None, "the probe sent only zeros")
        degrees = int(report["millidegrees"]) / 1000
        # Genuine chips mark this case in another byte, but not all clones do.
        if degrees == _POWER_ON:
            return Measured(degrees, "the power-on value: the probe did not convert")
        if not _COLDEST <= degrees <= _HOTTEST:
            return Measured(degrees, "outside the probe's range: it may lack power")
        return Measured(degrees)
