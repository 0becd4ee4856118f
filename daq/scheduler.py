"""Run a site's work on clock-aligned slots, each load on a thread of its own."""

import logging
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from daq.clock import slot_number
from daq.site import Site
from daq.slots import Ledger

log = logging.getLogger(__name__)

_CLOCK_STEP_SECONDS = 0.5


class AlignedTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires at the next whole multiple of a period.

    Counting from now, not from the last run, spares APScheduler from listing every run that a
    jump of the clock passed over.
    """

    def __init__(self, period: float) -> None:
        self._period = period

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        number = slot_number(now.timestamp(), self._period) + 1
        return datetime.fromtimestamp(number * self._period, UTC)


class Scheduler:
    """APScheduler only hands work over, so none of its own limits can drop a slot unrecorded."""

    def __init__(self, site: Site, ledger: Ledger) -> None:
        self._site, self._ledger = site, ledger
        self._workers = {name: ThreadPoolExecutor(1, name) for name in site.stations}
        self._weather_worker = ThreadPoolExecutor(1, "weather")
        self._jobs: dict[tuple[str, str], Future[None]] = {}
        self._clock_offset = self._offset()
        self._timer = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        settings = site.settings
        by_period = defaultdict(list)
        for module in settings.modules:
            by_period[settings.sweep_period(module)].append(module)
        for period, modules in by_period.items():
            self._timer.add_job(self._sweep, AlignedTrigger(period), [modules])
        self._timer.add_job(self._log_weather, AlignedTrigger(settings.schedule.weather_every))
        self._timer.add_job(self._track, AlignedTrigger(settings.schedule.track_every))

    def start(self) -> None:
        self.tend()
        self._log_weather()
        self._timer.start(paused=True)
        self._ledger.start(self._site.clock.now())
        self._timer.resume()

    def tend(self) -> None:
        """Call several times a second: retries loads that are adrift, and follows the clock."""
        for name, station in self._site.stations.items():
            if station.is_adrift:
                self._submit(self._workers[name], ("recover", name), station.recover)
        offset = self._offset()
        if abs(step := offset - self._clock_offset) > _CLOCK_STEP_SECONDS:
            log.warning("the clock stepped by %+.1f s", step)
            # After a step back, APScheduler would sleep until the old time came round.
            for job in self._timer.get_jobs():
                job.reschedule(job.trigger)
        self._clock_offset = offset

    def stop(self) -> None:
        """Returns when the work handed over is done; halt the site first to make that quick."""
        if self._timer.running:
            self._timer.shutdown()
        for worker in (*self._workers.values(), self._weather_worker):
            worker.shutdown()

    def _offset(self) -> float:
        return self._site.clock.now() - self._site.clock.monotonic()

    def _sweep(self, modules: list[str]) -> None:
        now = self._site.clock.now()
        for module in modules:
            if slot := self._ledger.open(module, now):
                load = self._site.settings.modules[module].load
                fill = partial(self._site.stations[load].fill, slot)
                if not self._submit(self._workers[load], ("sweep", module), fill):
                    cause = f"{load} was still busy with the slot before"
                    self._site.record(replace(slot, cause=cause))

    def _log_weather(self) -> None:
        self._submit(self._weather_worker, ("weather", ""), self._site.log_weather)

    def _track(self) -> None:
        for name, station in self._site.stations.items():
            if station.is_resting:
                self._submit(self._workers[name], ("track", name), station.track)

    def _submit(
        self, worker: ThreadPoolExecutor, key: tuple[str, str], work: Callable[[], None]
    ) -> bool:
        """Queue work, unless the same work is still queued or running."""
        if key in self._jobs and not self._jobs[key].done():
            return False
        self._jobs[key] = worker.submit(_logged, work)
        return True


def _logged(work: Callable[[], None]) -> None:
    try:
        work()
    except Exception:
        log.exception("internal error")
