"""Verdicts on the clock that dated a site's records. docs/clock.md says how they are reached.

A time cannot say whether a record is misdated, since a wrong clock shows times that a right one
shows too. So each record names the stretch of clock that dated it, and a verdict is on a stretch.
Records of format 1 name none, and a verdict on them goes by their times.
"""

import hashlib
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime

from sqlite_utils import Database

from processing.sweep.timestamps import to_text

EARLIEST = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
"""No true time is earlier than this program."""
TOLERANCE = 300.0
"""Seconds by which a clock may be off and count as right. The sun moves about a degree in them."""
LONGEST_JUMP = 366 * 86_400.0
"""A controller without a clock battery rightly jumps by the length of a power cut."""

CLOCK_FAULT = "clock untrusted"
"""The fault of a weather or power row whose time is not to be believed."""
CLOCK_FLAG = "clock_untrusted"

WRONG = "wrong"
RIGHT = "right"
"""Clears what was marked while the clock was in doubt."""
MIXED = "mixed"
"""In format 1, a doubted clock went over times that a right one had: power cannot be told apart."""
PHANTOM = "phantom"
"""In format 1, the missed slots of this `cause` never were."""
WITHDRAWN = "withdrawn"
OVERRULED = "overruled"
"""A user takes back a wrong one. Measurements count again; the slots stay as they were booked."""

_UNITS = ((86_400.0, "days"), (3600.0, "h"), (60.0, "min"))


@dataclass(frozen=True)
class Verdict:
    """Its times are as the clock in question showed them."""

    id: str
    site: str
    kind: str
    clock: int | None
    time: str
    until: str
    error: float | None = None
    """Seconds by which the clock was ahead, if that is known."""
    module: str | None = None
    cause: str | None = None
    replaces: str | None = None

    @classmethod
    def of_format_1(
        cls,
        site: str,
        kind: str,
        start: float,
        end: float,
        error: float | None = None,
        module: str | None = None,
        cause: str | None = None,
    ) -> "Verdict":
        """Its id is the same in every store that reaches it."""
        times = to_text(start), to_text(end)
        uid = hashlib.sha256(repr((site, kind, times, module, cause)).encode()).hexdigest()[:24]
        return cls(uid, site, kind, None, *times, error, module, cause)

    @property
    def number(self) -> int:
        """Stands for the clock in the slots that are written to go with a verdict on format 1."""
        return int(self.id[:7], 16)

    def overruled(self) -> "Verdict":
        uid = hashlib.sha256(self.id.encode()).hexdigest()[:24]
        return replace(
            self, id=uid, kind=OVERRULED if self.kind == WRONG else WITHDRAWN, replaces=self.id
        )

    def covers(self, clock: int | None, time: str) -> bool:
        return clock == self.clock and (clock is not None or self.time <= time < self.until)

    @property
    def sentence(self) -> str:
        period = f"from {self.time[:19]}Z to {self.until[:19]}Z"
        if self.kind == PHANTOM:
            return f"the missed slots of {self.module or 'every module'} {period} were invented"
        if self.kind in (WRONG, MIXED):
            wrong = "wrong" if self.error is None else offset_text(self.error)
            return f"the clock was {wrong} {period}: what it dated is marked"
        if self.kind == RIGHT:
            return f"the clock was right where it was doubted {period}: those marks are cleared"
        return f"the verdict on the clock {period} is withdrawn"

    def insert(self, db: Database) -> bool:
        """Whether it is new."""
        sql = (
            "INSERT INTO verdict (uid, site, kind, clock, time, until, error, module, cause, "
            "replaces) VALUES (?,?,?,?,?,?,?,?,?,?) ON CONFLICT (uid) DO NOTHING"
        )
        return bool(db.conn.execute(sql, astuple(self)).rowcount)


def verdicts_of(db: Database, site: str | None = None) -> list[Verdict]:
    """Those in force, oldest first."""
    sql = (
        "SELECT id, site, kind, clock, time, until, error, module, cause FROM verdicts "
        "WHERE site = coalesce(?, site) ORDER BY time, id"
    )
    return [Verdict(*row) for row in db.execute(sql, [site]).fetchall()]


def offset_text(seconds: float, ways: tuple[str, str] = ("ahead", "behind")) -> str:
    """As in "30.0 days ahead"."""
    size, unit = next((each for each in _UNITS if abs(seconds) >= 2 * each[0]), (1.0, "s"))
    return f"{abs(seconds) / size:,.1f} {unit} {ways[0] if seconds > 0 else ways[1]}"
