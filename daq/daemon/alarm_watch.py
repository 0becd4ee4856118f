"""Watch a running site's health, and announce each alarm once raised and once cleared."""

import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Literal

from config.loading import Config
from daq.daemon.alarm_delivery import Notice, Undelivered, call_webhook, run_command
from daq.daemon.alarm_settling import Settling
from daq.health.alarms import disk_alarms, store_alarms
from daq.health.look import Alarms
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
# However large the site and short its slots, looking takes at most a fiftieth of a core.
_REST_FOR_EACH_SECOND = 50.0
_MAX_UNDELIVERED = 200
_WITHOUT_THE_STORE = ("store", "clock", "config", "killed", "disk", "damage", "wal")
"""The alarms that can be judged while the store cannot."""
_DELIVERY = "delivery"
"""Raised while a notice waits. It is stored and shown, but there is no way to send it."""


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
        self._settling = Settling()
        self._passed: Alarms = {}
        self.undelivered: Alarms = {}
        """Why notices wait, as an alarm for `status`."""
        if message := self._raised.pop(_DELIVERY, None):
            # What the last run could not deliver went with it.
            self.undelivered = {_DELIVERY: message}
            for name, text in self._raised.items():
                self._queue(name, "raised", text)

    def mention(self, alarms: Alarms) -> None:
        """Announce, at the next look, what was over before anyone could look."""
        self._passed |= alarms

    def start(self) -> None:
        threading.Thread(target=self._watch, name="alarms", daemon=True).start()

    def stop(self) -> None:
        """Does not wait: a slow webhook must not hold up a stop."""
        self._stop.set()

    def check(self) -> None:
        passed, self._passed = self._passed, {}
        found, now = self._found() | passed, self._clock.monotonic()
        for name, message in found.items():
            self._settling.seen(name, now)
            if name not in self._raised:
                self._announce(name, "raised", message)
                self._raised[name] = message
        for name in [name for name in self._raised if name not in found]:
            if self._settling.is_over(name, now, self.config.settings):
                self._announce(name, "cleared", self._raised.pop(name))
        self._deliver()

    def _deliver(self) -> None:
        failures = []
        for deliver, waiting in self._undelivered.items():
            try:
                while waiting:
                    deliver(self.config.settings.alarms, waiting[0])
                    waiting.popleft()
                self._faults.recovered(deliver, "alarms are delivered again")
            except Undelivered as error:
                failures.append(f"an alarm waits to be delivered: {error}")
                self._faults.fault(deliver, failures[-1])
        if failures and not self.undelivered:
            self._store(_DELIVERY, "raised", failures[0])
        elif self.undelivered and not failures:
            self._store(_DELIVERY, "cleared", self.undelivered[_DELIVERY])
        self.undelivered = {_DELIVERY: failures[0]} if failures else {}

    def _watch(self) -> None:
        took = 0.0
        while True:
            settings = self.config.settings
            pause = min([_LONGEST_PAUSE, *map(settings.sweep_period, settings.modules)])
            if self._stop.wait(max(pause, 1.0, _REST_FOR_EACH_SECOND * took)):
                return
            began = time.thread_time()
            try:
                self.check()
            except Exception:
                log.exception("the health check failed")
            took = time.thread_time() - began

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
        unjudged = (name for name in self._raised if name not in _WITHOUT_THE_STORE)
        return {name: self._raised[name] for name in unjudged} | found

    def _announce(self, name: str, state: Literal["raised", "cleared"], message: str) -> None:
        log.log(
            logging.WARNING if state == "raised" else logging.INFO, "alarm %s: %s", state, message
        )
        self._store(name, state, message)
        self._queue(name, state, message)

    def _store(self, name: str, state: Literal["raised", "cleared"], message: str) -> None:
        site = self.config.settings.site.name
        self._record(Event(site, self._clock.now(), ALARM_PREFIX + name, state, message))

    def _queue(self, name: str, state: Literal["raised", "cleared"], message: str) -> None:
        notice = Notice(
            self.config.settings.site.name, name, state, message, to_text(self._clock.now())
        )
        for waiting in self._undelivered.values():
            waiting.append(notice)
