"""The bytes of one connection. Every wait here is a length of time, never a time of day."""

import select
import socket
from collections.abc import Callable
from typing import Any, Protocol

from drivers.errors import InstrumentError
from drivers.transports.link import Link, cause_of

_CHUNK_BYTES = 65_536


class Port(Protocol):
    def send(self, data: bytes) -> None: ...

    def receive(self, seconds: float) -> bytes:
        """What arrives first; nothing only if nothing has come in that time."""
        ...

    def waiting(self) -> bytes:
        """What has arrived already."""
        ...

    def close(self) -> None: ...


class SocketPort:
    def __init__(self, opened: socket.socket, timeout: float) -> None:
        # Without it, a query that follows a write stalls for 44 ms.
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        opened.setblocking(False)
        self.socket, self._timeout = opened, timeout

    def send(self, data: bytes) -> None:
        while data:
            try:
                data = data[self.socket.send(data) :]
            except BlockingIOError:
                if not select.select([], [self.socket], [], self._timeout)[1]:
                    raise TimeoutError from None

    def receive(self, seconds: float) -> bytes:
        if not select.select([self.socket], [], [], seconds)[0]:
            return b""
        if not (chunk := self.socket.recv(_CHUNK_BYTES)):
            raise ConnectionError("the instrument closed the connection")
        return chunk

    def waiting(self) -> bytes:
        return self.receive(0)

    def close(self) -> None:
        self.socket.close()


class SerialPort:
    def __init__(self, opened: Any) -> None:
        """`opened` is a port of pyserial's."""
        self._serial = opened

    def send(self, data: bytes) -> None:
        self._serial.write(data)

    def receive(self, seconds: float) -> bytes:
        # Not by pyserial's own time-out: each change of that sets the whole port up again.
        if not select.select([self._serial], [], [], seconds)[0]:
            return b""
        return bytes(self._serial.read(self._serial.in_waiting or 1))

    def waiting(self) -> bytes:
        return self.receive(0)

    def close(self) -> None:
        self._serial.close()


def open_socket(server: tuple[str, int], timeout: float, failure: str) -> SocketPort:
    """`failure` begins the message if it cannot be reached."""
    try:
        return SocketPort(socket.create_connection(server, timeout), timeout)
    except (OSError, UnicodeError) as error:
        raise InstrumentError(f"{failure}: {cause_of(error)}") from error


class PortLink(Link):
    """A link that keeps a port open. Every use of the port passes the link's tap."""

    def __init__(self) -> None:
        super().__init__()
        self._port: Port | None = None

    def _connect(self, opening: Callable[[], Port]) -> None:
        def connect() -> None:
            self._port = opening()

        self.tap.open(connect)

    def _close(self) -> None:
        port, self._port = self._port, None
        if port:
            port.close()

    def _send(self, data: bytes) -> None:
        self.tap.send(data, lambda: self._opened().send(data))

    def _receive(self, deadline: float) -> bytes:
        """The next bytes, or nothing once the tap's monotonic time has reached `deadline`."""

        def wait() -> bytes:
            seconds = deadline - self.tap.monotonic()
            return self._opened().receive(seconds) if seconds > 0 else b""

        return self.tap.receive(wait)

    def _unasked(self) -> bytes:
        return self.tap.unasked(lambda: self._opened().waiting())

    def _opened(self) -> Port:
        if self._port is None:
            raise ConnectionError("it is closed")
        return self._port
