"""Modbus TCP and RTU, refusing short, wrong and late replies, and an adapter's echo.

An RTU reply does not say which request it answers. So a unit that has failed to answer is left
alone for two time-outs; it is then asked once for an answer that is thrown away, and the line
must fall silent for a further time-out before the unit is believed again.

pymodbus makes and reads the frames. Its clients are not used: they time out by the time of day,
and must be told whether an adapter echoes.
"""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress

from pydantic import Field, field_validator
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from drivers.errors import InstrumentError
from drivers.instrument import Options, Timeout
from drivers.transports.link import Links, SerialLine, host_and_port, tcp_endpoint
from drivers.transports.modbus_frames import MOST_BYTES, RtuExchange, TcpExchange
from drivers.transports.ports import Port, PortLink, SerialPort, open_socket
from drivers.transports.serial import check_device, open_port

# It logs each frame that it passes over.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

ILLEGAL_FUNCTION = 1
_REFUSALS: Mapping[int, str] = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_GATEWAY_GOT_NO_REPLY = (10, 11)
_BANK = 8
# A serial line must rest between frames for 3.5 characters of 11 bits, and at least this long.
_CHARACTER_BITS, _REST_CHARACTERS, _SHORTEST_REST = 11, 3.5, 0.00175


class ModbusRefusal(InstrumentError):
    """The unit is there, and answered with an exception."""

    def __init__(self, unit: int, code: int) -> None:
        super().__init__(f"unit {unit} refused: {_REFUSALS.get(code, f'code {code}')}")
        self.code = code


class ModbusOptions(SerialLine, Options):
    timeout: Timeout = 1.0
    unit: int = Field(default=1, ge=1, le=255)

    @field_validator("address")
    @classmethod
    def _is_a_bus(cls, address: str) -> str:
        scheme, _, rest = address.partition("://")
        if scheme in ("tcp", "rtu+tcp"):
            host_and_port(rest, 502)
        elif not address.startswith("/"):
            raise ValueError(
                f"{address!r} is not tcp://host:port, rtu+tcp://host:port or a device in /dev"
            )
        return address if rest else check_device(address)

    @property
    def server(self) -> tuple[str, int] | None:
        """The host and port, or None for a serial device."""
        _, _, rest = self.address.partition("://")
        return host_and_port(rest, 502) if rest else None

    @property
    def is_rtu(self) -> bool:
        return not self.address.startswith("tcp://")

    def endpoint(self) -> str:
        return tcp_endpoint(*self.server) if self.server else self.address

    def position(self) -> object:
        return f"unit {self.unit}"

    def line(self) -> object:
        return self.address.partition(":")[0] if self.server else super().line()


