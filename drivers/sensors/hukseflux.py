"""Hukseflux SR05 pyranometers, after the SR05-D1A3-PV manual v1801."""

from contextlib import suppress

from drivers.errors import InstrumentError
from drivers.sensors.modbus import ModbusSensor, PyranometerOptions, Register
from drivers.transports.modbus import ModbusRefusal

# The -PV variant moves the map up, and imitates an IMT cell in its place.
_MAPS = {0x0000: "SR05", 0x1000: "SR05-PV"}
_DIVISORS, _SERIAL_NUMBER = 8, 40


def _registers(base: int = 0, irradiance: int = 100, temperature: int = 100) -> dict[str, Register]:
    return {
        "irradiance": Register(address=base + 2, type="s32", scale=1 / irradiance, units="W/m²"),
        "body_temperature": Register(
            address=base + 6, type="s16", scale=1 / temperature, units="°C"
        ),
    }


class HuksefluxSr05(ModbusSensor):
    title = "Hukseflux SR05"
    tested = "simulator only"
    options_model = PyranometerOptions
    registers = _registers()
    most_registers = 5

    def identify(self) -> str:
        """The map is where its two divisors are: the wrong one would give plausible numbers."""
        for base, model in _MAPS.items():
            with suppress(ModbusRefusal):
                divisors = self.link.read_registers(self.options, 3, base + _DIVISORS, 2)
                if set(divisors) <= {1, 10, 100, 1000}:
                    self.registers = _registers(base, *divisors)
                    return f"Hukseflux {model}, {self._serial_number(base)}unit {self.options.unit}"
        raise InstrumentError(f"unit {self.options.unit} is not an SR05: it has no scale divisors")

    def _serial_number(self, base: int) -> str:
        try:
            return f"no. {self.link.read_registers(self.options, 3, base + _SERIAL_NUMBER, 1)[0]}, "
        except ModbusRefusal:
            return ""
