"""A Siglent SDL1000X load, with the quirks seen on an SDL1020X."""

from simulators.scpi import ScpiDevice, ScpiError, boolean, choice, number
from simulators.sink import Sink

_WATTS = {"SDL1020X": 200, "SDL1030X": 300}
_FUNCTIONS = {"CURR": "CURRENT", "VOLT": "VOLTAGE", "RES": "RESISTANCE", "POW": "POWER"}
_LEVEL_SECONDS, _SETTING_SECONDS = 0.2, 0.03


def _clamped(argument: str, high: float) -> float:
    return min(max(number(argument, -1e9, 1e9), 0), high)


class SiglentSdl1000x(ScpiDevice):
    """Garbles a setting that follows another unawaited, and clamps values without an error."""

    optional_nodes = ("SOUR", "LEV", "IMM", "STAT", "DC")
    reply_separator = ""
    one_client = True

    def __init__(self, sink: Sink, serial: str = "0123456789", model: str = "SDL1030X") -> None:
        super().__init__(sink.clock, f"Siglent Technologies,{model},{serial},1.01.01.15")
        self.sink = sink
        sink.rate(150, 30, _WATTS[model[:8]])
        self.function, self.remote_sense, self.threshold = "CURRENT", False, 0.0
        self.voltage_range, self.current_range = 150, 30
        self.overflows = 0
        self._input = False
        self._busy = 0.0
        self.handlers |= {
            "FUNC": self._set_function,
            "FUNC?": lambda _: self.function,
            "VOLT": lambda v: setattr(sink, "set_point", _clamped(v, self.voltage_range)),
            "VOLT:ON": lambda v: setattr(self, "threshold", _clamped(v, 150)),
            "VOLT:VRAN": lambda v: setattr(
                self, "voltage_range", 36 if _clamped(v, 150) <= 36 else 150
            ),
            "VOLT:IRAN": lambda a: setattr(
                self, "current_range", 5 if _clamped(a, 30) <= 5 else 30
            ),
            "SYST:SENS": lambda state: setattr(self, "remote_sense", boolean(state)),
            "INP": self._set_input,
            "INP?": lambda _: str(int(self._input and not sink.tripped)),
            "MEAS:VOLT?": lambda _: f"{min(sink.voltage(), self.voltage_range):.6f}",
            "MEAS:CURR?": lambda _: f"{min(sink.current(), self.current_range):.6f}",
        }

    def spell(self, error: ScpiError | None) -> str:
        return f"{error.code},{error.text}\n" if error else "+0, No error"

    def execute(self, header: str, argument: str) -> str | None:
        if header.endswith("?"):
            self.clock.sleep(self._busy)
            self._busy = 0.0
            return super().execute(header, argument)
        if self._busy:
            self.overflows += 1
            raise ScpiError(-113, f"Undefined header,{header[2:]}")
        self._busy = _LEVEL_SECONDS if header == "VOLT" else _SETTING_SECONDS
        super().execute(header, argument)
        regulating = self.function == "VOLTAGE" and self.sink.set_point >= self.threshold
        self.sink.on = self._input and regulating and not self.sink.tripped
        return None

    def _set_function(self, function: str) -> None:
        self.function, self._input = _FUNCTIONS[choice(function, *_FUNCTIONS)], False

    def _set_input(self, state: str) -> None:
        self._input, self.sink.tripped = boolean(state), None
