"""Run a site until told to stop, and leave its hardware safe."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from config.loading import Config
from daq.clock import Clock, SystemClock
from daq.control import Claim, resources
from daq.operations import Operations
from daq.recorder import Recorder
from daq.scheduler import Scheduler
from daq.site import Site
from daq.slots import Ledger
from storage.database import open_for_writing
from storage.latest import last_slots
from storage.records import Event
from storage.writer import Writer

log = logging.getLogger(__name__)

STOPPED = "ivdaq was stopped"
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)
_TICK_SECONDS = 0.25
# The recorder retries by itself, so a locked store need not hold up a stop for long.
_LOCK_SECONDS = 5.0


def open_recorder(config: Config, clock: Clock) -> tuple[Recorder, dict[str, float]]:
    """The way into a site's store, and the time of each module's last slot in it."""
    db = open_for_writing(config.store_path, create=True, patience=_LOCK_SECONDS)
    accounted = last_slots(db, config.settings.site.name)
    return Recorder(Writer(db), config.settings, clock.now()), accounted


@contextmanager
def on_stop_signal(action: Callable[[], None]) -> Iterator[None]:
    """Python's own handlers would end the process with a load still on."""
    before = {number: signal.signal(number, lambda *_: action()) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class Daemon:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._clock = SystemClock()
        self._site: Site | None = None
        self._stopping = False

    def run(self) -> None:
        config, clock = self._config, self._clock
        with Claim(resources(config)) as claim, on_stop_signal(self._stop):
            try:
                recorder, accounted = open_recorder(config, clock)
            except BaseException:
                # A load may have been left on, and a broken store is no reason to leave it so.
                with closing(Site(config.settings, clock)) as site:
                    _leave_safe(site)
                raise
            with recorder, closing(Site(config.settings, clock, recorder.put)) as site:
                self._site = site
                claim.serve(Operations(site, recorder.flush))
                self._measure(site, Scheduler(site, Ledger(site.settings, accounted, recorder.put)))

    def _stop(self) -> None:
        """A signal handler: it takes no lock."""
        self._stopping = True
        if self._site:
            self._site.halt(STOPPED)

    def _measure(self, site: Site, scheduler: Scheduler) -> None:
        name = site.settings.site.name
        log.info("measuring %s into %s", name, self._config.store_path)
        site.record(Event(name, self._clock.now(), "", "started"))
        try:
            scheduler.start()
            while not self._stopping:
                time.sleep(_TICK_SECONDS)
                scheduler.tend()
        finally:
            site.halt(STOPPED)
            outcome = _leave_safe(site)
            scheduler.stop()
            site.record(Event(name, self._clock.now(), "", "stopped", outcome))
            log.info("stopped: %s", outcome)


def _leave_safe(site: Site) -> str:
    faults = {load: fault for load, fault in site.make_safe().items() if fault}
    for load, fault in faults.items():
        log.error("%s is NOT confirmed off: %s", load, fault)
    return f"not confirmed off: {', '.join(faults)}" if faults else "every load is off"
