"""Pyranometers on Modbus. A channel with no signal reads darkness or room temperature."""

from simulators.device import Signals
from simulators.modbus import Unit, words
from simulators.sensors.imt import ImtSiRs485

_MILLIVOLTS_PER_WATT = 0.01


class _Pyranometer(Unit):
    def __init__(self, signals: Signals) -> None:
        super().__init__()
        self.signals = signals

    def irradiance(self) -> float:
        if "irradiance" in self.signals:
            return self.signals["irradiance"]()
        return self.signals.get("signal", lambda: 0.0)() / _MILLIVOLTS_PER_WATT

    def temperature(self) -> float:
        return self.signals.get("body_temperature", lambda: 20.0)()


class KippSmp(_Pyranometer):
    """Powers up with its general error flag raised."""

    functions = (4,)
    mode = 1
    status = 1 << 3
    scale_factor = 0
    auto_range = False

    def registers(self) -> dict[int, int]:
        irradiance = self.irradiance()
        if self.auto_range:
            self.scale_factor = 2 if irradiance < 300 else 1
        counts = round(irradiance * 10**self.scale_factor)
        status = self.status | (counts > 32_767) << 1
        counts = min(counts, 32_767)
        held = (self.mode, status, self.scale_factor, counts, counts, 0)
        return dict(enumerate((*held, round(10 * self.temperature()), 234), start=2))


class HuksefluxSr05(_Pyranometer):
    """The -PV variant keeps its own map at 0x1000, and imitates an IMT cell at 0."""

    most_registers = 5
    divisors = (100, 100)

    def __init__(self, signals: Signals, serial: int = 2601, *, pv: bool = False) -> None:
        super().__init__(signals)
        self._serial, self._pv = serial, pv

    def registers(self) -> dict[int, int]:
        base = 0x1000 * self._pv
        held = (
            words(base + 2, "i", self.irradiance() * self.divisors[0])
            | words(base + 6, "h", self.temperature() * self.divisors[1])
            | {base + 8: self.divisors[0], base + 9: self.divisors[1], base + 40: self._serial}
        )
        if not self._pv:
            return held
        cell = ImtSiRs485({"irradiance": self.irradiance, "cell_temperature": self.temperature})
        return dict.fromkeys(range(9), 0) | cell.registers() | held


class EkoMs80s(_Pyranometer):
    def registers(self) -> dict[int, int]:
        irradiance, held = self.irradiance(), {0: 0x0110}
        floats = {2: irradiance, 8: self.temperature(), 14: 0.2, 16: -0.1, 18: irradiance}
        for address, value in (floats | {20: irradiance * _MILLIVOLTS_PER_WATT}).items():
            held |= words(address, "f", value)
        return held


class ApogeeSp522(_Pyranometer):
    functions = (3,)
    busy = False

    def registers(self) -> dict[int, int]:
        irradiance = self.irradiance()
        floats = words(0, "f", irradiance) | words(2, "f", irradiance * _MILLIVOLTS_PER_WATT)
        return floats | {40: round(10 * irradiance), 43: int(self.busy)}
