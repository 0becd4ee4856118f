"""The latest of everything at a site, from its store and, if it runs, its daemon."""

import json
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

from config.loading import Config
from daq.control import ControlError, ask, holder_of, store_resource
from daq.health import Alarms, disk_alarms, store_alarms
from storage.database import open_for_reading
from storage.latest import Row, latest, latest_event
from storage.upload.position import Backlog, backlog

_DAY = 86_400.0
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
    settings, site, now = config.settings, config.settings.site.name, time.time()
    daemon = holder_of(store_resource(config)) if sys.platform == "linux" else None
    alarms = disk_alarms(config)
    if daemon:
        # A command that is not the daemon may hold the site, and has no alarms to give.
        with suppress(ControlError):
            alarms |= ask(store_resource(config), {"do": "state"}, _ANSWER_SECONDS)["alarms"]
    with open_for_reading(config.store_path) as db:

        def newest(view: str, owner: str = "module") -> dict[str, Row]:
            """Rows from a clock that once ran years ahead are not the latest."""
            return latest(db, view, owner, site) | latest(db, view, owner, site, now + _DAY)

        sweeps = newest("sweeps")
        for sweep in sweeps.values():
            del sweep["readings"]
            for column in ("flags", "flag_values", "calibrations"):
                sweep[column] = json.loads(sweep[column] or "{}")
        return Status(
            site=site,
            alarms=alarms | store_alarms(db, settings, now),
            daemon=daemon,
            last_run=latest_event(db, site, ""),
            sweeps=sweeps,
            slots=newest("slots"),
            power=newest("power"),
            sensors=newest("weather", "sensor"),
            instruments={name: latest_event(db, site, name) for name in settings.instruments},
            upload=backlog(db, settings, now) if settings.upload else None,
        )
