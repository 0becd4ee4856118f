"""Watch a running site's health, and announce each alarm once raised and once cleared."""

import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from typing import Literal

from config.loading import Config
from daq.daemon.alarm_delivery import Notice, Undelivered, call_webhook, run_command
from daq.health.alarms import Alarms, disk_alarms, store_alarms
from daq.measuring.clock import Clock
from daq.measuring.fault_log import FaultLog
from processing.sweep.timestamps import to_text
from storage.queries.latest import ALARM_PREFIX
from storage.store.damage import SMALL_CACHE
from storage.store.database import open_for_reading
from storage.store.errors import StoreError
from storage.store.records import Event

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 30.0
_MAX_UNDELIVERED = 200
_OWN = ("store", "clock", "config")
"""The alarms that only the daemon knows of."""


class AlarmWatch:
    def __init__(
        self,
        config: Config,
        raised: Alarms,
        own_alarms: Callable[[], Alarms],
        record: Callable[[Event], None],
        clock: Clock,
        faults: FaultLog,
    ) -> None:
        """`raised` are those announced by an earlier run; `own_alarms` gives the daemon's own."""
        self.config = config
        self._raised = dict(raised)
        self._own_alarms, self._record, self._clock, self._faults = (
            own_alarms,
            record,
            clock,
            faults,
        )
        self._undelivered: dict[Callable[..., None], deque[Notice]] = {
            deliver: deque(maxlen=_MAX_UNDELIVERED) for deliver in (run_command, call_webhook)
        }
        self._stop = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._watch, name="alarms", daemon=True).start()

    def stop(self) -> None:
        """Does not wait: a slow webhook must not hold up a stop."""
        self._stop.set()

    def check(self) -> None:
        found = self._found()
        for name in found.keys() - self._raised.keys():
            self._announce(name, "raised", found[name])
        for name in self._raised.keys() - found.keys():
            self._announce(name, "cleared", self._raised[name])
        self._raised = found
        for deliver, waiting in self._undelivered.items():
            try:
                while waiting:
                    deliver(self.config.settings.alarms, waiting[0])
                    waiting.popleft()
                self._faults.recovered(deliver, "alarms are delivered again")
            except Undelivered as error:
                self._faults.fault(deliver, f"an alarm waits to be delivered: {error}")

    def _watch(self) -> None:
        while True:
            settings = self.config.settings
            pause = min([_LONGEST_PAUSE, *map(settings.sweep_period, settings.modules)])
            if self._stop.wait(max(pause, 1.0)):
                return
            try:
                self.check()
            except Exception:
                log.exception("the health check failed")

    def _found(self) -> Alarms:
        own = self._own_alarms()
        found = disk_alarms(self.config) | own
        # With a stale store or a wrong clock, the other alarms can be neither raised nor cleared.
        if not own.keys() & {"store", "clock"}:
            try:
                with open_for_reading(self.config.store_path) as db:
                    db.execute(SMALL_CACHE)
                    return found | store_alarms(db, self.config.settings, self._clock.now())
            except (StoreError, sqlite3.Error):
                pass
        judged = (*_OWN, "disk", "damage")
        return {name: text for name, text in self._raised.items() if name not in judged} | found

    def _announce(self, name: str, state: Literal["raised", "cleared"], message: str) -> None:
        site, now = self.config.settings.site.name, self._clock.now()
        log.log(
            logging.WARNING if state == "raised" else logging.INFO, "alarm %s: %s", state, message
        )
        self._record(Event(site, now, ALARM_PREFIX + name, state, message))
        for waiting in self._undelivered.values():
            waiting.append(Notice(site, name, state, message, to_text(now)))
