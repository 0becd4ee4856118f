"""Keep a load's measured response: remember it across runs, and know when to measure it again."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from config.values import DAY
from daq.measuring.clock import Clock
from drivers.load import Load, Tracer
from drivers.response.model import Response
from drivers.session import Session
from storage.store.records import Event

log = logging.getLogger(__name__)

RESPONSE_PREFIX = "response:"
# The steps draw about three quarters of Isc, so this is three times the light.
_BRIGHTER = 4.0
_AS_BRIGHT = 0.7
_OLD_SECONDS = 7 * DAY


def in_words(response: Response) -> str:
    meter = "a new reading for each query"
    if response.refresh:
        meter = f"meter refreshed every {response.refresh * 1000:.0f} ms"
    return (
        f"{meter}, takes a level in {response.level_time * 1000:.0f} ms, "
        f"settles in {response.wait(100, 1) * 1000:.0f} ms"
    )


class ResponseLog:
    """Each measurement is an event in the store, from which the next run takes it up."""

    def __init__(
        self, session: Session[Tracer], site: str, clock: Clock, record: Callable[[Event], None]
    ) -> None:
        self.latest: str | None = None
        """The last event's detail, from this run or an earlier one."""
        self._session, self._site, self._clock, self._record = session, site, clock, record
        self._measured_at: float | None = None

    def ensure(self, load: Tracer, stopping: Callable[[], bool]) -> bool:
        """Give a load that is off, on a lit module, a response. Says whether that took steps."""
        if not (isinstance(load, Load) and load.has_bench_meter) or load.response:
            return False
        if self._measured_at is None and self._recall(load):
            return False
        self.measure(load, stopping)
        return True

    def measure(self, load: Load, stopping: Callable[[], bool]) -> Response | None:
        """What was known stands if the steps fail, as they may under a passing cloud."""
        known, now = load.response, self._clock.now()
        self._measured_at = now
        try:
            found = load.measure_response(stopping)
        finally:
            load.response = load.response or known
        if found:
            log.info("%s: %s", self._session.name, in_words(found))
            figures = {name: float(f"{value:.4g}") for name, value in asdict(found).items()}
            self.latest = json.dumps({**self._unit(), "time": round(now), "response": figures})
            subject = RESPONSE_PREFIX + self._session.name
            self._record(Event(self._site, now, subject, "measured", self.latest))
        return found

    def is_due(self, i_sc: float) -> bool:
        """Once a day in light as good as the last time, and at once in far better light."""
        load = self._session.driver
        if not (isinstance(load, Load) and load.response and self._measured_at is not None):
            return False
        age, light = abs(self._clock.now() - self._measured_at), load.response.current
        if age > _OLD_SECONDS or (age > DAY and i_sc > _AS_BRIGHT * light):
            return True
        return i_sc > _BRIGHTER * light > 0

    def _unit(self) -> dict[str, Any]:
        """Another unit, or the same on another kind of link, responds otherwise."""
        return {"identity": self._session.identity, "address": self._session.driver.options.address}

    def _recall(self, load: Load) -> bool:
        with suppress(ValueError, TypeError, KeyError):
            kept = json.loads(self.latest or "")
            if all(kept[key] == value for key, value in self._unit().items()):
                load.response, self._measured_at = Response(**kept["response"]), float(kept["time"])
                return True
        return False
