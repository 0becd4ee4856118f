"""A Rigol DL3000 load, with the quirks seen on a DL3021 and a DL3031A."""

from dataclasses import replace

from simulators.scpi import ScpiDevice, boolean, choice, number
from simulators.sink import Sink

_RATINGS = {"DL3021": (150, 40, 200), "DL3031": (150, 60, 350)}
_FUNCTIONS = {"CURR": "CC", "VOLT": "CV", "RES": "CR", "POW": "CP"}
_START_SECONDS = 0.7
_REFRESH_SECONDS = 0.25


class RigolDl3000(ScpiDevice):
    """Current starts late, readings come from a cache, and a stray "0" may follow it."""

    optional_nodes = ("SOUR", "LEV", "IMM", "AMPL", "DC")

    def __init__(
        self, sink: Sink, serial: str = "LS000001", model: str = "DL3031A", *, rs232: bool = False
    ) -> None:
        super().__init__(sink.clock, f"RIGOL TECHNOLOGIES,{model},{serial},00.01.00.04.05")
        self.sink = sink
        sink.rate(*_RATINGS[model[:6]])
        sink.habits = replace(sink.habits, refresh=_REFRESH_SECONDS)
        if rs232:
            self.terminator, self.reply_ending = b"\r\n", "\r\n"
        self.stray = b"0"
        self.stray_is_late = False
        """Whether it is held until just before the next reply."""
        self.function, self.remote_sense = "CC", False
        self.in_list_mode = self.stuck_in_mode = False
        self.voltage_range, self.current_limit = sink.max_voltage, sink.max_current
        self._on_at: float | None = None
        self._owed = b""
        self.handlers |= {
            "FUNC": lambda f: setattr(self, "function", _FUNCTIONS[choice(f, *_FUNCTIONS)]),
            "FUNC?": lambda _: self.function,
            "FUNC:MODE": self._set_mode,
            "FUNC:MODE?": lambda _: "LIST" if self.in_list_mode else "WAV",
            "VOLT": lambda v: setattr(sink, "set_point", number(v, 0, self.voltage_range)),
            "VOLT:RANG": lambda v: setattr(
                self, "voltage_range", 15 if number(v, 0, 150) <= 15 else 150
            ),
            "VOLT:ILIM": lambda a: setattr(self, "current_limit", number(a, 0, sink.max_current)),
            "VOLT:VLIM": lambda v: setattr(self, "voltage_limit", number(v, 0, 155)),
            "SENS": lambda state: setattr(self, "remote_sense", boolean(state)),
            "INP:STAT": self._set_input,
            "INP:STAT?": lambda _: str(int(self._on_at is not None)),
            "MEAS:VOLT?": lambda _: f"{sink.voltage():.6f}",
            "MEAS:CURR?": lambda _: f"{min(sink.current(), self.current_limit):.6f}",
            "STAT:QUES:COND?": self._status,
        }

    def answer(self, request: bytes) -> bytes:
        self._drive()
        reply = super().answer(request)
        self._drive()
        if not reply:
            return reply
        stray = self.stray if b"MEAS" in request.upper() else b""
        if self.stray_is_late:
            reply, self._owed = self._owed + reply, stray
            return reply
        return reply + stray

    def _drive(self) -> None:
        if self.sink.tripped:
            self._on_at = None
        started = self._on_at is not None and self.clock.monotonic() >= self._on_at + _START_SECONDS
        self.sink.on = started and self.function == "CV" and not self.in_list_mode

    def _set_mode(self, mode: str) -> None:
        if not self.stuck_in_mode:
            self.in_list_mode = choice(mode, "FIX", "LIST") == "LIST"

    def _set_input(self, state: str) -> None:
        if not boolean(state):
            self._on_at = None
        elif self._on_at is None:
            self._on_at, self.sink.tripped = self.clock.monotonic(), None

    def _status(self, _: str) -> str:
        reversed_input = self.sink.operating_point()[0] < 0
        trip = {"current": 1 << 1 | 1 << 13, "power": 1 << 3 | 1 << 13, None: 0}[self.sink.tripped]
        return str(trip | reversed_input << 11)
