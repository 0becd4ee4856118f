"""The bytes of an open VISA resource: send them, drop stale ones, and read a line in time."""

import select
import socket
import time
from typing import Any

from pyvisa import VisaIOError, constants

_MAX_REPLY_BYTES = 1_000_000
_CHUNK_BYTES = 65_536


class ResourceStream:
    """Through the VISA library: serial, USB, GPIB and VXI-11."""

    def __init__(self, resource: Any, timeout: float, endings: bytes, *, is_serial: bool) -> None:
        """A line ends at any byte of `endings`. More than one costs a read for every byte."""
        self._resource, self._timeout, self._endings = resource, timeout, endings
        self._is_serial = is_serial

    def send(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def discard_unasked(self) -> None:
        if self._is_serial and (waiting := self._resource.bytes_in_buffer):
            self._resource.read_bytes(waiting)

    def line(self, timeout: float) -> bytes:
        """The next line that is not blank; a device that babbles without end runs out of time."""
        if timeout == self._timeout:
            return self._read(timeout)
        self._resource.timeout = round(timeout * 1000)
        line = self._read(timeout)
        self._resource.timeout = round(self._timeout * 1000)
        return line

    def _read(self, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        resource, data = self._resource, bytearray()
        more = constants.StatusCode.success_max_count_read
        size = 1 if len(self._endings) > 1 else 1024
        with resource.ignore_warning(more):
            while time.monotonic() < deadline and len(data) < _MAX_REPLY_BYTES:
                chunk, status = resource.visalib.read(resource.session, size)
                if status < 0:
                    raise VisaIOError(status)
                data.extend(chunk)
                if data.strip() and (status != more or data[-1] in self._endings):
                    return bytes(data)
        raise TimeoutError


class SocketStream:
    """On the socket that pyvisa-py opened for a ::SOCKET resource.

    pyvisa-py's own reads busy-wait on a closed socket, against a clock that can step, and take
    twice the system calls: with many loads, those are most of the daemon's work.
    """

    def __init__(self, opened: socket.socket, timeout: float, ending: bytes) -> None:
        # pyvisa-py neither reports a refused connection nor lets TCP_NODELAY be set.
        if number := opened.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(number, "")
        # Without it, a query that follows a write stalls for 44 ms.
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        opened.setblocking(False)
        self.socket = opened
        self._timeout, self._ending = timeout, ending
        self._received = b""

    def send(self, data: bytes) -> None:
        while data:
            try:
                data = data[self.socket.send(data) :]
            except BlockingIOError:
                if not select.select([], [self.socket], [], self._timeout)[1]:
                    raise TimeoutError from None

    def discard_unasked(self) -> None:
        self._receive(0)
        self._received = b""

    def line(self, timeout: float) -> bytes:
        """The next line that is not blank; a device that babbles without end runs out of time."""
        deadline = time.monotonic() + timeout
        while self._ending not in (waiting := self._received.lstrip()):
            left = deadline - time.monotonic()
            if left <= 0 or len(self._received) >= _MAX_REPLY_BYTES:
                raise TimeoutError
            self._receive(left)
        line, _, self._received = waiting.partition(self._ending)
        return line

    def _receive(self, seconds: float) -> None:
        if select.select([self.socket], [], [], seconds)[0]:
            if not (chunk := self.socket.recv(_CHUNK_BYTES)):
                raise ConnectionError("the instrument closed the connection")
            self._received += chunk
