"""An instrument as the wire sees it: bytes in, bytes out, and faults to inject."""

import random
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Literal, Protocol

Fault = Literal["deaf", "silent", "late", "split", "garbled", "hang up"]
"""The request is lost; its reply is lost, late, late from halfway, or damaged; the line drops."""
Signals = Mapping[str, Callable[[], float]]
"""The true value at each of a sensor's channels. A channel left out has nothing connected."""


class Clock(Protocol):
    def monotonic(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class HangUp(Exception):
    """The device drops its connection."""


class Faults:
    def __init__(self) -> None:
        self.dead = False
        """Hears nothing, like a device without power."""
        self.delay = 0.3
        """Real seconds by which a late or split reply is held."""
        self.injected = 0
        self._planned: list[tuple[Fault, bytes, int]] = []
        self._rate = 0.0
        self._kinds: tuple[Fault, ...] = ()
        self._random = random.Random(0)

    def once(self, fault: Fault, on: bytes = b"", after: int = 0) -> None:
        """Spoil one request that contains `on`, having let `after` such requests pass."""
        self._planned.append((fault, on, after))

    def at_random(self, rate: float, kinds: tuple[Fault, ...], seed: int = 0) -> None:
        self._rate, self._kinds, self._random = rate, kinds, random.Random(seed)

    def strike(self, request: bytes) -> Fault | None:
        if self.dead:
            return "deaf"
        fault = self._planned_for(request)
        if fault is None and self._rate and self._random.random() < self._rate:
            fault = self._random.choice(self._kinds)
        self.injected += fault is not None
        return fault

    def _planned_for(self, request: bytes) -> Fault | None:
        for index, (fault, on, after) in enumerate(self._planned):
            if on in request:
                if after == 0:
                    return self._planned.pop(index)[0]
                self._planned[index] = (fault, on, after - 1)
        return None


class Device(ABC):
    speaks_every: float | None = None
    """Real seconds between calls of `unasked`, for a device that talks by itself."""
    one_client = False
    """Whether it turns a second TCP client away."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.latency = 0.0
        """Seconds before each reply."""
        self.faults = Faults()
        self.heard: deque[bytes] = deque(maxlen=5000)
        self._lock = threading.Lock()

    @abstractmethod
    def take_request(self, received: bytearray) -> bytes | None:
        """Remove the first whole request from `received` and return it, if there is one."""

    @abstractmethod
    def answer(self, request: bytes) -> bytes:
        """Act on a request; an empty reply is silence."""

    def unasked(self) -> bytes:
        return b""

    def connected(self) -> None:  # noqa: B027 - few devices notice
        """A client has opened a TCP connection."""

    def replies(self, received: bytearray) -> Iterator[bytes]:
        """Serve every whole request in `received`, one at a time, as an instrument does."""
        while (request := self.take_request(received)) is not None:
            fault = self.faults.strike(request)
            if fault == "hang up":
                raise HangUp
            if fault == "deaf":
                continue
            with self._lock:
                self.heard.append(request)
                reply = self.answer(request)
            if reply and fault != "silent":
                self.clock.sleep(self.latency)
                yield from self._spoiled(reply, fault)

    def _spoiled(self, reply: bytes, fault: Fault | None) -> Iterator[bytes]:
        half = (len(reply) - 1) // 2
        if fault == "garbled":
            reply = reply[:half] + bytes([reply[half] ^ 0x80]) + reply[half + 1 :]
        if fault == "split":
            yield reply[:half]
            reply = reply[half:]
        if fault in ("late", "split"):
            time.sleep(self.faults.delay)
        yield reply


class LineDevice(Device):
    """Takes requests that end in `terminator`."""

    terminator = b"\n"

    def take_request(self, received: bytearray) -> bytes | None:
        line, found, _ = received.partition(self.terminator)
        if not found:
            return None
        del received[: len(line) + len(found)]
        return bytes(line).strip()


class FileDevice(Device):
    """Is met as a file, which holds what `unasked` last gave."""

    speaks_every: float
    mark: bytes
    """Text in every such file, by which one left behind is told from a file of the user's."""

    def take_request(self, received: bytearray) -> bytes | None:
        return None

    def answer(self, request: bytes) -> bytes:
        return b""
