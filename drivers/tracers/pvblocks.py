"""The I-V blocks and the temperature blocks of a PV Blocks system."""

from collections.abc import Mapping, Sequence

from pydantic import Field, field_validator

from drivers.errors import InputOff, InstrumentError, Interrupted
from drivers.instrument import Measured, Options, Sensor
from drivers.load import Load, LoadOptions, Point, SweepRequest, Trace, check_connected
from drivers.tracers.pvblocks_api import Block, BlockOptions, dig, number

_OPEN_CIRCUIT, _FIXED_VOLTAGE = 0, 3
_SWEEP_STYLES = {"up": 0, "down": 1}
# The time that a sweep takes is not published. It is allowed this for each point and cycle.
_CYCLE_SECONDS = 0.1
_OFF_CHECKS, _OFF_PAUSE = 5, 0.1
# No module gives more; a reply in mV or mA does.
_MOST_VOLTS, _MOST_AMPS = 1500.0, 100.0


class IvBlockOptions(BlockOptions, LoadOptions):
    integration_cycles: int = Field(default=1, ge=1, le=100)

    @field_validator("voltage_range", "current_range", "remote_sense")
    @classmethod
    def _has_no_such_setting(cls, value: object) -> object:
        raise ValueError("a PV Blocks system has no such setting: take it out")


class IvBlock(Block, Load):
    title = "PV Blocks I-V block"
    options: IvBlockOptions
    options_model = IvBlockOptions
    is_stepped = False
    has_bench_meter = False
    types = ("RR-1720", "RR-1727")
    _sign = 1.0
    """Of generated current, which is not published. Each curve shows it."""
    _held = 0.0

    def switch_off(self) -> None:
        self.switch_off_blind()
        for _ in range(_OFF_CHECKS):
            if abs(current := self.measure().i) <= self.options.idle_current:
                return
            self.clock.sleep(_OFF_PAUSE)
        raise InstrumentError(f"{abs(current):.3g} A still flows, with the block told to open")

    def switch_off_blind(self) -> None:
        self.command("ApplyState", state=_OPEN_CIRCUIT, voltageBias=0)

    def switch_on(self, voltage: float) -> None:
        self.set_voltage(voltage)

    def set_voltage(self, voltage: float) -> None:
        self._held = round(voltage, 3)
        self.command("ApplyState", state=_FIXED_VOLTAGE, voltageBias=self._held)

    def measure(self) -> Point:
        reading = dig(self.command("MeasureDirectIvPoint"), "1", "ivpoint")
        v, i = _volts_and_amps(dig(reading, "v"), dig(reading, "i"))
        return Point(v, self._sign * i, self.clock.monotonic())

    def check_running(self) -> None:
        """Its state cannot be asked for, but shows in the operating point."""
        v, i, _ = self.measure()
        # Below the set point with no current, the module's Voc has merely fallen.
        may_differ = v < self._held and i <= self.options.idle_current
        if not may_differ and abs(v - self._held) > 0.2 + 0.05 * self._held:
            raise InputOff(f"the block is at {v:.3g} V, not the {self._held:.3g} V it was set to")

    def sweep_time(self, request: SweepRequest) -> float:
        return super(Load, self).sweep_time(request)

    def sweep(self, request: SweepRequest) -> Trace:
        self.clock.sleep(request.settling_time)
        check_connected(self.within_ratings(self.measure()).v, self.floor)
        if request.stopping():
            raise Interrupted
        cycles = self.options.integration_cycles
        curve = self.command(
            "StartIvCurve",
            extra=request.points * cycles * _CYCLE_SECONDS,
            points=request.points,
            delay=cycles,
            sweepstyle=_SWEEP_STYLES[request.direction],
        )
        volts, amps = dig(curve, "1", "Voltages"), dig(curve, "1", "Currents")
        if not (isinstance(volts, list) and isinstance(amps, list) and 0 < len(volts) == len(amps)):
            raise InstrumentError("the reply does not hold one current for each voltage")
        pairs = list(map(_volts_and_amps, volts, amps))
        self._sign = -1.0 if sum(i for _, i in pairs) < 0 else 1.0
        return Trace([self.within_ratings(Point(v, self._sign * i)) for v, i in pairs])


class TemperatureBlock(Block, Sensor):
    title = "PV Blocks temperature block"
    options_model = BlockOptions
    types = ("RR-1740", "RR-1741")

    @classmethod
    def channels(cls, options: Options | None) -> Mapping[str, str]:
        return dict.fromkeys("1234", "°C")

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        reply = self.command("GetTemperatures", direct=True)
        found = {channel: number(dig(reply, channel, "temperature")) for channel in channels}
        absent = Measured(None, "the block gives no reading for this input")
        return {name: absent if raw is None else Measured(raw) for name, raw in found.items()}


def _volts_and_amps(voltage: object, current: object) -> tuple[float, float]:
    v, i = number(voltage), number(current)
    if v is None or i is None:
        raise InstrumentError("a voltage or a current in the reply is not a number")
    if abs(v) > _MOST_VOLTS or abs(i) > _MOST_AMPS:
        raise InstrumentError(f"the block reports {v:g} and {i:g}, which cannot be V and A")
    return v, i
