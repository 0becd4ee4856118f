"""Read sensors. Each bus has one thread, so a dead bus delays no other."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from time import monotonic

from config.settings import Settings
from daq.measuring.clock import Clock
from daq.measuring.sampler import Observation, Sampler
from daq.measuring.stuck_sensors import StuckWatch
from drivers.errors import InstrumentError
from drivers.instrument import Measured, Sensor
from drivers.session import Session
from processing.sweep.calibration import calibrate
from storage.store.records import Reading

# How long a reader waits, in s, on the attempt to revive an instrument known to be down.
_REVIVAL_WAIT = 0.2


class Sensors:
    def __init__(
        self, settings: Settings, sessions: Mapping[str, Session[Sensor]], clock: Clock
    ) -> None:
        self.settings = settings
        self._sessions = sessions
        self._clock = clock
        links = {session.driver.link for session in sessions.values()}
        self._buses = {link: ThreadPoolExecutor(1, "bus") for link in links}
        self._latest_job: dict[str, Future[dict[str, Observation]]] = {}
        self._asked: dict[str, dict[str, float]] = {name: {} for name in sessions}
        """By instrument, when each of its sensors was last asked for, until it is read."""
        self._newest: dict[str, Observation] = {}
        self._stuck = StuckWatch()
        self._samplers: dict[tuple[str, float], Sampler] = {}

    def read(self, names: Iterable[str]) -> dict[str, Observation]:
        """A fresh observation of every sensor named. A failure is a fault, never an exception."""
        by_instrument = defaultdict(list)
        for name in dict.fromkeys(names):
            by_instrument[self.settings.sensors[name].instrument].append(name)
        # The healthy go first, so that on a shared bus they do not queue behind a time-out.
        order = sorted(by_instrument, key=lambda name: self._sessions[name].fault is not None)
        jobs = {name: self._submit(name, by_instrument[name]) for name in order}
        found = {}
        for instrument, (job, deadline) in jobs.items():
            if job and (observed := _result_by(job, deadline)):
                found.update(observed)
            else:
                # An attempt at revival stays queued, or one behind a dead unit would never come.
                if job and not self._sessions[instrument].fault:
                    job.cancel()
                fault = f"{instrument}: {self._sessions[instrument].fault or 'its bus is busy'}"
                missing = Observation(self._clock.monotonic(), None, fault)
                found.update(dict.fromkeys(by_instrument[instrument], missing))
        return found

    def sampler(self, name: str, period: float) -> Sampler:
        new = Sampler(lambda: self.read([name])[name], period, self._clock)
        return self._samplers.setdefault((name, period), new)

    def readings(self) -> list[Reading]:
        """Every sensor now, calibrated, as the weather log keeps it."""
        settings = self.settings
        observations = self.read(settings.sensors)
        to_unix = self._clock.now() - self._clock.monotonic()

        def reading(name: str, *, with_temperature: bool = True) -> Reading:
            at, raw, fault = observations[name]
            time, quantity, value = at + to_unix, settings.quantities.get(name), None
            if raw is not None and not fault:
                thermometer = with_temperature and settings.sensors[name].temperature
                own = reading(thermometer, with_temperature=False).value if thermometer else None
                value = calibrate(settings, name, quantity, time, raw, own)
            return Reading(settings.site.name, name, quantity, time, raw, value, fault)

        return [reading(name) for name in settings.sensors]

    def close(self) -> None:
        for bus in self._buses.values():
            bus.shutdown(cancel_futures=True)

    def _submit(
        self, instrument: str, names: list[str]
    ) -> tuple[Future[dict[str, Observation]] | None, float]:
        """The job, if there is a point in one, and the real time until which to wait for it."""
        session, latest = self._sessions[instrument], self._latest_job.get(instrument)
        if session.fault and latest and not latest.done():
            return None, 0.0
        bus = self._buses[session.driver.link]
        asked = self._clock.monotonic()
        self._asked[instrument].update(dict.fromkeys(names, asked))
        job = bus.submit(self._observe, session, names, asked)
        self._latest_job[instrument] = job
        patience = 2 + (2 + len(names)) * session.driver.options.timeout
        return job, monotonic() + (_REVIVAL_WAIT if session.fault else patience)

    def _observe(
        self, session: Session[Sensor], names: list[str], asked: float
    ) -> dict[str, Observation]:
        # Modules that share a sensor also share a reading that came in while they queued.
        if due := [name for name in names if self._is_due(name, asked)]:
            # And one visit to an instrument serves all who are queuing for it.
            waiting = self._asked[session.name]
            due += [x for x in list(waiting) if self._is_due(x, waiting.pop(x)) and x not in due]
            channels = {name: self.settings.sensors[name].channel for name in due}
            try:
                with session.use() as sensor:
                    read = sensor.read(sorted(set(channels.values())))
                    measured = {name: read[channel] for name, channel in channels.items()}
            except InstrumentError as error:
                measured = dict.fromkeys(due, Measured(None, str(error)))
            at = self._clock.monotonic()
            for name, (raw, fault) in measured.items():
                if raw is None:
                    fault = fault or "no reading"
                elif not fault:
                    fault = self._stuck.fault(self.settings, name, raw, at, self._clock.now())
                self._newest[name] = Observation(at, raw, fault)
        return {name: self._newest[name] for name in names}

    def _is_due(self, name: str, asked: float) -> bool:
        return name not in self._newest or self._newest[name].at <= asked


def _result_by(job: Future[dict[str, Observation]], deadline: float) -> dict[str, Observation]:
    try:
        return job.result(max(deadline - monotonic(), 0))
    except TimeoutError:
        return {}
