"""Time, injected: the same cycle runs on the system's clock or flat out on a simulated one."""

import ctypes
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Protocol

_TIME_ERROR = 5
_TIMEX_BYTES = 512


class Clock(Protocol):
    def now(self) -> float:
        """Unix time, which may step."""
        ...

    def monotonic(self) -> float: ...

    def uptime(self) -> float:
        """Seconds since the machine started, suspended or not. Every process reads the same."""
        ...

    def boot(self) -> str:
        """What tells this start of the machine from any other."""
        ...

    def is_synchronised(self) -> bool:
        """Whether a time server has vouched for the time since it was last set."""
        ...

    def sleep(self, seconds: float) -> None: ...

    def every(self, period: float, action: Callable[[], None]) -> AbstractContextManager[None]:
        """Repeat an action beside the block's own work, without delaying it."""
        ...


class SystemClock:
    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    def uptime(self) -> float:
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    def boot(self) -> str:
        return _boot_id()

    def is_synchronised(self) -> bool:
        if sys.platform != "linux":
            return False
        # With every field zero, it only reports.
        state: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
        return 0 <= state < _TIME_ERROR

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)

    @contextmanager
    def every(self, period: float, action: Callable[[], None]) -> Iterator[None]:
        done = threading.Event()

        def repeat() -> None:
            due = time.monotonic() + period
            while not done.wait(due - time.monotonic()):
                due = time.monotonic() + period
                action()

        thread = threading.Thread(target=repeat, name="every", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        # Then no two runs can compare their clocks.
        return secrets.token_hex(8)


class SimulatedClock:
    """Moves only when something sleeps on it."""

    def __init__(self, start: float) -> None:
        self._start = start
        self._elapsed = 0.0
        self._synchronised = False
        self._boot, self._booted_at = secrets.token_hex(8), 0.0
        self._repeating: list[tuple[float, float, Callable[[], None]]] = []

    def now(self) -> float:
        return self._start + self._elapsed

    def monotonic(self) -> float:
        return self._elapsed

    def uptime(self) -> float:
        return self._elapsed - self._booted_at

    def boot(self) -> str:
        return self._boot

    def reboot(self) -> None:
        self._boot, self._booted_at = secrets.token_hex(8), self._elapsed
        self._synchronised = False

    def is_synchronised(self) -> bool:
        return self._synchronised

    def step(self, seconds: float, *, by_time_server: bool = False) -> None:
        """Set the time of day forward or back."""
        self._start += seconds
        self._synchronised = by_time_server

    def sleep(self, seconds: float) -> None:
        if seconds <= 0:
            return
        until = self._elapsed + seconds
        while self._repeating and self._repeating[-1][0] <= until:
            # Off the list while it runs, so that an action may sleep too.
            due, period, action = self._repeating.pop()
            self._elapsed = max(self._elapsed, due)
            action()
            self._repeating.append((self._elapsed + period, period, action))
        self._elapsed = max(self._elapsed, until)

    @contextmanager
    def every(self, period: float, action: Callable[[], None]) -> Iterator[None]:
        self._repeating.append((self._elapsed + period, period, action))
        try:
            yield
        finally:
            self._repeating.clear()
