"""Sample a sensor through a sweep. Sweeps that run at the same time share the samples."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from daq.measuring.clock import Clock


class Observation(NamedTuple):
    at: float
    """Monotonic time."""
    raw: float | None
    fault: str | None = None


class Sampler:
    """Reads one sensor at one period, for as long as anybody follows it."""

    def __init__(self, read: Callable[[], Observation], period: float, clock: Clock) -> None:
        self._read, self._period, self._clock = read, period, clock
        self._lock = threading.Lock()
        self._followers: dict[int, list[Observation]] = {}
        self._repeating = ExitStack()

    @contextmanager
    def adding_to(self, samples: list[Observation]) -> Iterator[None]:
        """Continue `samples`, which holds a first one, until the block ends or one is a fault."""
        with self._lock:
            if not self._followers:
                self._repeating.enter_context(self._clock.every(self._period, self._sample))
            self._followers[id(samples)] = samples
        try:
            yield
        finally:
            # Ended outside the lock, since that waits for a reading that is under way.
            with ExitStack() as ending, self._lock:
                del self._followers[id(samples)]
                if not self._followers:
                    ending.push(self._repeating.pop_all())

    def _sample(self) -> None:
        # A sensor that has failed is asked again after the sweep; it would only hold the bus.
        with self._lock:
            if all(samples[-1].fault for samples in self._followers.values()):
                return
        new = self._read()
        with self._lock:
            for samples in self._followers.values():
                if not samples[-1].fault and new.at > samples[-1].at:
                    samples.append(new)
