"""PTA8D08 board with eight Pt100 inputs."""

from collections.abc import Mapping, Sequence

from drivers.instrument import Measured
from drivers.sensors.modbus import ModbusSensor, Register

_REGISTERS = {
    str(address + 1): Register(address=address, type="s16", scale=0.1, units="°C")
    for address in range(8)
}
# An open input gives no sentinel: it reads about 97.7 °C.
_OPEN_INPUT, _SPREAD = 97.7, 1.5


class Pta8d08(ModbusSensor):
    title = "PTA8D08 Pt100 board"
    tested = "simulator only"
    registers = _REGISTERS

    def read(self, channels: Sequence[str]) -> Mapping[str, Measured]:
        return {name: _judge(each) for name, each in super().read(channels).items()}


def _judge(measured: Measured) -> Measured:
    if measured.raw is not None and abs(measured.raw - _OPEN_INPUT) <= _SPREAD:
        return Measured(measured.raw, "reads what an unconnected input reads")
    return measured
