"""Records from a store, with what its config and the user know of each module."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
from sqlite_utils import Database

from config.analysis import Analysis
from config.settings import Settings, Site
from daq.analysis.logbook import LogBook, log_book
from daq.analysis.preparing import prepare
from daq.analysis.record import Record, System
from processing.trends.filters import Filters
from processing.trends.planes import SingleAxis
from storage.queries.history import (
    StoreTables,
    Tables,
    load_history,
    load_slots,
    sensor_quantities,
    sensors_serving,
)
from storage.queries.latest import last_area
from storage.queries.selection import Selection, sites_in
from storage.store.configs import foresee
from storage.store.errors import StoreError
from storage.store.site_history import read_history
from storage.store.sources import Source, load_sources, stated

_STANDS_FOR = {x: x for x in ("temp_module", "temp_air", "wind_speed")} | {
    "temperature": "temp_module"
}


@dataclass(frozen=True)
class Request:
    """Which modules to analyse, and what to take in place of their config."""

    selection: Selection = field(default_factory=Selection)
    site: str | None = None
    settings: Settings | None = None
    """Stands in for the stored config of the site that it names."""
    system: System = field(default_factory=System)
    filters: Analysis = field(default_factory=Analysis)
    sensors: tuple[str, ...] = ()
    """Logged sensors that take the place of each module's own of their kind."""
    steady: bool = False
    """Whether tracked power is wanted rather than sweeps, where a module has both."""

    def sites(self, db: Database) -> list[str]:
        self.selection.check(db)
        stored = sites_in(db)
        if self.site is not None and self.site not in stored:
            has = ", ".join(stored) or "none"
            raise StoreError(f"the store has no site {self.site!r}; it has: {has}")
        return stored if self.site is None else [self.site]

    def settings_of(self, db: Database, site: str) -> Settings | None:
        """The config in force. One that is given serves a store's only site, whatever its name."""
        given = self.settings
        if given and given.site.name == site:
            return foresee(db, given, time.time(), seen=()).settings_in_stored_names()
        if given and sites_in(db) == [site]:
            return given
        return read_history(db, site, seen=()).settings()

    def clock_of(self, settings: Settings | None) -> Settings | None:
        """Settings in whose zone the selection's dates are read."""
        if self.system.timezone is None:
            return settings
        site = Site(name="any", latitude=0, longitude=0, timezone=self.system.timezone)
        return Settings(site=site, modules=settings.modules if settings else {})

    def system_of(self, settings: Settings | None, module: str) -> System:
        known: dict[str, object] = {}
        if settings:
            known |= settings.site.model_dump()
            if configured := settings.modules.get(module):
                known |= configured.model_dump() | configured.nameplate.model_dump()
                # A plane that the user gives takes the place of the config's tracker too.
                fixed = (self.system.tilt, self.system.azimuth) != (None, None)
                tracker = None if fixed else configured.tracker
                known["tracker"] = tracker and SingleAxis(**tracker.model_dump())
        unset = {name: known.get(name) for name, x in vars(self.system).items() if x is None}
        return replace(self.system, **unset)  # type: ignore[arg-type]

    def filters_of(self, settings: Settings | None) -> Filters:
        tables = [settings.analysis] if settings else []
        given: Mapping[str, object] = {
            name: tuple(value) if isinstance(value, list) else value
            for table in (*tables, self.filters)
            for name, value in table.model_dump(exclude_none=True).items()
        }
        return Filters(**given)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Subject:
    """A module to analyse, with all that is known of it but its rows."""

    site: str
    module: str
    sensors: dict[str, list[str]]
    clock: Settings | None
    system: System
    filters: Filters
    book: LogBook
    chosen: tuple[str, ...]
    lights: tuple[str, ...]
    steady: bool = False

    def record(self, tables: Tables) -> Record:
        # With no name here, the history can be freed as the record is made.
        record = prepare(
            load_history(
                tables,
                self.site,
                self.module,
                self.sensors,
                self.clock,
                self.chosen,
                self.lights,
                steady=self.steady,
            ),
            self.system,
            self.filters,
            self.book,
        )
        return replace(record, sensor=next(iter(self.sensors["poa_global"]), None))


