"""A Gill WindSonic in its default format: polar and continuous."""

from functools import reduce
from operator import xor

from simulators.device import Clock, LineDevice, Signals

_PER_METRE_A_SECOND = {"M": 1.0, "N": 1.943844, "P": 2.236936, "K": 3.6, "F": 196.8504}
_BANNER = b"WINDSONIC (Gill Instruments Ltd)\r\n\r\nRS232 (CFG)\r\nCHECKSUM ROM:E15D *PASS*\r\n"


class WindSonic(LineDevice):
    """Opens with a banner, and leaves the direction out in calm air."""

    speaks_every = 1.0

    def __init__(self, clock: Clock, signals: Signals) -> None:
        super().__init__(clock)
        self.unit = "M"
        self.status = 0
        self.ending = b"\r\n"
        self._signals = signals
        self._banner = _BANNER

    def answer(self, request: bytes) -> bytes:
        return b""

    def unasked(self) -> bytes:
        speed = self._signals.get("wind_speed", lambda: 0.0)()
        degrees = self._signals.get("wind_direction", lambda: 229.0)()
        direction = f"{round(degrees) % 360:03d}" if speed >= 0.05 else ""
        shown = 999.99 if self.status else speed * _PER_METRE_A_SECOND[self.unit]
        body = f"Q,{direction},{shown:06.2f},{self.unit},{self.status:02d},".encode()
        banner, self._banner = self._banner, b""
        return banner + b"\x02%s\x03%02X" % (body, reduce(xor, body)) + self.ending
