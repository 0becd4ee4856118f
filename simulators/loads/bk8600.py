"""A B&K 8600-series load, with the quirks seen on its twin, the ITECH IT8813."""

from simulators.scpi import Handler, ScpiDevice, ScpiError, boolean, number
from simulators.sink import Sink

_MODES = ("CURR", "VOLT", "RES", "POW")
_LOCAL_TOO = ("SYST:REM", "SYST:RWL", "SYST:LOC", "*CLS")


class Bk8600(ScpiDevice):
    """Starts in local mode, where it ignores settings; `INP?` is stale until `*OPC?`."""

    optional_nodes = ("SOUR", "IMM", "AMPL", "DC")

    def __init__(self, sink: Sink, serial: str = "600150010677510002", model: str = "8610") -> None:
        super().__init__(sink.clock, f"B&K PRECISION, {model}, {serial}, 1.32-1.37")
        self.sink = sink
        self.power_cycle()
        queries: dict[str, Handler] = {
            "*OPC?": self._complete,
            "FUNC?": lambda _: self.function,
            "VOLT?": lambda _: f"{sink.set_point:.4f}",
            "INP?": lambda _: str(int(self._input if self._stale is None else self._stale)),
            "REM:SENS?": lambda _: str(int(self.remote_sense)),
            "STAT:QUES:COND?": self._status,
        }
        for verb in ("MEAS", "FETC"):
            queries[f"{verb}:VOLT?"] = lambda _: f"{min(sink.voltage(), self.voltage_range):.4f}"
            queries[f"{verb}:CURR?"] = lambda _: f"{min(sink.current(), self.current_range):.4f}"
        self.handlers |= queries
        self.handlers |= {
            "SYST:REM": lambda _: setattr(self, "remote", True),
            "SYST:RWL": lambda _: setattr(self, "remote", True),
            "SYST:LOC": lambda _: setattr(self, "remote", False),
            "FUNC": self._set_function,
            "FUNC:MODE": lambda mode: setattr(self, "list_mode", mode.upper() == "LIST"),
            "VOLT": lambda v: setattr(sink, "set_point", number(v, 0.1, sink.max_voltage)),
            "VOLT:ON": lambda v: setattr(self, "threshold", number(v, 0, sink.max_voltage)),
            "VOLT:RANG": lambda v: setattr(self, "voltage_range", number(v, 0, sink.max_voltage)),
            "CURR:RANG": lambda a: setattr(self, "current_range", number(a, 0, sink.max_current)),
            "REM:SENS": lambda state: setattr(self, "remote_sense", boolean(state)),
            "INP": self._set_input,
            "INP:TIM": lambda state: setattr(self, "timer", boolean(state)),
            "PROT:CLE": self._clear_trip,
        }

    def power_cycle(self) -> None:
        self.remote = self.remote_sense = self.list_mode = self.timer = self._asked_on = False
        self.function = "CURRENT"
        self.threshold = 0.1
        self.voltage_range, self.current_range = self.sink.max_voltage, self.sink.max_current
        self.sink.on, self.sink.set_point, self.sink.tripped = False, self.sink.max_voltage, None
        self._stale: bool | None = None

    @property
    def _input(self) -> bool:
        return self._asked_on and not self.sink.tripped

    def execute(self, header: str, argument: str) -> str | None:
        if not (self.remote or header.endswith("?") or header in _LOCAL_TOO):
            raise ScpiError(-200, "Execution error")
        reply = super().execute(header, argument)
        if not header.endswith("?"):
            # Outside constant-voltage mode the level is 0 A; below the threshold nothing flows.
            regulating = self.function == "VOLTAGE" and self.sink.set_point >= self.threshold
            self.sink.on = self._input and regulating
        return reply

    def _complete(self, _: str) -> str:
        self._stale = None
        return "1"

    def _set_function(self, mode: str) -> None:
        if not mode.upper().startswith(_MODES):
            raise ScpiError(-224, "Illegal parameter value")
        self.function = "VOLTAGE" if mode.upper().startswith("VOLT") else mode.upper()

    def _set_input(self, state: str) -> None:
        self._stale = self._input
        self._asked_on = boolean(state) and not self.list_mode

    def _clear_trip(self, _: str) -> None:
        self.sink.tripped = None

    def _status(self, _: str) -> str:
        v = self.sink.operating_point()[0]
        bits = {
            1: self.sink.tripped == "current",
            2: self.remote_sense,
            3: self.sink.tripped == "power",
            10: self.sink.on and v != self.sink.set_point,
            11: v < 0,
            13: self.sink.tripped is not None,
            14: v > self.threshold,
        }
        return str(sum(1 << bit for bit, is_set in bits.items() if is_set))
