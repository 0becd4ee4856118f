"""A Keithley 2400-series SourceMeter."""

from simulators.loads.source_meter import OVERFLOW, SourceMeter
from simulators.scpi import ScpiError, boolean, choice, number
from simulators.sink import Sink

_ENVELOPES = {
    "2400": ((21, 1.05), (210, 0.105)),
    "2420": ((21, 3.15), (63, 1.05)),
    "2425": ((21, 3.15), (105, 1.05)),
    "2430": ((21, 3.15), (105, 1.05)),
    "2440": ((10.5, 5.25), (42, 1.05)),
}
_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
_NOT_A_NUMBER = 9.91e37


class Keithley2400(SourceMeter):
    """Reports a voltage that it does not measure as programmed. On RS-232 it acts at CR.

    It starts as another program left it: measuring one quantity, and with its source range fixed.
    """

    def __init__(
        self, sink: Sink, serial: str = "1330776", model: str = "2425", *, rs232: bool = False
    ) -> None:
        firmware = "C32   Oct  4 2010 14:20:11/A02  /R/J"
        identity = f"KEITHLEY INSTRUMENTS INC.,MODEL {model},{serial},{firmware}"
        super().__init__(sink, identity, _ENVELOPES[model])
        if rs232:
            self.terminator, self.reply_ending = b"\r", "\r"
        self.concurrent = False
        self.fixed_range: float | None = 2.1
        if model == "2430":
            self.shape = "PULS"
            self.handlers["SOUR:FUNC:SHAP"] = lambda s: setattr(
                self, "shape", choice(s, "DC", "PULS")
            )
        modes = ("FIX", "LIST", "SWE")
        self.handlers |= {
            "SOUR:VOLT:MODE": lambda mode: setattr(self, "mode", choice(mode, *modes)),
            "SOUR:CURR:MODE": lambda mode: setattr(self, "current_mode", choice(mode, *modes)),
            "SOUR:LIST:VOLT": self._set_list,
            "SOUR:DEL": lambda seconds: setattr(self, "delay", number(seconds, 0, 9999)),
            "TRIG:COUN": lambda count: setattr(self, "count", int(number(count, 1, 2500))),
            "SENS:CURR:PROT": self.set_current_limit,
            "SENS:VOLT:PROT": self.set_voltage_limit,
            "SENS:FUNC:ALL": lambda _: setattr(self, "measures_voltage", self.concurrent),
            "SENS:FUNC:CONC": self._set_concurrent,
            "SOUR:VOLT:RANG:AUTO": self._set_auto_range,
            "SOUR:CURR:RANG:AUTO": lambda on: setattr(self, "auto_amps", boolean(on)),
            "SYST:LOC": lambda _: self._set_auto_range("OFF"),
            "OUTP:SMOD?": lambda _: self.off_states[self.function],
            "SENS:RES:MODE": lambda mode: setattr(self, "ohms", choice(mode, "MAN", "AUTO")),
            "FORM:ELEM": self._set_elements,
            "SYST:RSEN": lambda state: setattr(self, "remote_sense", boolean(state)),
            "SYST:TIME:RES": lambda _: setattr(self, "epoch", self.clock.monotonic()),
            "READ?": self._read,
        }

    def power_cycle(self) -> None:
        super().power_cycle()
        self.mode, self.count, self.delay = "FIX", 1, 0.001
        self.measures_voltage = self.remote_sense = False
        self.elements = set(_ELEMENTS)
        self.epoch = self.clock.monotonic()
        self._list = [0.0]
        self.concurrent, self.shape = True, "DC"
        self.fixed_range = None

    def set_level(self, volts: float) -> None:
        if self.fixed_range and abs(volts) > self.fixed_range:
            raise ScpiError(-222, "Parameter data out of range")
        super().set_level(volts)

    def _set_auto_range(self, on: str) -> None:
        ranges = (0.21, 2.1, *(volts for volts, _ in self.envelope))
        self.fixed_range = None if boolean(on) else next(r for r in ranges if abs(self.volts) <= r)

    def _set_concurrent(self, on: str) -> None:
        if boolean(on) and self.shape != "DC":
            raise ScpiError(831, "Invalid in Pulse Mode")
        self.concurrent = boolean(on)
        self.measures_voltage &= self.concurrent

    def _set_list(self, argument: str) -> None:
        values = argument.split(",")
        if len(values) > 100:
            raise ScpiError(-223, "Too much data")
        self._list = [number(v, -self.max_voltage, self.max_voltage) for v in values]
        self.check_envelope(max(self._list), self.current_limit)

    def _set_elements(self, argument: str) -> None:
        self.elements = {choice(name.strip(), *_ELEMENTS) for name in argument.split(",")}

    def _read(self, _: str) -> str:
        if not self.sink.on:
            raise ScpiError(803, "Not permitted with OUTPUT off")
        levels = self._list if self.mode == "LIST" else [self.volts]
        fields = []
        for step in range(self.count):
            programmed = levels[step % len(levels)]
            v, i, at, limited = self.sample(programmed, self.delay)
            if not self.measures_voltage:
                v = programmed if self.function == "VOLT" else _NOT_A_NUMBER
            status = (i == OVERFLOW) | limited << 3 | self.remote_sense << 22
            row = (v, i, _NOT_A_NUMBER, round(at - self.epoch, 3) % 100_000, status)
            fields += [x for name, x in zip(_ELEMENTS, row, strict=True) if name in self.elements]
        return ",".join(f"{field:+.6E}" for field in fields)
