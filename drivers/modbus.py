"""What Modbus instruments have in common: a unit on a bus that others may share."""

from typing import ClassVar

from drivers.instrument import Instrument, Options
from drivers.transports.link import Links
from drivers.transports.modbus import ModbusLink, ModbusOptions


class ModbusInstrument(Instrument):
    options: ModbusOptions
    options_model: ClassVar[type[Options]] = ModbusOptions

    def __init__(self, options: ModbusOptions, links: Links) -> None:
        super().__init__(options, links)
        self._bus = ModbusLink.shared(options, links)

    @property
    def link(self) -> ModbusLink:
        return self._bus
