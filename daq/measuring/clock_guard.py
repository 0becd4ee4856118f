"""Notice when the time of day is evidently wrong."""

import threading
from datetime import UTC, datetime

from daq.measuring.clock import Clock
from processing.sweep.timestamps import to_text

# No true time is earlier than this program.
_EARLIEST = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
# A time server's ordinary corrections are smaller than this, in s.
_SLACK = 5.0
# A clock without a time server is set back by less than this when its drift is corrected.
_DRIFT = 300.0
# A controller without a clock battery rightly jumps by the length of a power cut.
_LONGEST_JUMP = 366 * 86_400.0


class ClockGuard:
    """Measures the clock against the latest time that was trusted, in this run or in the store."""

    def __init__(self, clock: Clock, trusted: float | None = None, *, recent: bool = True) -> None:
        """Unless `recent`, the trusted time may lie any way back, as a demo's does."""
        self._clock, self._recent = clock, recent
        self._lock = threading.Lock()
        self._trusted, self._trusted_at = trusted, clock.monotonic()
        self._has_believed = False

    def doubt(self) -> str | None:
        """Why the clock is not to be believed now, if it is not."""
        with self._lock:
            now, expected = self._clock.now(), self.at_least()
            if now < _EARLIEST:
                return f"the clock is before {to_text(_EARLIEST)[:4]}"
            if self._trusted is not None and now < self._trusted - _SLACK:
                return f"the clock is behind {to_text(self._trusted)}, which has already passed"
            # Was it wrong before the step, or is it now? Catching up does not tell.
            if self._has_believed and now < expected - _DRIFT and not self._clock.is_synchronised():
                return (
                    f"the clock was set back by {(expected - now) / 60:,.0f} min, and no time "
                    "server confirms it: set it right or, if it is, restart ivdaq"
                )
            if self._trusted is not None and self._recent and now > expected + _LONGEST_JUMP:
                return f"the clock has jumped over a year past {to_text(self._trusted)}"
            self._trusted, self._trusted_at, self._recent = now, self._clock.monotonic(), True
            self._has_believed = True
            return None

    def at_least(self) -> float:
        """The earliest that the true time can be."""
        return (self._trusted or _EARLIEST) + self._clock.monotonic() - self._trusted_at


class TrustedClock(ClockGuard):
    """For a simulated clock, which may show any date."""

    def doubt(self) -> str | None:
        return None
