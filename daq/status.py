"""The latest of everything at a site, from its store."""

import json
import sys
from dataclasses import dataclass

from config.loading import Config
from daq.control import holder_of, store_resource
from storage.database import open_for_reading
from storage.latest import Row, latest, latest_event


@dataclass(frozen=True)
class Status:
    site: str
    daemon: int | None
    """The process that controls the site, if one does."""
    last_run: Row | None
    sweeps: dict[str, Row]
    slots: dict[str, Row]
    power: dict[str, Row]
    sensors: dict[str, Row]
    instruments: dict[str, Row | None]


def status_of(config: Config) -> Status:
    site = config.settings.site.name
    with open_for_reading(config.store_path) as db:
        sweeps = latest(db, "sweeps", "module", site)
        for sweep in sweeps.values():
            del sweep["readings"]
            for column in ("flags", "flag_values", "calibrations"):
                sweep[column] = json.loads(sweep[column] or "{}")
        return Status(
            site=site,
            daemon=holder_of(store_resource(config)) if sys.platform == "linux" else None,
            last_run=latest_event(db, site, ""),
            sweeps=sweeps,
            slots=latest(db, "slots", "module", site),
            power=latest(db, "power", "module", site),
            sensors=latest(db, "weather", "sensor", site),
            instruments={
                name: latest_event(db, site, name) for name in config.settings.instruments
            },
        )
