"""The latest of everything at a site, from its store."""

from dataclasses import dataclass, field

from sqlite_utils import Database

from config.settings import Settings
from config.values import DAY
from daq.health.alarms import store_alarms
from daq.health.doubts import doubtful_settings
from daq.health.look import Alarms
from storage.queries.latest import Row, decoded, latest, latest_event
from storage.upload.position import Backlog, backlog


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
    warnings: list[str] = field(default_factory=list)
    """Settings that are probably slips."""
    unloaded: list[str] = field(default_factory=list)
    """The tables in which the file differs from what the daemon has loaded."""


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
        warnings=doubtful_settings(settings) if settings else [],
    )
