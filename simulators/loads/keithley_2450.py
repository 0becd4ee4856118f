"""A Keithley 2450, 2460, 2461 or 2470 SourceMeter."""

import numpy as np

from simulators.loads.source_meter import Sample, SourceMeter
from simulators.scpi import ScpiError, boolean, choice, number
from simulators.sink import Sink

_ENVELOPES = {
    "2450": ((21, 1.05), (210, 0.105)),
    "2460": ((7.35, 7.35), (10.5, 5.25), (21, 4.2), (105, 1.05)),
    "2461": ((7.35, 7.35), (10.5, 5.25), (21, 4.2), (105, 1.05)),
    "2470": ((21, 1.05), (210, 0.105), (1100, 0.0105)),
}
_RANGES = {
    "2450": (0.02, 0.2, 2, 20, 200),
    "2460": (0.2, 2, 7, 10, 20, 100),
    "2461": (0.2, 2, 7, 10, 20, 100),
    "2470": (0.2, 2, 20, 200, 1000),
}
_SWEEP_DEFAULTS = ("-1", "1", "BEST", "ON")


class Keithley2450(SourceMeter):
    """A sweep switches the output on, and by default ends at the current limit.

    Its interlock is open, as it is out of the box, and it tells its off state only by function.
    """

    def __init__(self, sink: Sink, serial: str = "04516939", model: str = "2460") -> None:
        self._ranges = _RANGES[model]
        identity = f"KEITHLEY INSTRUMENTS,MODEL {model},{serial},1.7.7b"
        super().__init__(sink, identity, _ENVELOPES[model])
        self.language = "SCPI"
        self.off_after_sweep = True
        self.interlock_closed = False
        self.interlock_stop = 37.0 if model == "2450" else 42.0
        for function in self.off_states:
            self._keep_off_state(function)
        self.handlers |= {
            "*LANG?": lambda _: self.language,
            "OUTP:INT:TRIP?": lambda _: str(int(self.interlock_closed)),
            "SOUR:CURR:READ:BACK": lambda on: setattr(self, "reads_back_current", boolean(on)),
            "*WAI": lambda _: None,
            "SENS:FUNC": lambda name: setattr(self, "sensed", choice(name, "VOLT", "CURR")),
            "SENS:CURR:RSEN": lambda on: self.remote_sense.update(CURR=boolean(on)),
            "SENS:VOLT:RSEN": lambda on: self.remote_sense.update(VOLT=boolean(on)),
            "SOUR:VOLT:RANG": lambda v: self._set_range(number(v, 0, self.max_voltage)),
            "SOUR:VOLT:ILIM": self.set_current_limit,
            "SOUR:CURR:VLIM": self.set_voltage_limit,
            "SOUR:VOLT:READ:BACK": lambda on: setattr(self, "reads_back", boolean(on)),
            "SOUR:SWE:VOLT:LIN": self._plan,
            "INIT": self._sweep,
            "READ?": self._read,
            "TRAC:CLE": lambda _: self._buffer.clear(),
            "TRAC:ACT?": lambda _: str(len(self._buffer)),
            "TRAC:DATA?": self._data,
        }

    def power_cycle(self) -> None:
        super().power_cycle()
        self.sensed, self.reads_back, self.reads_back_current = "CURR", True, True
        self.remote_sense = {"CURR": False, "VOLT": False}
        self._reach: float | None = None
        self._buffer: list[Sample] = []
        self._levels: list[float] = []
        self._delay, self._aborts = 0.0, True

    def spell(self, error: ScpiError | None) -> str:
        return f'{error.code},"{error.text};1;0 0"' if error else '0,"No error;0;0 0"'

    def execute(self, header: str, argument: str) -> str | None:
        if self.language != "SCPI" and not header.startswith("*"):
            raise ScpiError(-285, "TSP Syntax error")
        return super().execute(header, argument)

    def stop(self) -> float:
        return self.max_voltage if self.interlock_closed else self.interlock_stop

    def set_output(self, on: bool) -> None:
        volts = self.volts if self.function == "VOLT" else self.voltage_limit
        if on and not self.sink.on and not self.interlock_closed and abs(volts) > 21:
            self.errors.append(ScpiError(5074, "Output voltage limited by interlock"))
        super().set_output(on)

    def set_level(self, volts: float) -> None:
        if self._reach and abs(volts) > self._reach:
            raise ScpiError(-222, "Parameter data out of range")
        super().set_level(volts)

    def check_envelope(self, volts: float, amps: float) -> None:
        super().check_envelope(self._reach or volts, amps)

    def _keep_off_state(self, function: str) -> None:
        self.handlers[f"OUTP:{function}:SMOD?"] = lambda _: self.off_states[function]
        self.handlers[f"OUTP:{function}:SMOD"] = lambda state: self.off_states.update(
            {function: choice(state, "NORM", "HIMP", "ZERO", "GUAR")}
        )

    def _set_range(self, volts: float) -> None:
        reach = round(1.05 * next((r for r in self._ranges if volts <= r), self._ranges[-1]), 3)
        super().check_envelope(reach, self.current_limit)
        self._reach = reach

    def _plan(self, argument: str) -> None:
        given = [field.strip() for field in argument.split(",")]
        start, stop, points, delay, _, _, aborts = [*given, *_SWEEP_DEFAULTS[len(given) - 3 :]][:7]
        ends = [number(v, -self.max_voltage, self.max_voltage) for v in (start, stop)]
        self._levels = list(np.linspace(ends[0], ends[1], int(number(points, 2, 1e6))))
        self._delay, self._aborts = max(number(delay, -1, 1e4), 0), boolean(aborts)

    def _sweep(self, _: str) -> None:
        self._set_range(max(self._levels, default=0) / 1.05)
        self._buffer.clear()
        self.set_output(True)
        for volts in self._levels:
            self.volts = volts
            if self._take(self._delay).limited and self._aborts:
                break
        self.set_output(not self.off_after_sweep)

    def _take(self, delay: float = 0.0) -> Sample:
        sample = self.sample(self.volts, delay)
        if self.function == "VOLT" and not self.reads_back:
            sample = sample._replace(v=self.volts)
        if self.function == "CURR" and not self.reads_back_current:
            sample = sample._replace(i=self.amps)
        self._buffer.append(sample)
        return sample

    def _read(self, argument: str) -> str:
        return self._spell([self._take()], argument.split(",")[1:])

    def _data(self, argument: str) -> str:
        first, last, *rest = argument.split(",")
        rows = slice(int(number(first, 1, 1e6)) - 1, int(number(last, 1, len(self._buffer))))
        return self._spell(self._buffer[rows], rest[1:])

    def _spell(self, samples: list[Sample], elements: list[str]) -> str:
        wanted = [choice(name.strip(), "SOUR", "READ", "REL") for name in elements] or ["READ"]
        fields = []
        for v, i, at, _ in samples:
            row = {
                "SOUR": v if self.function == "VOLT" else i,
                "READ": v if self.sensed == "VOLT" else i,
                "REL": at - self._buffer[0].at,
            }
            fields += [row[name] for name in wanted]
        return ",".join(f"{field:.6E}" for field in fields)
