"""Apogee SP-522 pyranometer."""

from collections.abc import Mapping, Sequence

from drivers.instrument import Measured
from drivers.sensors.modbus import ModbusSensor, PyranometerOptions, Register

_REGISTERS = {
    "irradiance": Register(address=0, type="f32", units="W/m²"),
    "signal": Register(address=2, type="f32", units="mV"),
}
_STATUS, _BUSY = Register(address=43), 1


class ApogeeSp522(ModbusSensor):
    title = "Apogee SP-522"
    tested = "simulator only"
    options_model = PyranometerOptions
    registers = _REGISTERS

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        found = self.read_registers({name: _REGISTERS[name] for name in channels} | {"": _STATUS})
        # Firmware that refuses the status register is taken at its word.
        if found.pop("").raw == _BUSY:
            return {name: Measured(each.raw, "the device is busy") for name, each in found.items()}
        return found
