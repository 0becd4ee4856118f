"""Relays that are Modbus coils, as on Waveshare's boards."""

from collections.abc import Sequence

from drivers.errors import Refused
from drivers.instrument import Options, Switch
from drivers.modbus import ModbusInstrument
from drivers.transports.modbus import ILLEGAL_FUNCTION, ModbusRefusal

# Waveshare: 0x00FF is every relay at once, and the pages above it toggle and pulse them.
_COMMANDS = range(0x00FF, 0x0500)
_BANK = 8


class ModbusRelays(ModbusInstrument, Switch):
    title = "Modbus relay board"
    tested = "simulator only"

    @classmethod
    def unusable(cls, relay: int, options: Options) -> str | None:
        if relay in _COMMANDS:
            return f"coil {relay} is a command on Waveshare boards, not one relay"
        return None

    def identify(self) -> str:
        try:
            self.link.read_coils(self.options, 0, _BANK)
        except ModbusRefusal as refusal:
            # A board may have fewer coils than these, or others; a sensor has none.
            if refusal.code == ILLEGAL_FUNCTION:
                raise
        return f"{self.title}, unit {self.options.unit}"

    def set_relay(self, relay: int, closed: bool) -> None:
        if problem := self.unusable(relay, self.options):
            raise Refused(problem)
        self.link.write_coil(self.options, relay, closed)

    def closed_relays(self, relays: Sequence[int]) -> set[int]:
        closed = set()
        for first in sorted({relay - relay % _BANK for relay in relays}):
            wanted = [relay for relay in relays if first <= relay < first + _BANK]
            # Whole banks, as in the maker's example, unless the board ends inside one.
            try:
                coils = self.link.read_coils(self.options, first, _BANK)
                closed |= {relay for relay in wanted if coils[relay - first]}
            except ModbusRefusal:
                closed |= {r for r in wanted if self.link.read_coils(self.options, r, 1)[0]}
        return closed
