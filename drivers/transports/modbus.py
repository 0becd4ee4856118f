"""Modbus TCP and RTU, refusing the short, wrong and late replies that pymodbus accepts.

An RTU reply does not say which request it answers. So a unit that has failed to answer is left
alone for two time-outs; it is then asked once for an answer that is thrown away, and the line
must fall silent for a further time-out before the unit is believed again.
"""

import logging
import select
import socket
import time
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import Field, field_validator
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from drivers.errors import InstrumentError
from drivers.instrument import Options, Timeout
from drivers.transports.link import Link, Links, SerialLine, cause_of, host_and_port, tcp_endpoint
from drivers.transports.serial import check_device, open_port

# It logs each fault that it also raises, with a dump of recent frames.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

ILLEGAL_FUNCTION = 1
_REFUSALS: Mapping[int, str] = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_GATEWAY_GOT_NO_REPLY = (10, 11)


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


class ModbusLink(Link):
    def __init__(self, options: ModbusOptions) -> None:
        super().__init__()
        self._options = options
        self._client: Any = None
        self._unanswered_at: dict[int, float] = {}

    @classmethod
    def shared(cls, options: ModbusOptions, links: Links) -> "ModbusLink":
        return links.shared(options.endpoint(), lambda: cls(options))

    def read_registers(
        self, unit: ModbusOptions, function: int, address: int, count: int
    ) -> list[int]:
        """Read holding (function 3) or input (function 4) registers."""
        method = "read_holding_registers" if function == 3 else "read_input_registers"
        reply = self._transact(
            unit,
            lambda: getattr(self._client, method)(address, count=count, device_id=unit.unit),
            function,
            lambda reply: len(reply.registers) == count,
        )
        return list(reply.registers)

    def read_coils(self, unit: ModbusOptions, address: int, count: int) -> list[bool]:
        reply = self._transact(
            unit,
            lambda: self._client.read_coils(address, count=count, device_id=unit.unit),
            1,
            lambda reply: len(reply.bits) == (count + 7) // 8 * 8,
        )
        return list(reply.bits[:count])

    def write_coil(self, unit: ModbusOptions, address: int, value: bool) -> None:
        self._transact(
            unit,
            lambda: self._client.write_coil(address, value, device_id=unit.unit),
            5,
            lambda reply: (reply.address, reply.bits[0]) == (address, value),
        )

    def abandon(self) -> None:
        """The bus stays open for the other units; `_transact` has dealt with this one."""

    def _open(self) -> None:
        options = self._options
        # Connected here, since pymodbus only logs why it could not.
        if options.server:
            host, port = options.server
            framer = FramerType.RTU if options.is_rtu else FramerType.SOCKET
            self._client = ModbusTcpClient(host, port=port, framer=framer, retries=0)
            try:
                self._client.socket = socket.create_connection((host, port), options.timeout)
            except OSError as error:
                message = f"cannot reach {options.address}: {cause_of(error)}"
                raise InstrumentError(message) from error
        else:
            self._client = ModbusSerialClient(options.address, baudrate=options.baudrate, retries=0)
            self._client.socket = open_port(options.address, options, options.timeout)

    def _close(self) -> None:
        self._client.close()

    def _transact(
        self,
        unit: ModbusOptions,
        ask: Callable[[], ModbusPDU],
        function: int,
        fits: Callable[[ModbusPDU], bool],
    ) -> ModbusPDU:
        with self.lock:
            if unit.unit in self._unanswered_at:
                self._resynchronise(unit, ask)
            reply = self._ask(unit, ask)
            if reply.function_code == function | 0x80:
                raise self._exception(unit, reply.exception_code)
            if reply.function_code != function or not fits(reply):
                raise self._unanswered(unit, "sent a reply that does not fit the request")
            return reply

    def _exception(self, unit: ModbusOptions, code: int) -> InstrumentError:
        if code in _GATEWAY_GOT_NO_REPLY:
            return InstrumentError(f"unit {unit.unit} does not answer the gateway")
        return ModbusRefusal(unit.unit, code)

    def _ask(self, unit: ModbusOptions, ask: Callable[[], ModbusPDU]) -> ModbusPDU:
        self._refresh_connection()
        self._client.comm_params.timeout_connect = unit.timeout
        self._client.transaction.comm_params.timeout_connect = unit.timeout
        try:
            return ask()
        except ModbusIOException:
            if not self._options.is_rtu:
                # A peer that has restarted leaves a connection that looks open and never answers.
                self.close()
            raise self._unanswered(unit, f"gave no valid reply in {unit.timeout:g} s") from None
        except (ModbusException, OSError) as error:
            self.close()
            raise self._unanswered(unit, "was cut off: the connection was lost") from error

    def _refresh_connection(self) -> None:
        """Drop what arrived unasked, and replace a connection that a gateway closed while idle."""
        peer = self._client.socket if self.is_open else None
        try:
            waiting = isinstance(peer, socket.socket) and select.select([peer], [], [], 0)[0]
            if peer is None or (waiting and not peer.recv(65_536)):
                self.close()
        except OSError:
            self.close()
        self.open()

    def _unanswered(self, unit: ModbusOptions, what: str) -> InstrumentError:
        if self._options.is_rtu:
            self._unanswered_at[unit.unit] = time.monotonic()
        return InstrumentError(f"unit {unit.unit} {what}")

    def _resynchronise(self, unit: ModbusOptions, ask: Callable[[], ModbusPDU]) -> None:
        if time.monotonic() - self._unanswered_at[unit.unit] < 2 * unit.timeout:
            raise InstrumentError(f"unit {unit.unit} may still owe a late reply")
        self._ask(unit, ask)
        time.sleep(unit.timeout)
        del self._unanswered_at[unit.unit]
