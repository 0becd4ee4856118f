"""Serial ports, and lines of text over them."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

import serial
from pydantic import field_validator

from drivers.errors import InstrumentError
from drivers.instrument import Options
from drivers.transports.lines import Lines
from drivers.transports.link import SerialLine, cause_of, host_and_port, tcp_endpoint
from drivers.transports.ports import Port, PortLink, SerialPort, open_socket

_MAX_REPLY_BYTES = 65_536
_ENDINGS = b"\r\n"
_POLL_SECONDS = 0.1
# A reply of many lines may take this many time-outs in all.
_LONG_REPLY = 3
_CONNECT_SECONDS = 5.0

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

    @property
    def server(self) -> tuple[str, int] | None:
        """The host and port, or None for a serial device."""
        _, _, server = self.address.partition("://")
        return host_and_port(server) if server else None

    def endpoint(self) -> str:
        return tcp_endpoint(*self.server) if self.server else self.address


class SerialLink(PortLink):
    """Lines that end in CR, LF or both, or frames that the driver finds."""

    def __init__(self, options: SerialOptions) -> None:
        super().__init__()
        self._options = options
        self._lines = Lines(_ENDINGS)
        self._owes_reply = False

    def write(self, data: bytes) -> None:
        with _port_may_be_lost():
            self._send(data)

    def discard_input(self) -> None:
        self._lines = Lines(_ENDINGS)
        deadline = self.tap.monotonic() + _POLL_SECONDS
        with _port_may_be_lost():
            while self._unasked() and self.tap.monotonic() < deadline:
                pass

    def read_line(self, timeout: float) -> bytes | None:
        """The next line that is not blank, or None if none ends in time."""
        deadline = self.tap.monotonic() + timeout
        while (line := self._lines.take()) is None:
            if len(self._lines) > _MAX_REPLY_BYTES:
                self._lines.discard()
            with _port_may_be_lost():
                if not (received := self._receive(deadline)):
                    return None
            self._lines.add(received)
        return line

    def lines(self) -> Iterator[str]:
        """Lines until one is late, or a talker that never stops has had its time."""
        timeout = self._options.timeout
        deadline = self.tap.monotonic() + _LONG_REPLY * timeout
        while line := self.read_line(min(timeout, deadline - self.tap.monotonic())):
            yield line.decode("ascii", "replace").strip()

    def ask(
        self, request: bytes, parse: Callable[[bytes], Frame | None], timeout: float | None = None
    ) -> Frame:
        """The first line after the request, and after any echo of it, that `parse` makes use of."""

        def reply(deadline: float) -> Frame | None:
            self._lines.expect_echo(request)
            while line := self.read_line(deadline - self.tap.monotonic()):
                if (parsed := parse(line)) is not None:
                    return parsed
            return None

        return self._ask_in_step(request, reply, timeout)

    def ask_frame(
        self, request: bytes, find: Callable[[bytes], Frame | None], timeout: float | None = None
    ) -> Frame:
        """For binary protocols. `find` is given all that has come since the request."""

        def reply(deadline: float) -> Frame | None:
            received = b""
            with _port_may_be_lost():
                while len(received) < _MAX_REPLY_BYTES and (chunk := self._receive(deadline)):
                    received += chunk
                    if (found := find(received)) is not None:
                        return found
            return None

        return self._ask_in_step(request, reply, timeout)

    def _ask_in_step(
        self, request: bytes, reply: Callable[[float], Frame | None], timeout: float | None
    ) -> Frame:
        """A reply does not say which request it answers.

        So after a time-out one reply is thrown away, and with it whatever follows for a further
        time-out.
        """
        seconds = timeout or self._options.timeout

        def ask() -> Frame:
            self.discard_input()
            self.write(request)
            if (found := reply(self.tap.monotonic() + seconds)) is None:
                message = f"no valid reply in {seconds:g} s; check the baud rate and format"
                raise InstrumentError(message)
            return found

        with self.lock:
            if self._owes_reply:
                ask()
                self.tap.sleep(self._options.timeout)
            self._owes_reply = True
            found = ask()
            self._owes_reply = False
            return found

    def _open(self) -> None:
        self._lines = Lines(_ENDINGS)
        self._connect(self._open_port)

    def _open_port(self) -> Port:
        options = self._options
        if options.server:
            return open_socket(options.server, _CONNECT_SECONDS, f"cannot open {options.address}")
        return SerialPort(open_port(options.address, options, options.timeout))


@contextmanager
def _port_may_be_lost() -> Iterator[None]:
    try:
        yield
    except OSError as error:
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
        self._newest: dict[str, tuple[float, bytes]] = {}
        """By channel, the last line that held it, and when that came."""
        self._failure: InstrumentError | None = None
        self._listener: threading.Thread | None = None
        self._stop = threading.Event()
        self._opened_at = 0.0

    def newest(self, channels: list[str]) -> dict[str, Frame]:
        """The channels heard within the time-out, and never an older one.

        Waits only on a port just opened: for these channels or, with none, for any. Raises
        InstrumentError if nothing at all is heard.
        """
        lines = self.tap.fetch(b"newest lines", lambda: self._newest_lines(channels))
        return {name: x for line in lines.splitlines() for name, x in self._parse(line).items()}

    def _newest_lines(self, channels: list[str]) -> bytes:
        timeout = self._options.timeout

        def fresh() -> dict[str, tuple[float, bytes]]:
            oldest = time.monotonic() - timeout
            return {name: heard for name, heard in self._newest.items() if heard[0] >= oldest}

        with self._news:
            self._news.wait_for(
                lambda: self._failure or ((heard := fresh()) and heard.keys() >= set(channels)),
                self._opened_at + timeout - time.monotonic(),
            )
            if self._failure:
                raise self._failure
            if heard := fresh():
                return b"\n".join(line for _, line in sorted(set(heard.values())))
        raise InstrumentError(f"no valid frame in {timeout:g} s; check the baud rate and format")

    def _open_port(self) -> Port:
        port = super()._open_port()
        self._newest, self._failure, self._opened_at = {}, None, time.monotonic()
        self._stop.clear()
        self._listener = threading.Thread(
            target=self._listen, args=[port], name="stream", daemon=True
        )
        self._listener.start()
        return port

    def _close(self) -> None:
        self._stop.set()
        if self._listener:
            self._listener.join()
        super()._close()

    def _listen(self, port: Port) -> None:
        lines = Lines(_ENDINGS)
        try:
            with _port_may_be_lost():
                # What a gateway has kept for us is of unknown age.
                port.waiting()
                while not self._stop.is_set():
                    if received := port.receive(_POLL_SECONDS):
                        self.tap.overhear(received)
                        lines.add(received)
                        self._keep_newest(lines)
        except InstrumentError as error:
            with self._news:
                self._failure = error
                self._news.notify_all()

    def _keep_newest(self, lines: Lines) -> None:
        while line := lines.take():
            channels = self._parse(line)
            with self._news:
                self._newest.update(dict.fromkeys(channels, (time.monotonic(), line)))
                self._news.notify_all()
        if len(lines) > _MAX_REPLY_BYTES:
            lines.discard()
