"""What Keithley's source-measure units share: a stage that sources and sinks, and off states."""

from collections.abc import Sequence
from typing import NamedTuple

from simulators.scpi import ScpiDevice, ScpiError, boolean, choice, number
from simulators.sink import Sink

_BISECTIONS = 40
OVERFLOW = 9.9e37


class Sample(NamedTuple):
    """Generated current is negative."""

    v: float
    i: float
    at: float
    limited: bool


class SourceMeter(ScpiDevice):
    """`sink` holds the module and the meters' noise. `harm` lists what would hurt a real unit."""

    optional_nodes = ("LEV", "IMM", "AMPL", "DC")

    def __init__(self, sink: Sink, identity: str, envelope: Sequence[tuple[float, float]]) -> None:
        super().__init__(sink.clock, identity)
        self.sink, self.envelope = sink, envelope
        self.max_voltage, self.max_current = envelope[-1][0], envelope[0][1]
        self.harm: list[str] = []
        self.relay_closings = 0
        self.most_driven = 0.0
        """The largest current pushed into the module, in A."""
        self.overflowing = False
        self.power_cycle()
        self.handlers |= {
            "*RST": lambda _: self.power_cycle(),
            "SOUR:FUNC": self._set_function,
            "SOUR:VOLT": lambda v: self.set_level(number(v, -self.max_voltage, self.max_voltage)),
            "SOUR:CURR": lambda a: setattr(self, "amps", number(a, -1, 1)),
            "SENS:CURR:NPLC": lambda cycles: setattr(self, "nplc", number(cycles, 0.01, 10)),
            "SENS:CURR:RANG:AUTO": lambda on: setattr(self, "auto_current", boolean(on)),
            "SENS:VOLT:RANG:AUTO": lambda on: setattr(self, "auto_voltage", boolean(on)),
            "ROUT:TERM": lambda side: setattr(self, "terminals", choice(side, "FRON", "REAR")),
            "OUTP": lambda state: self.set_output(boolean(state)),
            "OUTP?": lambda _: str(int(sink.on)),
            "OUTP:SMOD": self._set_off_state,
        }

    def power_cycle(self) -> None:
        self.sink.on = False
        self.function, self.terminals = "VOLT", "FRON"
        self.off_states = {"VOLT": "NORM", "CURR": "NORM"}
        self.volts = self.amps = 0.0
        self.current_limit, self.voltage_limit, self.nplc = 105e-6, 21.0, 1.0
        self.auto_current = self.auto_voltage = True

    def stop(self) -> float:
        """The voltage that the output cannot pass."""
        return self.max_voltage

    def set_level(self, volts: float) -> None:
        self.check_envelope(volts, self.current_limit)
        self.volts = volts
        self._bias(volts)

    def set_current_limit(self, argument: str) -> None:
        amps = number(argument, 0, self.max_current)
        self.check_envelope(self.volts, amps)
        self.current_limit = amps

    def set_voltage_limit(self, argument: str) -> None:
        self.voltage_limit = number(argument, 0, self.max_voltage)

    def check_envelope(self, volts: float, amps: float) -> None:
        if not any(abs(volts) <= v and amps <= i for v, i in self.envelope):
            raise ScpiError(826, "Attempt to exceed power limit")

    def set_output(self, on: bool) -> None:
        if self.sink.on and not on and self.off_states[self.function] != "HIMP":
            self.harm.append(f"switched off in {self.off_states[self.function]}")
        self.relay_closings += on and not self.sink.on
        self.sink.on = on
        self._bias(self.volts)

    def _bias(self, volts: float) -> None:
        self.sink.bias(volts if self.function == "VOLT" else self.max_voltage)

    def sample(self, volts: float, delay: float = 0.0) -> Sample:
        self._bias(volts)
        self.clock.sleep(delay + 2 * self.nplc / 50)
        v, i, limited = self._solve(volts)
        self.most_driven = max(self.most_driven, -i)
        sink = self.sink
        # Its ranges follow a small cell down to microvolts and nanoamps.
        v = sink.metered(v, sink.volt_step if abs(v) > 2.1 else 1e-5)
        i = sink.metered(-i, sink.amp_step if abs(i) > 0.1 else 1e-7)
        if self.overflowing and self.function == "VOLT":
            i = OVERFLOW
        return Sample(v, i, self.clock.monotonic(), limited)

    def _solve(self, volts: float) -> tuple[float, float, bool]:
        """The true V and generated A, and whether a limit holds them."""
        source, sign = self.sink.source, self.sink.polarity
        if source is None or not self.sink.on:
            return (volts if self.sink.on and self.function == "VOLT" else 0.0), 0.0, False
        v_oc = source.v_oc()
        if self.function == "CURR":
            # A range that is fixed low clamps as the limit does.
            clamp = min(self.voltage_limit, self.stop() if self.auto_voltage else 2.1)
            if v_oc <= clamp:
                return sign * v_oc, 0.0, False
            self.harm.append(f"{v_oc:.1f} V against a compliance of {clamp:g} V")
            return sign * clamp, sign * source.current(clamp), True
        volts = min(volts, self.stop())
        limit = self.current_limit if self.auto_current else min(self.current_limit, 105e-6)
        if abs(source.current(volts)) <= limit:
            return volts, source.current(volts), False
        # The voltage gives way, towards open circuit, until the current is at its limit.
        beyond, within = volts, v_oc
        for _ in range(_BISECTIONS):
            middle = (beyond + within) / 2
            if abs(source.current(middle)) > limit:
                beyond = middle
            else:
                within = middle
        return within, source.current(within), True

    def _set_function(self, function: str) -> None:
        self.set_output(False)
        self.function = choice(function, "VOLT", "CURR")

    def _set_off_state(self, state: str) -> None:
        chosen = choice(state, "NORM", "HIMP", "ZERO", "GUAR")
        self.off_states = dict.fromkeys(self.off_states, chosen)