def subjects(db: Database, request: Request) -> Iterator[Subject]:
    """By site and name."""
    for site in request.sites(db):
        settings = request.settings_of(db, site)
        clock, filters = request.clock_of(settings), request.filters_of(settings)
        lights = irradiance_sensors(db, site, settings)
        chosen = chosen_sensors(db, site, request.sensors, lights)
        sources = load_sources(db, site)
        for _, module in request.selection.modules_of(db, site):
            sensors = sensors_serving(db, site, module, clock) | chosen
            configured = settings.modules.get(module) if settings else None
            # Only the config says for sure whose readings the sweeps hold.
            own = (
                sensors["poa_global"][:1]
                if "poa_global" in chosen or (configured and configured.poa)
                else []
            )
            yield Subject(
                site,
                module,
                sensors,
                clock,
                _as_imported(request.system_of(settings, module), db, site, module, sources),
                filters,
                log_book(db, site, module, sensors, settings),
                tuple(chosen),
                tuple(name for name in lights if name not in own),
                request.steady,
            )


def _as_imported(
    system: System, db: Database, site: str, module: str, sources: Mapping[int, Source]
) -> System:
    """With the area and the bifaciality that imports state, where nothing else does."""
    area = system.area or stated(sources, module, "area")
    if sources and not area:
        area = last_area(db, site, module)
    if system.bifaciality is None:
        system = replace(system, bifaciality=stated(sources, module, "bifaciality"))
    return replace(system, area=area)


def subject_of(db: Database, request: Request, site: str, module: str) -> Subject:
    """Whether or not the request chooses this module."""
    selection = replace(request.selection, modules=(module,))
    for subject in subjects(db, replace(request, site=site, selection=selection)):
        return subject
    raise StoreError(f"site {site!r} has no module {module!r}")


def record_of(db: Database, request: Request, site: str, module: str) -> Record:
    subject = subject_of(db, request, site, module)
    return subject.record(StoreTables(db, site, request.selection.condition("time", subject.clock)))


def irradiance_sensors(db: Database, site: str, settings: Settings | None) -> list[str]:
    """The logged ones. A spare serves no module, so only its channel says what it measures."""
    configured = settings.sensors if settings else {}
    return [
        name
        for name, quantity in sensor_quantities(db, site).items()
        if quantity in ("poa_global", "irradiance")
        or (quantity is None and name in configured and "irradiance" in configured[name].channel)
    ]


def chosen_sensors(
    db: Database, site: str, names: Sequence[str], lights: Sequence[str]
) -> dict[str, list[str]]:
    """By the quantity that each stands for."""
    stored, found = sensor_quantities(db, site), dict[str, list[str]]()
    kinds = {name: _STANDS_FOR.get(quantity or "") for name, quantity in stored.items()}
    kinds |= dict.fromkeys(lights, "poa_global")
    for name in dict.fromkeys(names):
        if not (quantity := kinds.get(name)):
            has = ", ".join(each for each, kind in kinds.items() if kind) or "none"
            raise StoreError(
                f"site {site!r} has no log of irradiance, temperature or wind from a sensor "
                f"{name!r}; it has: {has}"
            )
        if quantity in found:
            raise StoreError(
                f"{found[quantity][0]!r} and {name!r} both give {quantity}: choose one"
            )
        found[quantity] = [name]
    return found


def records(db: Database, request: Request | None = None) -> Iterator[Record]:
    """Each module's record by site and name, read only when its turn comes."""
    request = request or Request()
    tables = None
    for subject in subjects(db, request):
        if tables is None or tables.site != subject.site:
            dates = request.selection.condition("time", subject.clock)
            tables = StoreTables(db, subject.site, dates)
        yield subject.record(tables)


def availability_slots(
    db: Database, record: Record, request: Request | None = None
) -> pd.DataFrame:
    """The schedule's slots, for `performance`."""
    request = request or Request()
    clock = request.clock_of(request.settings_of(db, record.site))
    return load_slots(db, record.site, record.module, request.selection.condition("time", clock))
