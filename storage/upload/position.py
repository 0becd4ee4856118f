"""How far each destination has got, and what still waits. Imports nothing heavy."""

import json
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from processing.sweep.timestamps import from_text

if TYPE_CHECKING:
    from sqlite_utils import Database

    from config.settings import Settings

Position = dict[str, int]
"""The last row id in each of LOGS."""

# The tables whose ids only grow, in the order in which they fill a batch.
LOGS = (
    "change",
    "config",
    "event",
    "note",
    "verdict",
    "sweep",
    "result",
    "slot",
    "reading",
    "operating_point",
)
_DATED = ("event", "sweep", "slot", "reading", "operating_point", "note", "config")


@dataclass(frozen=True)
class Backlog:
    records: int = 0
    """Rows of every kind that wait, including any that were replaced while they waited."""
    sweeps: int = 0
    last_success: float | None = None
    """When an upload last sent all there was, in Unix seconds."""
    age: float | None = None
    """Seconds that the oldest record has waited; None if none waits."""
    error: str | None = None
    """Why the last upload failed; None if it did not."""


def backlog(db: "Database", settings: "Settings", now: float | None = None) -> Backlog:
    """What waits for the site's destination, from a few look-ups by key. Empty without one."""
    if settings.upload is None:
        return Backlog()
    place, now = settings.upload.to, time.time() if now is None else now
    sql = "SELECT since, success, error FROM destination WHERE place = ?"
    since, success, error = next(iter(db.execute(sql, [place]).fetchall()), (None, None, None))
    done, end = position_of(db, place), end_of(db)
    waiting = {table: max(end[table] - done[table], 0) for table in LOGS}
    age = _age(db, done, since, now) if any(waiting.values()) else None
    last = from_text(success) if success else None
    return Backlog(sum(waiting.values()), waiting["sweep"], last, age, error)


def _age(db: "Database", done: Position, since: str | None, now: float) -> float:
    """Times in the future come from a wrong clock, and must not hide a growing backlog."""
    first = "SELECT time FROM {} WHERE id > ? ORDER BY id LIMIT 1"
    times = [x for t in _DATED for (x,) in db.execute(first.format(t), [done[t]]).fetchall()]
    oldest = min((x for x in map(from_text, filter(None, times)) if x <= now), default=None)
    # An imported or recomputed row bears an old time, but has not waited that long.
    known = (oldest, from_text(since) if since else None)
    return now - max((x for x in known if x is not None and x <= now), default=now)


def position_of(db: "Database", place: str) -> Position:
    rows = db.execute("SELECT position FROM destination WHERE place = ?", [place]).fetchall()
    return dict.fromkeys(LOGS, 0) | (json.loads(rows[0][0]) if rows else {})


def end_of(db: "Database") -> Position:
    """In one statement, so that every table is seen at the same moment."""
    ends = ", ".join(f"(SELECT max(coalesce(max(id), 0), 0) FROM {table})" for table in LOGS)
    return dict(zip(LOGS, db.execute(f"SELECT {ends}").fetchall()[0], strict=True))
