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

from daq.measuring.cycle import lead_time
from daq.measuring.roll_call import call_roll
from daq.measuring.site import Site
from daq.measuring.slots import Ledger
from drivers.instrument import Instrument
from drivers.session import Session
from processing.sweep.timestamps import slot_number

log = logging.getLogger(__name__)

_CLOCK_STEP_SECONDS = 0.5
_PULSE_SECONDS = 1.0
_MISSED_PULSES = 5
# Work that shows no progress for this many of the site's longest time-outs is stuck.
_STUCK_TIMEOUTS = 30
_STUCK_SECONDS = 60.0


class AlignedTrigger(BaseTrigger):  # type: ignore[misc]
    """Fires at the next whole multiple of a period, or `lead` seconds before it.

    Counting from now, not from the last run, spares APScheduler from listing every run that a
    jump of the clock passed over.
    """

    def __init__(self, period: float, lead: float = 0.0) -> None:
        self._period, self._lead = period, lead

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        number = slot_number(now.timestamp() + self._lead, self._period) + 1
        return datetime.fromtimestamp(number * self._period - self._lead, UTC)


class _Worker:
    """One thread, on which each kind of work waits at most once."""

    def __init__(self, name: str, monotonic: Callable[[], float]) -> None:
        self.busy_since: float | None = None
        self._monotonic = monotonic
        self._thread = ThreadPoolExecutor(1, name)
        self._jobs: dict[object, Future[None]] = {}

    @property
    def is_idle(self) -> bool:
        return all(job.done() for job in list(self._jobs.values()))

    def offer(self, kind: object, work: Callable[[], None]) -> bool:
        """Queue work, unless the same kind is still queued or running."""
        if kind in self._jobs and not self._jobs[kind].done():
            return False
        self._jobs[kind] = self.queue(work)
        return True

    def queue(self, work: Callable[[], None]) -> Future[None]:
        return self._thread.submit(self._run, work)

    def finish(self) -> None:
        self._thread.shutdown()

    def _run(self, work: Callable[[], None]) -> None:
        self.busy_since = self._monotonic()
        try:
            work()
        except Exception:
            log.exception("internal error")
        finally:
            self.busy_since = None


class Scheduler:
    """APScheduler only hands work over, so none of its own limits can drop a slot unrecorded."""

    def __init__(self, site: Site, ledger: Ledger) -> None:
        self.ledger = ledger
        self._site, self._clock = site, site.clock
        self._workers = {name: _Worker(name, site.clock.monotonic) for name in site.stations}
        self._weather = _Worker("weather", site.clock.monotonic)
        self._idle = _Worker("roll call", site.clock.monotonic)
        self._clock_offset = self._offset()
        self._pulse = site.clock.monotonic()
        self._timer = BackgroundScheduler(
            timezone=UTC,
            job_defaults={"misfire_grace_time": None},
            executors={"default": {"type": "threadpool", "max_workers": 1}},
        )
        settings = site.settings
        by_period = defaultdict(list)
        for module in settings.modules:
            by_period[settings.sweep_period(module)].append(module)
        for period, modules in by_period.items():
            ahead = AlignedTrigger(period, lead_time(period))
            self._timer.add_job(self._prepare, ahead, [modules, period])
            self._timer.add_job(self._sweep, AlignedTrigger(period), [modules])
        self._timer.add_job(self._log_weather, AlignedTrigger(settings.schedule.weather_every))
        self._timer.add_job(self._track, AlignedTrigger(settings.schedule.track_every))
        self._timer.add_job(self._beat, AlignedTrigger(_PULSE_SECONDS))

    def start(self, gap_cause: str) -> None:
        """`gap_cause` is why the slots since the last were missed."""
        self.tend()
        self._log_weather()
        self._timer.start(paused=True)
        self.ledger.start(gap_cause)
        self._timer.resume()

    def tend(self) -> None:
        """Call several times a second: retries loads that are adrift, and follows the clock."""
        for name, station in self._site.stations.items():
            if station.is_adrift:
                self._workers[name].offer("recover", station.recover)
        offset = self._offset()
        if abs(offset - self._clock_offset) > _CLOCK_STEP_SECONDS:
            # After a step back, APScheduler would sleep until the old time came round.
            for job in self._timer.get_jobs():
                job.reschedule(job.trigger)
        self._clock_offset = offset

    def stall(self) -> str | None:
        """What has stopped advancing, if anything has. A dead instrument is no stall."""
        now, sessions = self._clock.monotonic(), self._site.sessions.values()
        if self._timer.running and now - self._pulse > _MISSED_PULSES * _PULSE_SECONDS:
            return "the scheduler"
        longest = max((session.driver.options.timeout for session in sessions), default=0)
        stuck_before = now - _STUCK_SECONDS - _STUCK_TIMEOUTS * longest
        for session in sessions:
            # A sweep may be long, so a load is judged by its progress instead.
            if session.name not in self._workers and self._is_stuck(session, stuck_before):
                return f"the bus of {session.name}"
        for name, worker in self._workers.items():
            since = worker.busy_since
            if since and max(since, self._site.stations[name].advanced_at) < stuck_before:
                return name
        since = self._weather.busy_since
        return "the weather log" if since and since < stuck_before else None

    def wind_down(self) -> bool:
        """Open no more slots. Gives whether the work in hand is done."""
        if self._timer.running:
            self._timer.shutdown()
        return all(worker.is_idle for worker in self._workers.values())

    def stop(self) -> None:
        """Returns when the work in hand is done; halt the site first to make that quick."""
        self.wind_down()
        for worker in (*self._workers.values(), self._weather, self._idle):
            worker.finish()
        self.ledger.close()

    def _is_stuck(self, session: Session[Instrument], stuck_before: float) -> bool:
        """One visit to an instrument may take a time-out for each of its sensors."""
        if (since := session.in_use_since) is None or since >= stuck_before:
            return False
        sensors = self._site.settings.sensors.values()
        count = sum(sensor.instrument == session.name for sensor in sensors)
        return since + count * session.driver.options.timeout < stuck_before

    def _offset(self) -> float:
        return self._clock.now() - self._clock.monotonic()

    def _beat(self) -> None:
        self._pulse = self._clock.monotonic()

    def _prepare(self, modules: list[str], period: float) -> None:
        slot_time = slot_number(self._clock.now() + lead_time(period), period) * period
        first_on = {self._site.settings.modules[name].load: name for name in reversed(modules)}
        for load, module in first_on.items():
            prepare = partial(self._site.stations[load].prepare, module, slot_time)
            self._workers[load].offer("prepare", prepare)

    def _sweep(self, modules: list[str]) -> None:
        for module in modules:
            if slot := self.ledger.open(module):
                load = self._site.settings.modules[module].load
                fill = partial(self._site.stations[load].fill, slot)
                if not self._workers[load].offer(("sweep", module), fill):
                    # Recorded after the slot in hand, so that a kill leaves no hole before it.
                    missed = replace(slot, cause=f"{load} was still busy with the slot before")
                    self._workers[load].queue(partial(self._site.record, missed))

    def _log_weather(self) -> None:
        self._weather.offer("weather", self._site.log_weather)
        self._idle.offer("roll call", partial(call_roll, self._site))

    def _track(self) -> None:
        for name, station in self._site.stations.items():
            if station.needs_tracking:
                self._workers[name].offer("track", station.track)
