"""Lines of text over VISA, kept in step: a late reply never answers a later question.

After any failure the link closes. Reopening drops a socket's old stream; where the stream
survives, `identify` reads up to the reply to a fresh *IDN?, and `check_in_step` proves that
nothing is left over.
"""

import re
from collections.abc import Callable
from typing import Any, Literal, TypeVar

from pydantic import field_validator
from pyvisa import VisaIOError, constants, rname

from drivers.errors import InstrumentError
from drivers.instrument import Options
from drivers.transports.lines import Lines
from drivers.transports.link import Links, SerialLine, cause_of, tcp_endpoint
from drivers.transports.ports import Port, PortLink
from drivers.transports.visa_ports import port_of, steady_deadlines

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_MAX_STALE_LINES = 20
_MAX_REPLY_BYTES = 1_000_000
_PARITY = {"N": constants.Parity.none, "E": constants.Parity.even, "O": constants.Parity.odd}
_STOP_BITS = {1: constants.StopBits.one, 2: constants.StopBits.two}
_FLOW = {
    "none": constants.ControlFlow.none,
    "xon-xoff": constants.ControlFlow.xon_xoff,
    "rts-cts": constants.ControlFlow.rts_cts,
}

Outcome = TypeVar("Outcome")


class VisaOptions(SerialLine, Options):
    flow_control: Literal["none", "xon-xoff", "rts-cts"] = "none"
    write_termination: Literal["\n", "\r", "\r\n"] | None = None
    """None takes the driver's own."""
    read_termination: Literal["\n", "\r"] = "\n"

    @field_validator("address")
    @classmethod
    def _is_a_resource(cls, address: str) -> str:
        name = f"ASRL{address}::INSTR" if address.startswith("/") else address
        try:
            parsed = rname.parse_resource_name(name)
            if isinstance(parsed, rname.TCPIPSocket) and not 0 < int(parsed.port) < 65_536:
                raise ValueError(parsed.port)
        except ValueError:
            raise ValueError(
                f"{address!r} is not a VISA resource, such as TCPIP::192.168.1.10::5025::SOCKET, "
                "ASRL/dev/ttyUSB0::INSTR or USB::0x2EC7::0x8800::SERIAL::INSTR"
            ) from None
        return name

    def endpoint(self) -> str:
        parsed = rname.parse_resource_name(self.address)
        if isinstance(parsed, rname.TCPIPSocket):
            return tcp_endpoint(parsed.host_address, int(parsed.port))
        return parsed.board if isinstance(parsed, rname.ASRLInstr) else str(parsed)

    @property
    def is_serial(self) -> bool:
        return self.address.upper().startswith("ASRL")


