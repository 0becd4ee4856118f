"""An anemometer that speaks NMEA 0183."""

from functools import reduce
from operator import xor

from simulators.device import Clock, LineDevice, Signals

PER_METRE_A_SECOND = {"M": 1.0, "K": 3.6, "N": 1.943844, "S": 2.236936}


class NmeaAnemometer(LineDevice):
    """Sends another sentence beside MWV, and goes on sending numbers when they are invalid."""

    speaks_every = 1.0

    def __init__(self, clock: Clock, signals: Signals) -> None:
        super().__init__(clock)
        self.talker = "WI"
        self.unit = "M"
        self.status = "A"
        self._signals = signals

    def answer(self, request: bytes) -> bytes:
        return b""

    def unasked(self) -> bytes:
        speed = self._signals.get("wind_speed", lambda: 0.0)() * PER_METRE_A_SECOND[self.unit]
        degrees = self._signals.get("wind_direction", lambda: 214.8)()
        bodies = ("XDR,C,21.5,C,0", f"MWV,{degrees:.1f},R,{speed:.1f},{self.unit},{self.status}")
        sentences = ((self.talker + body).encode() for body in bodies)
        return b"".join(b"$%s*%02X\r\n" % (each, reduce(xor, each)) for each in sentences)
