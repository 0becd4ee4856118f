"""Keithley 2400-series SourceMeters, which sweep through a list of voltages."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from drivers.loads.source_meter import Corner, Reading, SourceMeter, SourceMeterOptions, level
from drivers.scpi import numbers_in, spelt
from drivers.transports.link import Links

_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
_OVER_RANGE = 1 << 0
_IN_COMPLIANCE = 1 << 3 | 1 << 16
_CLOCK_WRAPS = 100_000.0
_ONE_READING = (":SOUR:VOLT:MODE FIX", ":TRIG:COUN 1", ":SOUR:DEL 0")


class Keithley2400(SourceMeter):
    title = "Keithley 2400, 2401, 2410, 2420, 2425, 2430 or 2440"
    tested = "simulator only"
    serial_termination = "\r"
    envelopes: ClassVar[Mapping[str, Sequence[Corner]]] = {
        "2400": (Corner(21, 1.05), Corner(210, 0.105)),
        "2401": (Corner(21, 1.05),),
        "2410": (Corner(21, 1.05), Corner(1100, 0.021)),
        "2420": (Corner(21, 3.15), Corner(63, 1.05)),
        "2425": (Corner(21, 3.15), Corner(105, 1.05)),
        "2430": (Corner(21, 3.15), Corner(105, 1.05)),
        "2440": (Corner(10.5, 5.25), Corner(42, 1.05)),
    }

    def __init__(self, options: SourceMeterOptions, links: Links) -> None:
        super().__init__(options, links)
        # On RS-232 the panel chooses among CR, LF and both.
        self.link.either_ending = options.is_serial

    def identify(self) -> str:
        identity = super().identify()
        # A 2420 sinks the top third of its current for only 60 % of the time; a 2440 may too.
        self.sustained = 2 / 3 if self.model in ("2420", "2440") else 1.0
        return identity

    def set_up(self) -> None:
        self.prepare(
            optional=[
                # A fixed range acts as a compliance.
                ":SENS:CURR:RANG:AUTO ON",
                ":SENS:VOLT:RANG:AUTO ON",
                # Going to local fixes the source ranges, and a level beyond one is refused.
                ":SOUR:VOLT:RANG:AUTO ON",
                ":SOUR:CURR:RANG:AUTO ON",
                ":SOUR:CURR:MODE FIX",
                # Its timestamps have seven digits, so they coarsen as they grow.
                ":SYST:TIME:RES",
            ],
            required=[
                # Only the 2430 has a pulse mode, in which it measures one quantity.
                *([":SOUR:FUNC:SHAP DC"] if self.model == "2430" else []),
                # Unless both are measured, the one that is sourced is reported as programmed.
                ":SENS:RES:MODE MAN",
                ":SENS:FUNC:CONC ON",
                ":SENS:FUNC:ALL",
                f":FORM:ELEM {','.join(_ELEMENTS)}",
                f":SENS:CURR:NPLC {spelt(self.options.nplc)}",
                f":SYST:RSEN {'ON' if self.options.remote_sense else 'OFF'}",
                *_ONE_READING,
            ],
        )

    def source_no_current(self, compliance: float) -> None:
        limit = f":SENS:VOLT:PROT {spelt(compliance)}"
        # A sweep that was cut short leaves its trigger count behind.
        self.send(":TRIG:COUN 1", ":SOUR:FUNC CURR", ":SOUR:CURR:LEV 0", limit)

    def source_voltage(self, voltage: float) -> None:
        # By way of 0 V, since the last sweep's level may not allow this one's limit.
        limit = f":SENS:CURR:PROT {spelt(self.corner.current)}"
        self.send(":SOUR:FUNC VOLT", level(0), limit, level(voltage))

    def read(self, *, open_circuit: bool = False) -> Reading:
        return self._readings(1, self.options.timeout + self.options.nplc / 5)[0]

    def run(self, voltages: Sequence[float], delay: float, timeout: float) -> list[Reading]:
        self.send(
            # The output goes back to this level when the list ends.
            level(voltages[0]),
            f":SOUR:LIST:VOLT {','.join(map(spelt, voltages))}",
            ":SOUR:VOLT:MODE LIST",
            f":TRIG:COUN {len(voltages)}",
            f":SOUR:DEL {spelt(delay)}",
        )
        # With the output off, :READ? would go unanswered.
        self.check_running()
        readings = self._readings(len(voltages), timeout)
        self.send(*_ONE_READING)
        return readings

    def _readings(self, count: int, timeout: float) -> list[Reading]:
        width = len(_ELEMENTS)
        numbers = numbers_in(self.link.query(":READ?", timeout), width * count, ":READ?", self.link)
        readings = []
        for start in range(0, len(numbers), width):
            v, i, _, seconds, status = numbers[start : start + width]
            since_first = (seconds - numbers[_ELEMENTS.index("TIME")]) % _CLOCK_WRAPS
            limited, over_range = (bool(int(status) & b) for b in (_IN_COMPLIANCE, _OVER_RANGE))
            readings.append(Reading(v, i, since_first, limited, over_range))
        return readings
