"""An IMT Si-RS485TC reference cell."""

from simulators.device import Signals
from simulators.modbus import Unit


class ImtSiRs485(Unit):
    """An option that is not fitted reads 0; firmware before 1.53 lacks registers 7 and 8."""

    functions = (4,)

    def __init__(self, signals: Signals, *, old_firmware: bool = False) -> None:
        super().__init__()
        self._signals = signals
        self._old_firmware = old_firmware

    def registers(self) -> dict[int, int]:
        def tenths(channel: str) -> int:
            return round(10 * self._signals[channel]()) if channel in self._signals else 0

        cell = tenths("cell_temperature")
        held = {
            0: min(max(tenths("irradiance"), 0), 14_000 if self._old_firmware else 15_000),
            1: max(cell + 250, 0),
            3: max(tenths("wind_speed"), 0),
        }
        return held if self._old_firmware else held | {7: cell, 8: tenths("external_temperature")}
