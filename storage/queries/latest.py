"""The newest of everything in a store, found by index however large the store is."""

import json
from typing import Any

from sqlite_utils import Database

from processing.sweep.timestamps import from_text, to_text
from storage.store.ruling_views import READING_IS_MISDATED
from storage.store.verdicts import CLOCK_FLAG

Row = dict[str, Any]

ALARM_PREFIX = "alarm:"


def latest(
    db: Database, view: str, owner: str, site: str, until: float | None = None
) -> dict[str, Row]:
    """The newest row of a view for each module or sensor (the `owner`) of a site."""
    names = [name for (name,) in db.execute(f"SELECT name FROM {owner} WHERE site = ?", [site])]
    sql = (
        f"SELECT * FROM {view} WHERE site = ? AND {owner} = ? AND time <= ? "
        "ORDER BY time DESC LIMIT 1"
    )
    limit = "9" if until is None else to_text(until)
    return {name: row for name in names for row in list(db.query(sql, [site, name, limit]))}


def decoded(sweep: Row) -> Row:
    """A row of `sweeps` with its JSON read."""
    read = {x: json.loads(sweep[x] or "{}") for x in ("flags", "flag_values", "calibrations")}
    return sweep | read


def last_area(db: Database, site: str, module: str) -> float | None:
    """In m², as the module's newest sweep has it."""
    sql = "SELECT area FROM sweeps WHERE site = ? AND module = ? ORDER BY time DESC LIMIT 1"
    return next((area for (area,) in db.execute(sql, [site, module]).fetchall()), None)


def latest_event(db: Database, site: str, subject: str, state: str = "%") -> Row | None:
    sql = "SELECT * FROM event WHERE site = ? AND subject = ? AND state LIKE ? ORDER BY id DESC"
    return next(iter(list(db.query(f"{sql} LIMIT 1", [site, subject, state]))), None)


def raised_alarms(db: Database, site: str) -> dict[str, str]:
    """The message of each alarm that was raised and has not been cleared."""
    last = db.execute(
        "SELECT subject, state, detail, max(id) FROM event WHERE site = ? AND subject GLOB ? "
        "GROUP BY subject",
        [site, f"{ALARM_PREFIX}*"],
    ).fetchall()
    return {name.removeprefix(ALARM_PREFIX): text for name, now, text, _ in last if now == "raised"}


def last_trusted_time(db: Database, site: str) -> float | None:
    """The latest time that the site's own clock gave while it was believed."""
    # The last one written, not the greatest, so that `--trust-clock` outlasts a restart; and the
    # greatest of each kind, since reprocessing writes old readings anew.
    queries = (
        "SELECT time FROM reading t CROSS JOIN sensor s ON s.id = t.sensor WHERE s.site = :site "
        f"AND t.source IS NULL AND NOT {READING_IS_MISDATED} ORDER BY t.id DESC LIMIT 1",
        "SELECT time FROM sweep s CROSS JOIN result r ON r.sweep = s.id WHERE s.source IS NULL "
        "AND +s.module IN (SELECT id FROM module WHERE site = :site) "
        "AND NOT instr(r.flags, :flag) ORDER BY s.id DESC LIMIT 1",
    )
    values = {"site": site, "flag": CLOCK_FLAG}
    times = [time for sql in queries for (time,) in db.execute(sql, values).fetchall() if time]
    return from_text(max(times)) if times else None
