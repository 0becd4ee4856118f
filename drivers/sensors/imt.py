"""IMT Si-RS485TC silicon reference cell, after the maker's Modbus specification of March 2017."""

from collections.abc import Mapping, Sequence

from drivers.instrument import Measured
from drivers.sensors.modbus import ModbusSensor, Register
from drivers.transports.link import Links
from drivers.transports.modbus import ModbusOptions

_REGISTERS = {
    "irradiance": Register(address=0, function=4, scale=0.1, units="W/m²"),
    "wind_speed": Register(address=3, function=4, scale=0.1, units="m/s"),
    "cell_temperature": Register(address=7, function=4, type="s16", scale=0.1, units="°C"),
    "external_temperature": Register(address=8, function=4, type="s16", scale=0.1, units="°C"),
}
# Firmware before 1.53 has only this.
_OLD_CELL_TEMPERATURE = Register(address=1, function=4, scale=0.1, offset=-25.0)
# Firmware before 1.53 stops at the lower one.
_FULL_SCALE, _OLD_FULL_SCALE = 1500.0, 1400.0
_COLDEST, _HOTTEST = -40.0, 90.0


class ImtSiRs485(ModbusSensor):
    title = "IMT Si-RS485TC"
    tested = "simulator only"
    registers = _REGISTERS

    def __init__(self, options: ModbusOptions, links: Links) -> None:
        super().__init__(options, links)
        self._fitted: set[str] = set()

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        found = {name: self._judge(name, m) for name, m in super().read(channels).items()}
        name = "cell_temperature"
        if name in found and found[name].fault and not found[name].raw:
            found.update(self.read_registers({name: _OLD_CELL_TEMPERATURE}))
        return found

    def _judge(self, channel: str, measured: Measured) -> Measured:
        raw = measured.raw
        if raw is None:
            return measured
        if channel == "irradiance" and (raw >= _FULL_SCALE or raw == _OLD_FULL_SCALE):
            return Measured(raw, "at the end of its range")
        if channel.endswith("temperature"):
            if raw != 0:
                self._fitted.add(channel)
            if channel not in self._fitted:
                return Measured(raw, "has only ever read 0, as an option that is not fitted does")
            if not _COLDEST <= raw <= _HOTTEST:
                return Measured(raw, "outside the sensor's range")
        return measured
