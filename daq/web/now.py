"""How each site stands now: for the first page, `/api/status` and `/metrics`."""

import shutil
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sqlite_utils import Database

from config.calibration import in_force
from config.loading import Config
from config.settings import Settings, Storage
from daq.daemon.site_status import status_of
from daq.daemon.store_identity import is_in_service
from daq.health.alarms import store_alarms
from daq.health.status import Status, stored_status
from daq.web.store import Site
from processing.sweep.sun import sun_elevation
from processing.sweep.timestamps import from_text, slot_number, to_text
from storage.queries.latest import Row, raised_alarms
from storage.queries.paging import last_undated

State = Literal["measuring", "stopped", "collected", "imported"]

_COLLECTED = "SELECT 1 FROM collected WHERE site = ? LIMIT 1"
_GRACE_SECONDS = 15.0
# Batches come by hand or by another program where a site has no [upload] table.
_USUAL_LAG = 86_400.0


class Due(NamedTuple):
    name: str
    due: date
    overdue: bool
    certificate: str | None


@dataclass(frozen=True)
class Now:
    site: Site
    time: float
    state: State
    status: Status
    disk_free: int
    """Bytes, on the disk that holds this store."""

    @property
    def is_night(self) -> bool:
        """Not while the site is still sweeping, as it does under `ivdaq simulate`."""
        if any(slot["outcome"] == "swept" for slot in self.status.slots.values()):
            return False
        place = self.site.settings.site if self.site.settings else None
        return place is not None and sun_elevation(self.time, place.latitude, place.longitude) < 0

    @property
    def next_sweeps(self) -> dict[str, float]:
        """When each module's next slot begins; nothing unless the daemon runs."""
        settings = self.site.settings
        if settings is None or self.state != "measuring":
            return {}
        periods = {name: settings.sweep_period(name) for name in settings.modules}
        return {name: (slot_number(self.time, x) + 1) * x for name, x in periods.items()}

    @property
    def calibrations(self) -> list[Due]:
        """The entries in force that have a due date, the soonest first."""
        settings, found = self.site.settings, []
        for name, history in settings.calibrations.items() if settings else ():
            entry = settings and in_force(history, self.time, settings.zone)
            if settings and entry and entry.due:
                overdue = entry.is_overdue(self.time, settings.zone)
                found.append(Due(name, entry.due.date(), overdue, entry.certificate))
        return sorted(found, key=lambda each: each.due)

    @property
    def sensors(self) -> dict[str, Row | None]:
        """With None for one that is configured and has never been read."""
        configured = self.site.settings.sensors if self.site.settings else {}
        return dict.fromkeys(configured) | self.status.sensors

    def is_fresh(self, reading: Row) -> bool:
        settings = self.site.settings
        if settings is None:
            return False
        lag = _lag(settings) if self.state == "collected" else 0
        patience = 2 * settings.schedule.weather_every + _GRACE_SECONDS + lag
        return abs(self.time - from_text(reading["time"])) <= patience

    def as_json(self) -> dict[str, Any]:
        """The object of `ivdaq status --json`, and what the page shows beside it."""
        return asdict(self.status) | {
            "state": self.state,
            "timezone": str(self.site.zone),
            "next_sweeps": {name: to_text(time) for name, time in self.next_sweeps.items()},
            "disk_free": self.disk_free,
            "calibrations": [each._asdict() for each in self.calibrations],
        }


def now_at(db: Database, path: Path, site: Site, time: float) -> Now:
    settings = site.settings
    state: State
    if settings is None or not settings.modules:
        state, status = "imported", stored_status(db, site.name, None, time)
    # A controller may have rebuilt its own store from its uploads.
    elif not site.is_here and db.execute(_COLLECTED, [site.name]).fetchall():
        state, status = "collected", _from_afar(db, settings, time)
    else:
        # Wherever the config says that its store is, this is the one that is shown.
        here = settings.model_copy(update={"storage": Storage(path=str(path.absolute()))})
        status = status_of(Config(path, here), is_copy=not (site.is_here or is_in_service(path)))
        unloaded = [table for table in status.unloaded if site.is_here and table != "storage"]
        status = replace(status, unloaded=unloaded)
        state = "measuring" if status.daemon else "stopped"
    undated = {x: last_undated(db, site.name, x) for x in site.modules if x not in status.sweeps}
    sweeps = status.sweeps | {name: sweep for name, sweep in undated.items() if sweep}
    return Now(site, time, state, replace(status, sweeps=sweeps), shutil.disk_usage(path).free)


def _from_afar(db: Database, settings: Settings, time: float) -> Status:
    """The site's daemon, disk and backlog are elsewhere, and its newest rows still on their way."""
    name, unsent = settings.site.name, settings.model_copy(update={"upload": None})
    alarms = raised_alarms(db, name) | store_alarms(db, unsent, time, _lag(settings))
    return replace(stored_status(db, name, unsent, time), alarms=alarms)


def _lag(settings: Settings) -> float:
    return 2 * settings.upload.every if settings.upload else _USUAL_LAG
