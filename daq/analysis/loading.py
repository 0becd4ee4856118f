"""Records from a store, with what its config and the user know of each module."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd
from sqlite_utils import Database

from config.analysis import Analysis
from config.settings import Settings, Site
from daq.analysis.preparing import prepare
from daq.analysis.record import Record, System
from processing.trends.filters import Filters
from storage.queries.history import StoreTables, Tables, load_history, load_slots, sensors_serving
from storage.queries.selection import Selection, newest_config, sites_in
from storage.store.errors import StoreError


@dataclass(frozen=True)
class Request:
    """Which modules to analyse, and what to take in place of their config."""

    selection: Selection = field(default_factory=Selection)
    site: str | None = None
    settings: Settings | None = None
    """Stands in for the stored config of the site that it names."""
    system: System = field(default_factory=System)
    filters: Analysis = field(default_factory=Analysis)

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
        if given and (given.site.name == site or sites_in(db) == [site]):
            return given
        return newest_config(db, site)[1]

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

    def record(self, tables: Tables) -> Record:
        # With no name here, the history can be freed as the record is made.
        return prepare(
            load_history(tables, self.site, self.module, self.sensors, self.clock),
            self.system,
            self.filters,
        )


def subjects(db: Database, request: Request) -> Iterator[Subject]:
    """By site and name."""
    for site in request.sites(db):
        settings = request.settings_of(db, site)
        clock, filters = request.clock_of(settings), request.filters_of(settings)
        for _, module in request.selection.modules_of(db, site):
            sensors = sensors_serving(db, site, module, clock)
            yield Subject(
                site, module, sensors, clock, request.system_of(settings, module), filters
            )


def records(db: Database, request: Request | None = None) -> Iterator[Record]:
    """Each module's record by site and name, read only when its turn comes."""
    request = request or Request()
    for subject in subjects(db, request):
        dates = request.selection.condition("time", subject.clock)
        yield subject.record(StoreTables(db, subject.site, dates))


def availability_slots(
    db: Database, record: Record, request: Request | None = None
) -> pd.DataFrame:
    """The schedule's slots, for `performance`."""
    request = request or Request()
    clock = request.clock_of(request.settings_of(db, record.site))
    return load_slots(db, record.site, record.module, request.selection.condition("time", clock))
