"""An open VISA resource as a port."""

import socket
import sys
import time
from typing import Any

from pyvisa import VisaIOError, constants

from drivers.transports.ports import Port, SerialPort, SocketPort

_MORE = constants.StatusCode.success_max_count_read
# The modules of pyvisa-py that measure a time-out with time.time(), and use it for nothing else.
ON_THE_WALL_CLOCK = ("pyvisa_py.sessions", "pyvisa_py.tcpip", "pyvisa_py.protocols.rpc")


class _SteadyTime:
    """Stands in for the `time` module, with a `time()` that no step of the clock moves."""

    def time(self) -> float:
        return time.monotonic()

    def __getattr__(self, name: str) -> Any:
        return getattr(time, name)


def steady_deadlines() -> None:
    """Put pyvisa-py, if it is loaded, on monotonic time. Nothing else in the process is changed.

    It connects every kind of resource, and reads VXI-11 and USB ones.
    """
    for name in ON_THE_WALL_CLOCK:
        if getattr(module := sys.modules.get(name), "time", None) is time:
            vars(module)["time"] = _SteadyTime()


class ResourcePort:
    """Through the VISA library: USB, GPIB and VXI-11, and whatever is not pyvisa-py's."""

    def __init__(self, resource: Any, endings: bytes, *, is_serial: bool) -> None:
        """A line ends at any byte of `endings`. More than one costs a read for every byte."""
        self._resource, self._endings, self._is_serial = resource, endings, is_serial
        self._milliseconds = resource.timeout

    def send(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def receive(self, seconds: float) -> bytes:
        resource, wanted = self._resource, max(round(seconds * 1000), 1)
        # A new time-out may set a serial port up again, so one that is nearly right is kept.
        changed = abs(wanted - self._milliseconds) > 0.1 * self._milliseconds
        if changed:
            resource.timeout = wanted
        size = 1 if len(self._endings) > 1 else 1024
        chunk, status = b"", _MORE
        try:
            with resource.ignore_warning(_MORE):
                chunk, status = resource.visalib.read(resource.session, size)
            if status < 0:
                raise VisaIOError(status)
        except VisaIOError as error:
            if error.error_code != constants.StatusCode.error_timeout:
                raise
            return b""
        if changed:
            resource.timeout = self._milliseconds
        # A message may end with no terminator, by a signal of the bus.
        ended = status != _MORE and not (chunk and chunk[-1] in self._endings)
        return bytes(chunk) + self._endings[-1:] * ended

    def waiting(self) -> bytes:
        if self._is_serial and (count := self._resource.bytes_in_buffer):
            return bytes(self._resource.read_bytes(count))
        return b""

    def close(self) -> None:
        self._resource.close()


def port_of(resource: Any, timeout: float, endings: bytes, *, is_serial: bool) -> Port:
    """Use a socket or a serial port that pyvisa-py has opened directly.

    Its own reads busy-wait on a closed socket, take a serial port a byte at a time, and make
    twice the system calls: with many loads, those are most of the daemon's work.
    """
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    opened = getattr(session, "interface", None)
    if isinstance(opened, socket.socket):
        # pyvisa-py does not report a refused connection.
        if number := opened.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(number, "")
        return SocketPort(opened, timeout)
    if is_serial and hasattr(opened, "fd"):
        return SerialPort(opened)
    return ResourcePort(resource, endings, is_serial=is_serial)
