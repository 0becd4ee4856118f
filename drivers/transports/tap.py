"""The place between a link and its wire, where a trace is recorded or played back."""

import time
from collections.abc import Callable
from typing import Protocol


class Clock(Protocol):
    def monotonic(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class Tap:
    """Each method is given the action on the real wire. This tap only lets it happen.

    It is also the link's clock: a real wire takes real time, whatever clock the drivers run on.
    """

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)

    def open(self, action: Callable[[], None]) -> None:
        action()

    def send(self, data: bytes, action: Callable[[], None]) -> None:
        action()

    def receive(self, action: Callable[[], bytes]) -> bytes:
        return action()

    def unasked(self, action: Callable[[], bytes]) -> bytes:
        """Bytes that were waiting before a request."""
        return action()

    def overhear(self, data: bytes) -> None:
        """Bytes from an instrument that talks by itself."""

    def fetch(self, request: bytes, action: Callable[[], bytes]) -> bytes:
        """A request and its whole reply, where no port stays open."""
        return action()

    def secret(self, action: Callable[[], str]) -> str:
        """A key or a password, which no trace may hold."""
        return action()


class DriverClock:
    """The drivers' clock. A trace notes its readings, since drivers decide by them."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.note: Callable[[float], None] | None = None

    def monotonic(self) -> float:
        now, note = self._clock.monotonic(), self.note
        if note:
            note(now)
        return now

    def sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)