class VisaLink(PortLink):
    def __init__(self, options: VisaOptions, links: Links, termination: str) -> None:
        super().__init__()
        self._options = options
        self._links = links
        self._termination = options.write_termination or termination
        self._resource: Any = None
        self._lines: Lines
        self._identity = ""
        self.either_ending = False
        """Whether a reply on a serial line ends at CR as well as at LF."""

    @classmethod
    def shared(cls, options: VisaOptions, links: Links, termination: str = "\n") -> "VisaLink":
        return links.shared(options.endpoint(), lambda: cls(options, links, termination))

    def write(self, command: str) -> None:
        self._exchange(command, self._write_line, command)

    def query(self, command: str, timeout: float | None = None) -> str:
        """Ask, and return the reply. `timeout` lengthens the wait for a slow operation."""
        return self._exchange(command, self._ask, command, timeout)

    def query_past(self, stray: str, command: str) -> str:
        """Ask an instrument that may follow a reply with `stray`, late enough to lead the next.

        When that is what comes, a fresh *IDN? shows whether the true answer was behind it.
        """
        with self.lock:
            # A link that delivers whole messages gives the reply and the stray together.
            reply = self.query(command).splitlines()[0].strip()
            if reply != stray:
                return reply
            self._exchange(command, self._write_line, "*IDN?")
            for _ in range(_MAX_STALE_LINES):
                if (line := self._exchange(command, self._read_line)).endswith(self._identity):
                    return reply
                reply = line if reply == stray else reply
            raise self.refuse("*IDN?", line)

    def number(self, command: str) -> float:
        return self.parse_number(self.query(command), command)

    def parse_number(self, text: str, command: str) -> float:
        if not _NUMBER.fullmatch(text.strip()):
            raise self.refuse(command, text)
        return float(text)

    def refuse(self, command: str, reply: str) -> InstrumentError:
        """The error for a reply that cannot be the answer; the stream is no longer trusted."""
        self.close()
        return InstrumentError(f"{command} was answered with {reply[:80]!r}")

    def identify(self, pattern: str, kind: str) -> str:
        """The reply to *IDN?, which must match `pattern`; replies owed from before are dropped."""
        with self.lock:
            reply = self.query("*IDN?")
            for _ in range(_MAX_STALE_LINES):
                if found := re.search(pattern, reply, re.IGNORECASE):
                    self._identity = reply[found.start() :]
                    return reply
                try:
                    reply = self._exchange("*IDN?", self._read_line)
                except InstrumentError:
                    break
            self.close()
            raise InstrumentError(f"not a {kind}: it identifies itself as {reply[:120]!r}")

    def check_in_step(self) -> None:
        """End a set-up with this: it fails if replies run behind their questions."""
        reply = self.query("*IDN?")
        if not reply.endswith(self._identity):
            raise self.refuse("*IDN?", reply)

    def _open(self) -> None:
        endings = b"\r\n" if self.either_ending else self._options.read_termination.encode()
        self._lines = Lines(endings)
        self._connect(lambda: self._open_resource(endings))

    def _open_resource(self, endings: bytes) -> Port:
        options = self._options
        milliseconds = round(options.timeout * 1000)
        settings: dict[str, object] = {}
        if options.is_serial:
            settings = {
                "baud_rate": options.baudrate,
                "parity": _PARITY[options.parity_on(options.endpoint())],
                "stop_bits": _STOP_BITS[options.stopbits],
                "flow_control": _FLOW[options.flow_control],
            }
        try:
            manager = self._links.visa
            steady_deadlines()
            self._resource = manager.open_resource(options.address, open_timeout=milliseconds)
            settings.update(timeout=milliseconds, read_termination=options.read_termination)
            for name, value in settings.items():
                setattr(self._resource, name, value)
            return port_of(self._resource, options.timeout, endings, is_serial=options.is_serial)
        # pyvisa-py raises a bare Exception when it cannot connect.
        except Exception as error:
            raise InstrumentError(f"cannot open {options.address}: {cause_of(error)}") from error

    def _close(self) -> None:
        resource, self._resource, self._port = self._resource, None, None
        if resource is not None:
            resource.close()

    def _exchange(self, command: str, step: Callable[..., Outcome], *given: object) -> Outcome:
        with self.lock:
            if not self.is_open:
                raise InstrumentError("the connection was lost")
            try:
                return step(*given)
            except Exception as error:
                self.close()
                raise InstrumentError(self._describe(command, error)) from error

    def _describe(self, command: str, error: Exception) -> str:
        code = error.error_code if isinstance(error, VisaIOError) else None
        if isinstance(error, TimeoutError) or code == constants.StatusCode.error_timeout:
            return f"no reply to {command[:40]} in time"
        if isinstance(error, UnicodeError):
            return f"the reply to {command[:40]} is garbled"
        return f"{command[:40]} failed: {cause_of(error)}"

    def _ask(self, command: str, timeout: float | None) -> str:
        self._lines.add(self._unasked())
        self._lines.discard()
        self._write_line(command)
        return self._read_line(timeout)

    def _write_line(self, command: str) -> None:
        data = (command + self._termination).encode("ascii")
        self._lines.expect_echo(data)
        self._send(data)

    def _read_line(self, timeout: float | None = None) -> str:
        """The next line that is not blank; a device that babbles without end runs out of time."""
        deadline = self.tap.monotonic() + (timeout or self._options.timeout)
        while (line := self._lines.take()) is None:
            if len(self._lines) >= _MAX_REPLY_BYTES or not (received := self._receive(deadline)):
                raise TimeoutError
            self._lines.add(received)
        return line.decode("ascii").strip()
