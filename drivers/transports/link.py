"""A connection to one address, shared by the instruments behind it."""

import os
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import Field

from config.section import Section
from drivers.transports.tap import Clock, DriverClock, Tap


class Link(ABC):
    def __init__(self) -> None:
        self.lock = threading.RLock()
        """Held for one exchange, or for several that must not be parted."""
        self.generation = 0
        """Counts openings, so that each instrument knows when to check its identity again."""
        self.is_open = False
        self.tap = Tap()

    def open(self) -> None:
        with self.lock:
            if self.is_open:
                return
            try:
                self._open()
            except BaseException:
                self.close()
                raise
            self.is_open = True
            self.generation += 1

    def close(self) -> None:
        # A port that has vanished fails to close in many ways, and is closed all the same.
        with self.lock, suppress(Exception):
            self.is_open = False
            self._close()

    def abandon(self) -> None:
        """An instrument on this link failed: make sure nothing it still sends is believed."""
        self.close()

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...


L = TypeVar("L", bound=Link)


class Links:
    """Hands out one link for each endpoint."""

    def __init__(self, clock: Clock, visa: Any = None) -> None:
        self.clock = DriverClock(clock)
        self._visa = visa
        self._links: dict[str, Link] = {}

    @property
    def visa(self) -> Any:
        """The VISA resource manager: pyvisa-py, unless PYVISA_LIBRARY names another."""
        if self._visa is None:
            import pyvisa

            self._visa = pyvisa.ResourceManager(os.environ.get("PYVISA_LIBRARY") or "@py")
        return self._visa

    def shared(self, endpoint: str, make: Callable[[], L]) -> L:
        if endpoint not in self._links:
            self._links[endpoint] = make()
        return cast(L, self._links[endpoint])

    def close(self) -> None:
        for link in self._links.values():
            link.close()


Baudrate = Annotated[int, Field(ge=300, le=1_000_000)]


class SerialLine(Section):
    """Settings of a serial port, with eight data bits. A driver overrides the defaults."""

    baudrate: Baudrate = 9600
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1

    def line(self) -> object:
        return f"{self.baudrate} 8{self.parity}{self.stopbits}"

    def parity_on(self, device: str) -> str:
        """A pseudo-terminal, such as socat makes, has no parity and refuses to be given one."""
        return "N" if os.path.realpath(device).startswith("/dev/pts/") else self.parity


def host_and_port(text: str, default_port: int | None = None) -> tuple[str, int]:
    """Split "host:port" or "[IPv6]:port". Raises ValueError."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:]+)\]|([\w.-]+))(?::([0-9]{1,5}))?/?", text)
    port = (int(match[3]) if match[3] else default_port) if match else None
    if not match or port is None or not 0 < port < 65_536:
        raise ValueError(f"{text!r} is not a host and port, such as 192.168.1.20:502")
    return match[1] or match[2], port


def tcp_endpoint(host: str, port: int) -> str:
    return f"{'127.0.0.1' if host.lower() == 'localhost' else host.lower()}:{port}"


def cause_of(error: BaseException) -> str:
    """A library's exception in a few words."""
    number = getattr(error, "errno", None)
    if isinstance(number, int) and number > 0:
        return os.strerror(number).lower()
    return " ".join(str(error).split()) or type(error).__name__
