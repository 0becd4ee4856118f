"""A site's hardware, put together from its settings."""

import logging
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from config.settings import Settings
from daq.measuring.clock import Clock
from daq.measuring.clock_guard import ClockGuard, TrustedClock
from daq.measuring.fault_log import FaultLog
from daq.measuring.multiplexer import Branch, Multiplexer
from daq.measuring.posts import Posts
from daq.measuring.records import Record
from daq.measuring.sensors import Sensors
from daq.measuring.station import Station
from drivers.catalogue import build
from drivers.errors import InstrumentError, Refused
from drivers.instrument import Instrument, Sensor, Switch
from drivers.load import Tracer
from drivers.session import Session
from drivers.transports.link import Links
from storage.store.records import Event

log = logging.getLogger(__name__)

STOPPED = "ivdaq was stopped"
_SAFE_ATTEMPTS = 3

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Site:
    """Touches no instrument until it is asked to."""

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        record: Callable[[Record], None] = lambda record: None,
        visa: object = None,
        guard: ClockGuard | None = None,
        faults: FaultLog | None = None,
        posts: Posts | None = None,
    ) -> None:
        """`visa` is a pyvisa resource manager to use instead of pyvisa-py's."""
        self.settings, self.clock, self._record = settings, clock, record
        self.guard = guard or TrustedClock(clock)
        self.halted: str | None = None
        self._faults = faults or FaultLog(clock)
        self._links = Links(clock, visa)
        self.sessions: dict[str, Session[Instrument]] = {
            name: Session(name, build(instrument, self._links), self._report)
            for name, instrument in settings.instruments.items()
        }
        if posts:
            posts.call_roll()
            for name, session in self.sessions.items():
                session.objection = partial(posts.admit, settings, name)
        self.sensors = Sensors(settings, self._sessions_of(Sensor), clock)
        self.stations = {
            name: Station(
                settings,
                session,
                self._multiplexer(name),
                self.sensors,
                clock,
                self.guard,
                self.record,
            )
            for name, session in self._sessions_of(Tracer).items()
        }

    def record(self, record: Record) -> None:
        self._record(self.guard.stamped(record))

    def station_of(self, module: str) -> Station:
        return self.stations[self.settings.modules[module].load]

    def log_weather(self) -> None:
        if readings := self.sensors.readings():
            self.record(readings)

    def can_adopt(self, settings: Settings) -> bool:
        """Whether these settings leave the wiring and the schedule as they are."""
        return _fixtures(settings) == _fixtures(self.settings)

    def adopt(self, settings: Settings) -> None:
        """Take up new calibrations, thresholds and the like, from each load's next sweep."""
        self.settings = self.sensors.settings = settings
        for station in self.stations.values():
            station.settings = settings

    @property
    def responses(self) -> dict[str, str]:
        """What is known of each load's response, for `recall`."""
        return {name: x for name, each in self.stations.items() if (x := each.responses.latest)}

    def recall(self, responses: Mapping[str, str]) -> None:
        """Take up the loads' responses from an earlier run, so that they need not be measured."""
        for name, station in self.stations.items():
            station.responses.latest = responses.get(name)

    def halt(self, reason: str | None) -> None:
        """Drop any sweep under way and take no more; None lets them go on."""
        self.halted = reason
        for station in self.stations.values():
            station.halted = reason

    def make_safe(self, loads: Iterable[str] | None = None) -> dict[str, str | None]:
        """Make these loads safe, or all. Gives, for each, why that could not be confirmed."""
        names = list(self.stations if loads is None else loads)
        return dict(zip(names, at_once(self._make_safe, names), strict=True))

    def close(self) -> None:
        self.sensors.close()
        self._links.close()

    def _make_safe(self, load: str) -> str | None:
        fault = None
        for attempt in range(_SAFE_ATTEMPTS):
            self.clock.sleep(0.2 * attempt)
            try:
                self.stations[load].make_safe()
            except (InstrumentError, Refused) as error:
                fault = str(error).removeprefix(f"{load}: ")
            else:
                return None
        return fault

    def _sessions_of(self, kind: type) -> dict[str, Session[Any]]:
        return {name: s for name, s in self.sessions.items() if isinstance(s.driver, kind)}

    def _multiplexer(self, load: str) -> Multiplexer:
        switches = self._sessions_of(Switch)
        modules = {name: self.settings.modules[name] for name in self.settings.modules_on(load)}
        branches = {
            name: Branch(switches[module.switch], module.relay)
            for name, module in modules.items()
            if module.switch
        }
        return Multiplexer(branches, self.clock)

    def _report(self, instrument: str, up: bool, detail: str) -> None:
        key = ("instrument", instrument)
        if not up:
            self._faults.fault(key, f"{instrument} is down: {detail}")
        elif not self._faults.recovered(key, f"{instrument} is up: {detail}"):
            log.info("%s is up: %s", instrument, detail)
        site, now = self.settings.site.name, self.clock.now()
        self.record(Event(site, now, instrument, "up" if up else "down", detail))


def _fixtures(settings: Settings) -> object:
    return (
        {name: instrument.table() for name, instrument in settings.instruments.items()},
        {name: (sensor.instrument, sensor.channel) for name, sensor in settings.sensors.items()},
        {name: (m.load, m.switch, m.relay, m.sweep_every) for name, m in settings.modules.items()},
        settings.schedule.model_dump(exclude={"min_irradiance"}),
    )


def at_once(work: Callable[[Item], Outcome], items: list[Item]) -> list[Outcome]:
    """Work on every item at the same time, so that one dead instrument delays no other."""
    with ThreadPoolExecutor(max(len(items), 1)) as pool:
        return list(pool.map(work, items))
