"""One look at a site: what all the checks share."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from sqlite_utils import Database

from config.settings import Settings
from processing.sweep.sun import sun_elevation
from storage.queries.recent import Change, Recent, Work, changes, standing_alarms, work_done

Alarms = dict[str, str]
"""A sentence for each alarm, by a name that stays the same while it lasts."""

GRACE_SECONDS = 15.0
DAYLIGHT = 5.0
"""The sun's elevation, in degrees, above which a module is expected to give data."""
_NAMED = 4


@dataclass(frozen=True)
class Look:
    db: Database
    settings: Settings
    now: float

    @property
    def site(self) -> str:
        return self.settings.site.name

    @property
    def until(self) -> float:
        """Rows stamped later than this, by a clock that ran ahead, say nothing about now."""
        return self.now + GRACE_SECONDS

    @cached_property
    def raised(self) -> dict[str, Change]:
        """The alarms that the daemon has announced. They stand until the record says otherwise."""
        return standing_alarms(self.db, self.site)

    @cached_property
    def work(self) -> dict[Work, float]:
        return work_done(self.db, self.site, self.until)

    def noted(self, module: str | None, *kinds: str) -> float:
        """When such work was last noted on a module or the whole site; 0 if it never was."""
        return max(self.work.get(Work(kind, on), 0.0) for kind in kinds for on in (module, None))

    def renewed(self, sensors: Sequence[str]) -> float:
        """When a swap or a repair of one of these was last noted; 0 if it never was."""
        noted = (Work(kind, sensor=name) for kind in ("swap", "repair") for name in sensors)
        return max((self.work.get(work, 0.0) for work in noted), default=0.0)

    def record_of(self, module: str) -> Recent:
        return Recent(self.db, self.site, module)

    def changes(self, subject: str, most: int) -> list[Change]:
        return changes(self.db, self.site, subject, most)

    def sun(self, time: float) -> float:
        return sun_elevation(time, self.settings.site.latitude, self.settings.site.longitude)

    def when(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self.settings.zone):%Y-%m-%d %H:%M %Z}"

    def name_for(self, kind: str, members: Sequence[str]) -> str:
        """One name for an alarm on several things: that under which it is raised, or the first."""
        names = [f"{kind}:{member}" for member in members]
        return next((name for name in names if name in self.raised), names[0])


def listed(names: Sequence[str]) -> str:
    """Such as "m1, m2 and m3", or "m1, m2, m3 and 97 more"."""
    if len(names) > _NAMED:
        names = [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
