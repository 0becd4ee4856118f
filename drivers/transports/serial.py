"""Serial ports, and lines of text over them."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import serial
from pydantic import field_validator

from drivers.errors import InstrumentError
from drivers.instrument import Options
from drivers.transports.link import Link, SerialLine, cause_of, host_and_port, tcp_endpoint

_MAX_LINE_BYTES = 4096
_POLL_SECONDS = 0.1
# A reply of many lines may take this many time-outs in all.
_LONG_REPLY = 3

Frame = TypeVar("Frame")


def check_device(address: str) -> str:
    if not address.startswith("/") or not address.isprintable():
        raise ValueError(
            f"{address!r} is not a serial device, such as /dev/ttyUSB0, or socket://host:port"
        )
    return address


def open_port(address: str, line: SerialLine, timeout: float) -> serial.Serial:
    try:
        port: serial.Serial = serial.serial_for_url(
            address,
            baudrate=line.baudrate,
            parity=line.parity_on(address),
            stopbits=line.stopbits,
            timeout=timeout,
            write_timeout=max(timeout, 1.0),
            exclusive=True,
        )
    # pyserial lets termios.error through.
    except Exception as error:
        raise InstrumentError(f"cannot open {address}: {cause_of(error)}") from error
    return port


class SerialOptions(SerialLine, Options):
    @field_validator("address")
    @classmethod
    def _is_a_port(cls, address: str) -> str:
        if address.startswith("socket://"):
            host_and_port(address.removeprefix("socket://"))
            return address
        return check_device(address)

    def endpoint(self) -> str:
        _, _, server = self.address.partition("://")
        return tcp_endpoint(*host_and_port(server)) if server else self.address


class SerialLink(Link):
    """Lines that end in CR, LF or both."""

    def __init__(self, options: SerialOptions) -> None:
        super().__init__()
        self._options = options
        self._port: serial.Serial | None = None
        self._buffer = b""
        self._owes_reply = False

    def write(self, data: bytes) -> None:
        self._use(lambda port: port.write(data))

    def discard_input(self) -> None:
        self._buffer = b""
        self._use(lambda port: port.reset_input_buffer())

    def read_line(self, timeout: float) -> bytes | None:
        """The next line that is not empty, or None if none ends in time."""
        deadline = time.monotonic() + timeout
        while not (found := re.match(rb"[\r\n]*([^\r\n]+)[\r\n]", self._buffer)):
            if time.monotonic() >= deadline:
                return None
            received = self._use(lambda port: port.read(port.in_waiting or 1))
            self._buffer = self._buffer[-_MAX_LINE_BYTES:] + received
        self._buffer = self._buffer[found.end() :]
        return found[1]

    def lines(self) -> Iterator[str]:
        """Lines until one is late, or a talker that never stops has had its time."""
        timeout = self._options.timeout
        deadline = time.monotonic() + _LONG_REPLY * timeout
        while line := self.read_line(min(timeout, deadline - time.monotonic())):
            yield line.decode("ascii", "replace").strip()

    def ask(self, request: bytes, parse: Callable[[bytes], Frame | None]) -> Frame:
        """The first line after the request that `parse` makes something of.

        A reply does not say which request it answers. So after a time-out one reply is thrown
        away, and with it whatever follows for a further time-out.
        """
        with self.lock:
            if self._owes_reply:
                self._ask(request, parse)
                time.sleep(self._options.timeout)
            self._owes_reply = True
            reply = self._ask(request, parse)
            self._owes_reply = False
            return reply

    def _ask(self, request: bytes, parse: Callable[[bytes], Frame | None]) -> Frame:
        timeout = self._options.timeout
        self.discard_input()
        self.write(request)
        deadline = time.monotonic() + timeout
        while line := self.read_line(deadline - time.monotonic()):
            if (reply := parse(line)) is not None:
                return reply
        raise InstrumentError(f"no valid reply in {timeout:g} s; check the baud rate and format")

    def _open(self) -> None:
        self._buffer = b""
        self._port = open_port(self._options.address, self._options, _POLL_SECONDS)

    def _close(self) -> None:
        port, self._port = self._port, None
        if port:
            port.close()

    def _use(self, action: Callable[[serial.Serial], Frame]) -> Frame:
        if self._port is None:
            raise InstrumentError("the port was lost")
        try:
            return action(self._port)
        except Exception as error:
            raise InstrumentError(f"the port was lost: {cause_of(error)}") from error


class Stream(SerialLink, Generic[Frame]):
    """Listens to an instrument that talks unasked, keeping each channel's newest frame.

    Reading on demand would either wait for the next frame, or take one of unknown age from
    the port's buffer.
    """

    def __init__(self, options: SerialOptions, parse: Callable[[bytes], dict[str, Frame]]) -> None:
        """`parse` gives a line's channels: none for a banner or a damaged frame."""
        super().__init__(options)
        self._parse = parse
        self._news = threading.Condition()
        self._newest: dict[str, tuple[float, Frame]] = {}
        self._failure: InstrumentError | None = None
        self._listener: threading.Thread | None = None
        self._stop = threading.Event()
        self._opened_at = 0.0

    def newest(self, channels: list[str]) -> dict[str, Frame]:
        """The channels heard within the time-out, and never an older one.

        Waits only on a port just opened: for these channels or, with none, for any. Raises
        InstrumentError if nothing at all is heard.
        """
        timeout = self._options.timeout

        def fresh() -> dict[str, Frame]:
            oldest = time.monotonic() - timeout
            return {name: frame for name, (at, frame) in self._newest.items() if at >= oldest}

        with self._news:
            self._news.wait_for(
                lambda: self._failure or ((heard := fresh()) and heard.keys() >= set(channels)),
                self._opened_at + timeout - time.monotonic(),
            )
            if self._failure:
                raise self._failure
            if heard := fresh():
                return heard
        raise InstrumentError(f"no valid frame in {timeout:g} s; check the baud rate and format")

    def _open(self) -> None:
        super()._open()
        self.discard_input()
        self._newest, self._failure, self._opened_at = {}, None, time.monotonic()
        self._stop.clear()
        self._listener = threading.Thread(target=self._listen, name="stream", daemon=True)
        self._listener.start()

    def _close(self) -> None:
        self._stop.set()
        if self._listener:
            self._listener.join()
        super()._close()

    def _listen(self) -> None:
        while not self._stop.is_set():
            try:
                line = self.read_line(_POLL_SECONDS)
            except InstrumentError as error:
                with self._news:
                    self._failure = error
                    self._news.notify_all()
                return
            if line and (frames := self._parse(line)):
                with self._news:
                    now = time.monotonic()
                    self._newest.update({name: (now, frame) for name, frame in frames.items()})
                    self._news.notify_all()
