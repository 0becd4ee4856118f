"""A Vaisala WXT weather transmitter in its ASCII protocol."""

from simulators.checksums import reflected_crc
from simulators.device import Clock, LineDevice, Signals
from simulators.sensors.nmea import PER_METRE_A_SECOND

_PER_HECTOPASCAL = {"H": 1.0, "P": 100.0, "B": 0.001, "M": 0.750062, "I": 0.02953}


class Wxt(LineDevice):
    """A value that it cannot measure keeps a number, with # in place of its unit."""

    def __init__(
        self,
        clock: Clock,
        signals: Signals,
        address: int = 0,
        *,
        polled: bool = False,
        crc: bool = False,
    ) -> None:
        super().__init__(clock)
        self.speaks_every = None if polled else 1.0
        self.speed_unit, self.temperature_unit, self.pressure_unit = "M", "C", "H"
        self.invalid: set[str] = set()
        self.messages = {"0": "Dx Sx Ta Ua Pa", "1": "Dn Dm Dx Sn Sm Sx", "2": "Ta Ua Pa"}
        """The parameters that each message is set to hold."""
        self._signals, self._address, self._crc = signals, str(address), crc
        self._started = False

    def answer(self, request: bytes) -> bytes:
        text = request.decode(errors="replace")
        if text[:1] != self._address:
            return b""
        crc = text[1:2] == "r"
        if crc and text[3:] != _checksum(text[:3]):
            return self._line(f"TX,Use chksum {_checksum(text[:3])}", crc)
        if text[1:2].upper() != "R" or len(text) != 3 + 3 * crc or text[2] not in self.messages:
            return self._line("TX,Unknown cmd error", crc)
        return self._message(text[2], crc)

    def unasked(self) -> bytes:
        greeting = b"" if self._started else self._line("TX,Start-up", self._crc)
        self._started = True
        return greeting + b"".join(self._message(n, self._crc) for n in "12" if self.messages[n])

    def _message(self, number: str, crc: bool) -> bytes:
        values = self._values()
        fields = [
            f"{name}={values[name][:-1]}{'#' if name in self.invalid else values[name][-1]}"
            for name in self.messages[number].split()
        ]
        text = ",".join([f"R{number}", *fields]) if fields else "TX,Unable to measure error"
        return self._line(text, crc)

    def _values(self) -> dict[str, str]:
        def signal(channel: str, otherwise: float) -> float:
            return self._signals.get(channel, lambda: otherwise)()

        speed = signal("wind_speed", 0.0)
        speeds = {"Sn": 0.7 * speed, "Sm": speed, "Sx": signal("wind_gust", 1.4 * speed)}
        air = signal("air_temperature", 23.3)
        air = 1.8 * air + 32 if self.temperature_unit == "F" else air
        pressure = signal("air_pressure", 985.3) * _PER_HECTOPASCAL[self.pressure_unit]
        return {
            **dict.fromkeys(("Dn", "Dm", "Dx"), f"{signal('wind_direction', 283):03.0f}D"),
            **{
                name: f"{value * PER_METRE_A_SECOND[self.speed_unit]:.1f}{self.speed_unit}"
                for name, value in speeds.items()
            },
            "Ta": f"{air:.1f}{self.temperature_unit}",
            "Ua": f"{signal('relative_humidity', 56.0):.1f}P",
            "Pa": f"{pressure:.5g}{self.pressure_unit}",
        }

    def _line(self, text: str, crc: bool) -> bytes:
        line = self._address + (text[0].lower() if crc else text[0]) + text[1:]
        return f"{line}{_checksum(line) * crc}\r\n".encode()


def _checksum(text: str) -> str:
    crc = reflected_crc(text.encode(), 0xA001)
    return "".join(chr(0x40 | part) for part in (crc >> 12, crc >> 6 & 63, crc & 63))
