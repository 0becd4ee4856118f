"""A Keysight EL34143A load, answering only what is known of it."""

from simulators.scpi import ScpiDevice, ScpiError, boolean, choice, number
from simulators.sink import Sink

_LOW_RANGE, _HIGH_RANGE = (0.003, 15.3), (0.015, 153.0)
_CURRENT_RANGES = ((0.0002, 0.612), (0.002, 6.12), (0.012, 61.2))


class KeysightEl34143a(ScpiDevice):
    """It starts as its panel left it, on the lowest current range, where readings are clipped."""

    optional_nodes = ("SOUR", "LEV", "IMM", "AMPL", "STAT", "DC")

    def __init__(self, sink: Sink, serial: str = "MY60001234") -> None:
        super().__init__(sink.clock, f"Keysight Technologies,EL34143A,{serial},1.0.5-1.0.0-1.05")
        self.sink = sink
        sink.rate(153, 61.2, 357)
        self.mode, self.sense, self.control = "CURR", "INT", "LOC"
        self.voltage_range = _HIGH_RANGE
        self.current_range, self.amps = _CURRENT_RANGES[0], 0.001
        self._input = False
        del self.handlers["SYST:ERR?"], self.handlers["*OPC?"]
        self.handlers |= {
            "SYST:COMM:RLST": lambda state: setattr(self, "control", choice(state, "REM", "LOC")),
            "MODE": lambda mode: setattr(self, "mode", choice(mode, "CURR", "VOLT", "POW", "RES")),
            "VOLT": lambda v: setattr(sink, "set_point", number(v, *self.voltage_range)),
            "VOLT:RANG": self._set_range,
            "CURR": lambda a: setattr(self, "amps", number(a, *self.current_range)),
            "CURR:RANG": self._set_current_range,
            "VOLT:SENS": lambda where: setattr(self, "sense", choice(where, "INT", "EXT")),
            "INP": self._set_input,
            "INP?": lambda _: str(int(self._input and not sink.tripped)),
            "MEAS:VOLT?": lambda _: f"{sink.voltage():+.8E}",
            "MEAS:CURR?": lambda _: f"{min(sink.current(), self.current_range[1]):+.8E}",
        }

    def execute(self, header: str, argument: str) -> str | None:
        reply = super().execute(header, argument)
        self.sink.on = self._input and self.mode == "VOLT" and not self.sink.tripped
        return reply

    def _set_range(self, volts: str) -> None:
        self.voltage_range = _LOW_RANGE if number(volts, 0, 153) <= _LOW_RANGE[1] else _HIGH_RANGE

    def _set_current_range(self, amps: str) -> None:
        low, high = next(r for r in _CURRENT_RANGES if number(amps, 0, 61.2) <= r[1])
        if not low <= self.amps <= high:
            raise ScpiError(-221, "Settings conflict")
        self.current_range = (low, high)

    def _set_input(self, state: str) -> None:
        self._input, self.sink.tripped = boolean(state), None
