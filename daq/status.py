"""The latest of everything at a site, from its store and, if it runs, its daemon."""

import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace

from sqlite_utils import Database

from config.loading import Config
from config.settings import Settings
from config.values import DAY
from daq.control import ControlError, ask, holder_of, store_resource
from daq.health import Alarms, disk_alarms, store_alarms
from storage.database import open_for_reading
from storage.latest import Row, decoded, latest, latest_event
from storage.upload.position import Backlog, backlog

_ANSWER_SECONDS = 3.0


@dataclass(frozen=True)
class Status:
    site: str
    alarms: Alarms
    daemon: int | None
    """The process that controls the site, if one does."""
    last_run: Row | None
    sweeps: dict[str, Row]
    slots: dict[str, Row]
    power: dict[str, Row]
    sensors: dict[str, Row]
    instruments: dict[str, Row | None]
    upload: Backlog | None


def status_of(config: Config) -> Status:
    settings = config.settings
    daemon = holder_of(store_resource(config)) if sys.platform == "linux" else None
    alarms = disk_alarms(config)
    if daemon:
        # A command that is not the daemon may hold the site, and has no alarms to give.
        with suppress(ControlError):
            alarms |= ask(store_resource(config), {"do": "state"}, _ANSWER_SECONDS)["alarms"]
    with open_for_reading(config.store_path) as db:
        stored = stored_status(db, settings.site.name, settings, time.time())
    return replace(stored, alarms=alarms | stored.alarms, daemon=daemon)


def stored_status(db: Database, site: str, settings: Settings | None, now: float) -> Status:
    """What the store alone says. With no settings nothing is expected, so nothing is an alarm."""

    def newest(view: str, owner: str = "module") -> dict[str, Row]:
        """Rows from a clock that once ran years ahead are not the latest."""
        return latest(db, view, owner, site) | latest(db, view, owner, site, now + DAY)

    instruments = settings.instruments if settings else {}
    return Status(
        site=site,
        alarms=store_alarms(db, settings, now) if settings else {},
        daemon=None,
        last_run=latest_event(db, site, ""),
        sweeps={module: decoded(sweep) for module, sweep in newest("sweeps").items()},
        slots=newest("slots"),
        power=newest("power"),
        sensors=newest("weather", "sensor"),
        instruments={name: latest_event(db, site, name) for name in instruments},
        upload=backlog(db, settings, now) if settings and settings.upload else None,
    )
