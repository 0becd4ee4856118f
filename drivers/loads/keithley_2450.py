"""Keithley 2450, 2460, 2461 and 2470 SourceMeters, which sweep in evenly spaced runs."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from drivers.errors import InstrumentError, Refused
from drivers.loads.source_meter import Corner, Reading, SourceMeter, level
from drivers.scpi import numbers_in, spelt, state_in

_BUFFER = '"defbuffer1"'
# A range reaches this far past its name.
_OVER_RANGE = 1.05
# With the interlock open, the output stops between these, in V. The manuals give 37 to 42.
_SURELY_FREE, _SURELY_STOPPED = 36.0, 42.0
_LIMITED_BY_INTERLOCK = "5074"


class Keithley2450(SourceMeter):
    title = "Keithley 2450, 2460, 2461 or 2470"
    tested = "simulator only"
    envelopes: ClassVar[Mapping[str, Sequence[Corner]]] = {
        "2450": (Corner(21, 1.05), Corner(210, 0.105)),
        "2460": (Corner(7, 7), Corner(10, 5), Corner(21, 4), Corner(100, 1)),
        "2461": (Corner(7, 7), Corner(10, 5), Corner(21, 4), Corner(100, 1)),
        "2470": (Corner(21, 1.05), Corner(210, 0.105), Corner(1100, 0.0105)),
    }
    # Without a function, the query may go unanswered.
    off_states = (":OUTP:VOLT:SMOD", ":OUTP:CURR:SMOD")
    notices = (_LIMITED_BY_INTERLOCK,)
    _was_closed = False

    def identify(self) -> str:
        identity = super().identify()
        if (language := self.link.query("*LANG?").upper()) != "SCPI":
            raise InstrumentError(
                f"its command set is {language[:20]}: choose SCPI in its system settings, "
                "and restart it"
            )
        return identity

    def set_up(self) -> None:
        sense = "ON" if self.options.remote_sense else "OFF"
        nplc = spelt(self.options.nplc)
        self.prepare(
            optional=["SENS:VOLT:RANG:AUTO ON", f"SENS:CURR:NPLC {nplc}", "SOUR:CURR:READ:BACK ON"],
            required=[
                "SENS:CURR:RANG:AUTO ON",
                f"SENS:CURR:RSEN {sense}",
                f"SENS:VOLT:RSEN {sense}",
                "SOUR:VOLT:READ:BACK ON",
            ],
        )

    def reach(self) -> float:
        self._was_closed = self._interlock_closed()
        return super().reach() if self._was_closed else _SURELY_STOPPED

    def check_unclamped(self, reading: Reading) -> None:
        # The limit may have been set while the interlock was open, or it may have opened since.
        if abs(reading.v) >= _SURELY_FREE and not (self._was_closed and self._interlock_closed()):
            raise Refused(
                f"the open circuit reads {abs(reading.v):.3g} V, where the source-meter's open "
                f"interlock may clip it: close the interlock to measure above {_SURELY_FREE:g} V"
            )
        super().check_unclamped(reading)

    def source_no_current(self, compliance: float) -> None:
        limit = f"SOUR:CURR:VLIM {spelt(compliance)}"
        self.send("SOUR:FUNC CURR", 'SENS:FUNC "VOLT"', ":SOUR:CURR:LEV 0", limit)

    def source_voltage(self, voltage: float) -> None:
        self.send(
            "SOUR:FUNC VOLT",
            'SENS:FUNC "CURR"',
            # By way of a level and a limit that every range allows.
            level(0),
            f"SOUR:VOLT:ILIM {spelt(self.envelope[-1].current)}",
            self._range(),
            f"SOUR:VOLT:ILIM {spelt(self.corner.current)}",
            level(voltage),
        )

    def read(self, *, open_circuit: bool = False) -> Reading:
        query = f"READ? {_BUFFER}, SOUR, READ"
        reply = self.link.query(query, self.options.timeout + self.options.nplc / 5)
        sourced, sensed = numbers_in(reply, 2, query, self.link)
        return Reading(sensed, sourced) if open_circuit else Reading(sourced, sensed)

    def piece_of(self, voltages: Sequence[float]) -> Sequence[float]:
        """The longest even run that keeps within half a step of every voltage asked for."""
        for count in range(len(voltages), 1, -1):
            wanted = np.array(voltages[:count])
            even = np.linspace(wanted[0], wanted[-1], count)
            if np.abs(even - wanted).max() < np.abs(np.diff(wanted)).min() / 2:
                return [float(v) for v in even]
        return voltages[:1]

    def run(self, voltages: Sequence[float], delay: float, timeout: float) -> list[Reading]:
        # A sweep would switch the output back on, over whatever switched it off.
        self.check_running()
        count = len(voltages)
        if count == 1:
            self.set_voltage(voltages[0])
            self.clock.sleep(delay)
            return [self.read()]
        ends = f"{spelt(voltages[0])}, {spelt(voltages[-1])}"
        # OFF: carry on at the current limit, where by default the sweep would end early.
        self.send("TRAC:CLE", f"SOUR:SWE:VOLT:LIN {ends}, {count}, {spelt(delay)}, 1, BEST, OFF")
        self.link.write("INIT")
        self.link.write("*WAI")
        reply = self.link.query("TRAC:ACT?", timeout)
        if (taken := self.link.parse_number(reply, "TRAC:ACT?")) != count:
            raise Refused(f"the source-meter's sweep ended after {taken:.0f} of {count} points")
        query = f"TRAC:DATA? 1, {count}, {_BUFFER}, SOUR, READ, REL"
        numbers = numbers_in(self.link.query(query), 3 * count, query, self.link)
        # A sweep chooses its own range, and may end by switching the output off.
        self.send(self._range(), level(voltages[-1]))
        if not self.is_on():
            self.close_output()
        rows = zip(numbers[0::3], numbers[1::3], numbers[2::3], strict=True)
        return [Reading(*row) for row in rows]

    def _interlock_closed(self) -> bool:
        # Despite the query's name, 1 means closed.
        query = ":OUTP:INT:TRIP?"
        return state_in(self.link.query(query), query, self.link)

    def _range(self) -> str:
        return f"SOUR:VOLT:RANG {spelt(min(self.ceiling, self.corner.voltage / _OVER_RANGE))}"
