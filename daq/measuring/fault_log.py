"""Log a fault once, summarise it while it lasts, and close it with a recovery line."""

import logging
import threading
from dataclasses import dataclass
from datetime import timedelta

from daq.measuring.clock import Clock

log = logging.getLogger(__name__)

SUMMARY_SECONDS = 3600.0
# A fault that returns within this time is the same fault.
SETTLED_SECONDS = 600.0
# After this many returns, each further one is only counted.
_RETURNS_LOGGED = 2


@dataclass
class _Fault:
    text: str
    since: float
    logged_at: float
    count: int = 0
    returns: int = 0
    ended_at: float | None = None
    recovery: str | None = None
    """The recovery line, until it is written."""

    @property
    def is_open(self) -> bool:
        """Whether the log's last word is that it fails."""
        return self.ended_at is None or self.recovery is not None


class FaultLog:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._faults: dict[object, _Fault] = {}
        self._lock = threading.RLock()

    def fault(self, key: object, text: str, *, count: bool = True) -> None:
        """`count` is False for a state that is polled rather than an event."""
        now = self._clock.monotonic()
        with self._lock:
            fault = self._faults.setdefault(key, _Fault(text, now, now))
            returned = fault.ended_at is not None
            fault.returns += returned
            if fault.count == 0 or (returned and fault.returns <= _RETURNS_LOGGED):
                flapping = fault.returns == _RETURNS_LOGGED
                log.error("%s%s", text, " (it keeps returning: summaries follow)" * flapping)
            fault.text, fault.ended_at, fault.recovery = text, None, None
            fault.count += count or returned or fault.count == 0

    def recovered(self, key: object, text: str) -> bool:
        """Returns whether there was a recent fault."""
        with self._lock:
            fault = self._faults.get(key)
            if fault and fault.ended_at is None:
                fault.ended_at, fault.recovery = self._clock.monotonic(), text
                if fault.returns < _RETURNS_LOGGED:
                    self._close(fault)
            return fault is not None

    def tend(self) -> None:
        now = self._clock.monotonic()
        with self._lock:
            for key, fault in list(self._faults.items()):
                if fault.ended_at is not None and now - fault.ended_at >= SETTLED_SECONDS:
                    self._close(self._faults.pop(key))
                elif now - fault.logged_at >= SUMMARY_SECONDS and fault.is_open:
                    fault.logged_at = now
                    log.warning("still: %s (%s)", fault.text, _tally(fault, now))

    def _close(self, fault: _Fault) -> None:
        if fault.recovery and fault.ended_at is not None:
            log.info("recovered: %s (%s)", fault.recovery, _tally(fault, fault.ended_at))
            fault.recovery = None


def _tally(fault: _Fault, until: float) -> str:
    lasted = timedelta(seconds=round(until - fault.since))
    return f"{fault.count} times in {lasted}" if fault.count > 1 else f"the fault lasted {lasted}"
