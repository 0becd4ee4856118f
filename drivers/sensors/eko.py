"""EKO MS-80S pyranometer in its default register layout (MS-80/80S/80U manual v1)."""

from typing import Literal

from pydantic import Field

from drivers.errors import InstrumentError
from drivers.sensors.modbus import ModbusSensor, PyranometerOptions, Register
from drivers.transports.modbus import ModbusRefusal

_MODEL_CODE = 0x0110
_FLOATS = {
    "irradiance": (2, "W/m²"),
    "body_temperature": (8, "°C"),
    "tilt_x": (14, "°"),
    "tilt_y": (16, "°"),
    "signal": (20, "mV"),
}


def _registers(function: Literal[3, 4]) -> dict[str, Register]:
    return {
        name: Register(address=address, function=function, type="f32", units=units)
        for name, (address, units) in _FLOATS.items()
    }


class EkoOptions(PyranometerOptions):
    unit: int = Field(ge=1, le=255)
    """It has no default: the factory sets it to the serial number's last two digits."""


class EkoMs80s(ModbusSensor):
    title = "EKO MS-80S"
    tested = "simulator only"
    options_model = EkoOptions
    registers = _registers(4)

    def identify(self) -> str:
        # Sources disagree on which function it serves.
        try:
            return self._identify_by(4)
        except ModbusRefusal:
            return self._identify_by(3)

    def _identify_by(self, function: Literal[3, 4]) -> str:
        (code,) = self.link.read_registers(self.options, function, 0, 1)
        if code != _MODEL_CODE:
            raise InstrumentError(
                f"unit {self.options.unit} has the model code {code:#06x}: it is not an MS-80S, "
                "or its register 103 selects another layout"
            )
        self.registers = _registers(function)
        return f"{self.title}, unit {self.options.unit}"
