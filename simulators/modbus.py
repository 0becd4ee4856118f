"""A Modbus bus with several units, framed here so that it can also misbehave."""

import struct
from collections.abc import Mapping

from pymodbus.framer import FramerRTU

from simulators.device import Clock, Device

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_RTU_REQUEST_BYTES = 8


class Refusal(Exception):
    """Answered as a Modbus exception with this code."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


class Unit:
    """A device on the bus. This one has fixed registers; a subclass works them out."""

    functions: tuple[int, ...] = (3, 4)
    most_registers = 125

    def __init__(self, fixed: Mapping[int, int] | None = None) -> None:
        self.fixed = dict(fixed or {})
        """Registers that read this, whatever the device would say."""
        self.silent = False

    def registers(self) -> dict[int, int]:
        return {}

    def serve(self, function: int, address: int, count: int) -> bytes:
        """The reply's data, after its function code."""
        if function not in self.functions:
            raise Refusal(ILLEGAL_FUNCTION)
        if not 0 < count <= self.most_registers:
            raise Refusal(ILLEGAL_VALUE)
        held = self.registers() | self.fixed
        wanted = range(address, address + count)
        if any(each not in held for each in wanted):
            raise Refusal(ILLEGAL_ADDRESS)
        return struct.pack(f">B{count}H", 2 * count, *(held[each] & 0xFFFF for each in wanted))


def words(address: int, layout: str, value: float, *, low_first: bool = False) -> dict[int, int]:
    """A value packed by a `struct` letter, as registers from `address`."""
    packed = struct.pack(f">{layout}", value if layout == "f" else round(value))
    parts = struct.unpack(f">{len(packed) // 2}H", packed)
    return dict(enumerate(parts[::-1] if low_first else parts, start=address))


class Bus(Device):
    def __init__(self, clock: Clock, units: Mapping[int, Unit], *, rtu: bool) -> None:
        super().__init__(clock)
        self.units = dict(units)
        self._rtu = rtu

    def take_request(self, received: bytearray) -> bytes | None:
        # Every request served here has the same length.
        length = _RTU_REQUEST_BYTES if self._rtu else 12
        while self._rtu and len(received) >= length and _crc(received[:6]) != received[6:8]:
            del received[0]
        if len(received) < length:
            return None
        request = bytes(received[:length])
        del received[:length]
        return request

    def answer(self, request: bytes) -> bytes:
        body = request[:6] if self._rtu else request[6:]
        number, function, address, count = struct.unpack(">BBHH", body)
        unit = self.units.get(number)
        if unit is None or unit.silent:
            return b""
        try:
            reply = bytes([number, function]) + unit.serve(function, address, count)
        except Refusal as refusal:
            reply = bytes([number, function | 0x80, refusal.code])
        return self.frame(request, reply)

    def frame(self, request: bytes, reply: bytes) -> bytes:
        return reply + _crc(reply) if self._rtu else request[:4] + len(reply).to_bytes(2) + reply


def _crc(data: bytes | bytearray) -> bytes:
    return FramerRTU.compute_CRC(bytes(data)).to_bytes(2)