class ModbusLink(PortLink):
    def __init__(self, options: ModbusOptions) -> None:
        super().__init__()
        self._options = options
        self._unanswered_at: dict[int, float] = {}
        self._number = 0
        self._echoed = False
        """Whether the last request that was answered also came back as an echo."""
        self._character = 0.0 if options.server else _CHARACTER_BITS / options.baudrate
        self._rested_at = 0.0

    @classmethod
    def shared(cls, options: ModbusOptions, links: Links) -> "ModbusLink":
        return links.shared(options.endpoint(), lambda: cls(options))

    def read_registers(
        self, unit: ModbusOptions, function: int, address: int, count: int
    ) -> list[int]:
        """Read holding (function 3) or input (function 4) registers."""
        kind = ReadHoldingRegistersRequest if function == 3 else ReadInputRegistersRequest
        request = kind(unit.unit, address=address, count=count)
        return list(self._transact(unit, request, lambda r: len(r.registers) == count).registers)

    def read_coils(self, unit: ModbusOptions, address: int, count: int) -> list[bool]:
        request = ReadCoilsRequest(unit.unit, address=address, count=count)
        reply = self._transact(unit, request, lambda r: len(r.bits) == (count + 7) // 8 * 8)
        return list(reply.bits[:count])

    def write_coil(self, unit: ModbusOptions, address: int, value: bool) -> None:
        """On RTU the unit confirms it with the very bytes of the request, just as an echo does.

        So a read first shows whether the adapter in use now echoes. If it does, only a second
        copy confirms the write. If not, another read must show that it still does not.
        """
        request = WriteSingleCoilRequest(unit.unit, address=address, bits=[value])
        with self.lock:
            repeats = self._options.is_rtu and not self._echoes(unit, address)
            self._transact(
                unit, request, lambda r: (r.address, r.bits[0]) == (address, value), repeats
            )
            if repeats and self._echoes(unit, address):
                raise self._unanswered(unit, "may not have heard: the adapter has begun to echo")

    def abandon(self) -> None:
        """The bus stays open for the other units; `_transact` has dealt with this one."""

    def _open(self) -> None:
        options = self._options

        def opening() -> Port:
            if options.server:
                failure = f"cannot reach {options.address}"
                return open_socket(options.server, options.timeout, failure)
            return SerialPort(open_port(options.address, options, options.timeout))

        self._connect(opening)

    def _echoes(self, unit: ModbusOptions, coil: int) -> bool:
        """Raises InstrumentError unless the unit answers. A refusal is an answer too."""
        with suppress(ModbusRefusal):
            self.read_coils(unit, coil - coil % _BANK, _BANK)
        return self._echoed

    def _transact(
        self,
        unit: ModbusOptions,
        request: ModbusPDU,
        fits: Callable[[ModbusPDU], bool],
        repeats: bool = False,
    ) -> ModbusPDU:
        with self.lock:
            if unit.unit in self._unanswered_at:
                self._resynchronise(unit, request)
            reply = self._ask(unit, request, repeats)
            if reply.function_code == request.function_code | 0x80:
                raise self._exception(unit, reply.exception_code)
            if reply.function_code != request.function_code or not fits(reply):
                raise self._unanswered(unit, "sent a reply that does not fit the request")
            return reply

    def _exception(self, unit: ModbusOptions, code: int) -> InstrumentError:
        if code in _GATEWAY_GOT_NO_REPLY:
            return InstrumentError(f"unit {unit.unit} does not answer the gateway")
        return ModbusRefusal(unit.unit, code)

    def _ask(self, unit: ModbusOptions, request: ModbusPDU, repeats: bool = False) -> ModbusPDU:
        self.tap.sleep(self._rested_at - self.tap.monotonic())
        self._refresh_connection()
        self._number = self._number % 0xFFFF + 1
        is_rtu = self._options.is_rtu
        exchange = (
            RtuExchange(request, repeats=repeats) if is_rtu else TcpExchange(request, self._number)
        )
        try:
            reply = self._await_reply(exchange, unit.timeout)
        except OSError as error:
            self.close()
            raise self._unanswered(unit, "was cut off: the connection was lost") from error
        if reply is None:
            if not is_rtu:
                # A peer that has restarted leaves a connection that looks open and never answers.
                self.close()
            echo = ", though the adapter echoes the request" * exchange.echoed
            raise self._unanswered(unit, f"gave no valid reply in {unit.timeout:g} s{echo}")
        self._echoed = exchange.echoed
        return reply

    def _await_reply(self, exchange: RtuExchange | TcpExchange, timeout: float) -> ModbusPDU | None:
        self._send(exchange.frame)
        deadline, received = self.tap.monotonic() + timeout, b""
        latest = deadline + timeout
        while len(received) < MOST_BYTES and (chunk := self._receive(deadline)):
            received += chunk[:MOST_BYTES]
            if self._character:
                # The time that bytes take on a slow line is not the unit's.
                deadline = min(deadline + len(chunk) * self._character, latest)
                rest = max(_REST_CHARACTERS * self._character, _SHORTEST_REST)
                self._rested_at = self.tap.monotonic() + rest
            if (reply := exchange.reply_in(received)) is not None:
                return reply
        return None

    def _refresh_connection(self) -> None:
        """Drop what arrived unasked, and replace a connection that was lost while idle."""
        try:
            if self.is_open:
                self._unasked()
        except OSError:
            self.close()
        self.open()

    def _unanswered(self, unit: ModbusOptions, what: str) -> InstrumentError:
        if self._options.is_rtu:
            self._unanswered_at[unit.unit] = self.tap.monotonic()
        return InstrumentError(f"unit {unit.unit} {what}")

    def _resynchronise(self, unit: ModbusOptions, request: ModbusPDU) -> None:
        if self.tap.monotonic() - self._unanswered_at[unit.unit] < 2 * unit.timeout:
            raise InstrumentError(f"unit {unit.unit} may still owe a late reply")
        self._ask(unit, request)
        self.tap.sleep(unit.timeout)
        del self._unanswered_at[unit.unit]
