"""A DS18B20 as the Linux 1-wire driver shows it in `w1_slave`."""

from typing import Literal

from simulators.checksums import reflected_crc
from simulators.device import Clock, FileDevice, Signals

Failure = Literal["power-on", "too little power", "zeros", "crc"]


class Ds18b20(FileDevice):
    """Only a failed CRC is announced, and then the second line repeats the last good reading."""

    speaks_every = 0.75
    mark = b" : crc="

    def __init__(self, clock: Clock, signals: Signals) -> None:
        super().__init__(clock)
        self.failure: Failure | None = None
        self._signals = signals
        self._last_good = bytes(9)

    def unasked(self) -> bytes:
        scratchpad = self._scratchpad()
        crc = reflected_crc(scratchpad[:8], 0x8C)
        if valid := crc == scratchpad[8]:
            self._last_good = scratchpad
        millidegrees = int(int.from_bytes(self._last_good[:2], "little", signed=True) * 62.5)
        return (
            f"{scratchpad.hex(' ')} : crc={crc:02x} {'YES' if valid else 'NO'}\n"
            f"{self._last_good.hex(' ')} t={millidegrees}\n"
        ).encode()

    def _scratchpad(self) -> bytes:
        if self.failure in ("zeros", "crc"):
            return bytes(9) if self.failure == "zeros" else b"\xff" * 9
        sixteenths = round(16 * self._signals.get("temperature", lambda: 20.0)())
        remain = 16 - sixteenths % 16
        if self.failure:
            sixteenths, remain = 0x0550 if self.failure == "power-on" else 0x07FF, 0x0C
        settings = bytes([0x4B, 0x46, 0x7F, 0xFF, remain, 0x10])
        held = sixteenths.to_bytes(2, "little", signed=True) + settings
        return held + bytes([reflected_crc(held, 0x8C)])
