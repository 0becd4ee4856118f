"""Keeps one instrument usable: connects, checks its identity, sets it up, and backs off."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from drivers.errors import InstrumentError, Interrupted, Refused
from drivers.instrument import Instrument

FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 10.0

Driver = TypeVar("Driver", bound=Instrument, covariant=True)
Report = Callable[[str, bool, str], None]
"""Told an instrument's name, whether it is now up, and its identity or its fault."""


class Session(Generic[Driver]):
    def __init__(self, name: str, driver: Driver, report: Report = lambda *_: None) -> None:
        self.name = name
        self.driver = driver
        self.identity: str | None = None
        self.fault: str | None = None
        self.objection: Callable[[str], str | None] = lambda identity: None
        """Asked why the first unit that answers may not serve here, if it may not."""
        self.in_use_since: float | None = None
        """Monotonic time, by which a thread that is stuck in the driver is noticed."""
        self.lock = threading.RLock()
        """Held while the driver is in use."""
        self._report = report
        self._generation: int | None = None
        self._reported_up: bool | None = None
        self._retry_at = float("-inf")
        self._pause = FIRST_RETRY_SECONDS

    @contextmanager
    def use(self, *, afresh: bool = False, urgent: bool = False) -> Iterator[Driver]:
        """The driver, connected and set up. Any failure is an InstrumentError that names it.

        `afresh` repeats the identity check and the set-up, in case the instrument was restarted
        or its panel used. `urgent` does not wait for the back-off to end.
        """
        with self.lock:
            if self.fault and not urgent and self.driver.clock.monotonic() < self._retry_at:
                raise InstrumentError(f"{self.name}: {self.fault}")
            try:
                self.in_use_since = self.driver.clock.monotonic()
                self._connect(afresh)
                yield self.driver
            except (Refused, Interrupted):
                self._succeed()
                raise
            # A bug in a driver is that instrument's fault, and no other's.
            except Exception as error:
                self._fail(error)
                raise InstrumentError(f"{self.name}: {self.fault}") from error
            finally:
                self.in_use_since = None
            self._succeed()

    def _connect(self, afresh: bool) -> None:
        link = self.driver.link
        if not (link.is_open and self._generation == link.generation):
            self._greet()
        elif afresh:
            try:
                self._greet()
            except InstrumentError:
                # The connection may merely have been dropped while idle.
                link.abandon()
                self._greet()

    def _greet(self) -> None:
        driver = self.driver
        with driver.link.lock:
            driver.link.open()
            identity = driver.identify()
            driver.make_safe()
            wanted = driver.options.identity
            if wanted and wanted.lower() not in identity.lower():
                raise InstrumentError(f"wrong identity: {identity!r} does not contain {wanted!r}")
            if self.identity is None and (objection := self.objection(identity)):
                raise InstrumentError(f"wrong identity: {objection}")
            if self.identity not in (None, identity):
                raise InstrumentError(
                    f"wrong identity: {identity!r} has taken the place of {self.identity!r}; "
                    "if that is meant, restart ivdaq"
                )
            driver.set_up()
            self.identity, self._generation = identity, driver.link.generation

    def _succeed(self) -> None:
        self.fault, self._pause = None, FIRST_RETRY_SECONDS
        self._announce(True, self.identity or "")

    def _fail(self, error: Exception) -> None:
        self.driver.link.abandon()
        self._generation = None
        self.fault = str(error) if isinstance(error, InstrumentError) else f"driver bug: {error!r}"
        self._retry_at = self.driver.clock.monotonic() + self._pause
        self._pause = min(2 * self._pause, LONGEST_RETRY_SECONDS)
        self._announce(False, self.fault)

    def _announce(self, up: bool, detail: str) -> None:
        if up != self._reported_up:
            self._reported_up = up
            self._report(self.name, up, detail)
