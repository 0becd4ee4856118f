"""A Waveshare Modbus relay board, protocol V2."""

import struct
from collections.abc import Callable

from simulators.modbus import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Refusal, Unit

_EVERY_RELAY = 0x00FF
_ON, _OFF, _TOGGLE = 0xFF00, 0x0000, 0x5500


class RelayBoard(Unit):
    def __init__(
        self, move: Callable[[int, bool], None], is_closed: Callable[[int], bool], relays: int = 32
    ) -> None:
        super().__init__()
        self._move, self._is_closed, self._relays = move, is_closed, relays

    def serve(self, function: int, address: int, count: int) -> bytes:
        if function == 1:
            return self._read(address, count)
        if function == 5:
            return self._write(address, count)
        raise Refusal(ILLEGAL_FUNCTION)

    def _read(self, first: int, count: int) -> bytes:
        if first + count > self._relays:
            raise Refusal(ILLEGAL_ADDRESS)
        bits, length = sum(self._is_closed(first + n) << n for n in range(count)), (count + 7) // 8
        return bytes([length]) + bits.to_bytes(length, "little")

    def _write(self, coil: int, value: int) -> bytes:
        if value not in (_ON, _OFF, _TOGGLE):
            raise Refusal(ILLEGAL_VALUE)
        if coil >= self._relays and coil != _EVERY_RELAY:
            raise Refusal(ILLEGAL_ADDRESS)
        for relay in range(self._relays) if coil == _EVERY_RELAY else [coil]:
            self._move(relay, not self._is_closed(relay) if value == _TOGGLE else value == _ON)
        return struct.pack(">HH", coil, value)
