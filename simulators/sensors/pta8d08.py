"""A PTA8D08 board with eight Pt100 inputs."""

from simulators.device import Signals
from simulators.modbus import Unit


class Pta8d08(Unit):
    """An input with nothing connected reads 97.7 °C."""

    functions = (3,)

    def __init__(self, signals: Signals) -> None:
        super().__init__()
        self._signals = signals

    def registers(self) -> dict[int, int]:
        held: dict[int, int] = {}
        for address in range(8):
            degrees = self._signals.get(str(address + 1), lambda: 97.7)()
            ohms = 100 * (1 + 3.9083e-3 * degrees - 5.775e-7 * degrees**2)
            held |= {address: round(10 * degrees), 32 + address: round(10 * ohms)}
        return held
