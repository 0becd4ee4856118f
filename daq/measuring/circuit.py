"""What a load is connected to, and whether it is known to be safe."""

from contextlib import suppress

from config.settings import Nameplate
from daq.measuring.clock import Clock
from daq.measuring.multiplexer import Multiplexer
from drivers.errors import InstrumentError, Refused
from drivers.load import Tracer
from drivers.session import Session

_RELAY_RETRY_SECONDS = 10.0


class Circuit:
    """Safe is off with every relay open, both confirmed. Its station's lock guards it."""

    def __init__(self, session: Session[Tracer], multiplexer: Multiplexer, clock: Clock) -> None:
        self.session = session
        self.known_safe = False
        self._multiplexer, self._clock = multiplexer, clock
        self._switched_on = False
        self._recover_at = float("-inf")

    def connect(self, load: Tracer, module: str, sheet: Nameplate) -> None:
        """From here on the load may be on."""
        if excess := load.ratings.excess(sheet.v_oc, sheet.i_sc, sheet.p_mp):
            raise Refused(f"the nameplate's {excess}")
        self.known_safe, self._switched_on = False, True
        self._multiplexer.connect(load, module)

    def make_safe(self, *, urgent: bool) -> None:
        """Raises InstrumentError or Refused."""
        self.known_safe = False
        try:
            with self.session.use(urgent=urgent) as load:
                self._multiplexer.disconnect(load, urgent=urgent)
        except InstrumentError:
            if urgent and self.session.identity:
                with suppress(InstrumentError):
                    self.session.driver.switch_off_blind()
            raise
        self.known_safe = True

    def fall_back(self) -> None:
        """Make safe unless it is known to be; `recover` goes on trying if that fails."""
        urgent, self._switched_on = self._switched_on, False
        try:
            if not self.known_safe:
                self.make_safe(urgent=urgent)
        except InstrumentError:
            pass  # The session has reported it, and paces the next attempt.
        except Refused:
            self._recover_at = self._clock.monotonic() + _RELAY_RETRY_SECONDS

    def recover(self) -> None:
        if self._clock.monotonic() >= self._recover_at:
            self.fall_back()
