"""`as_of`: a time that never runs backwards, by which a site's history keeps its order.

A config and a change of unit each move it on. A row that is dated before the latest of them carries
it, and for any other row its own time serves. So it costs nothing while the clock is right.
"""

from sqlite_utils import Database

from config.values import DAY
from processing.sweep.timestamps import from_text, to_text

# Rows further ahead than this were dated by a wrong clock, unless this one is from before ivdaq.
_FURTHEST_AHEAD, _EARLIEST = 366 * DAY, "2026"
_NEWEST_ROWS = """
SELECT max((SELECT max(time) FROM sweep WHERE module = m.id AND time < :limit))
FROM module m WHERE site = :site UNION ALL
SELECT max((SELECT max(time) FROM reading WHERE sensor = s.id AND time < :limit))
FROM sensor s WHERE site = :site UNION ALL
SELECT max(coalesce(as_of, time)) FROM config WHERE site = :site
"""


def present(db: Database, site: str) -> str | None:
    """That of the site's latest change."""
    rows = db.execute("SELECT value FROM meta WHERE key = ?", [f"as of {site}"]).fetchall()
    return rows[0][0] if rows else None


def following(db: Database, site: str, now: float) -> str:
    """For a change that is made `now`: later than every change and row so far."""
    limit = to_text(now + _FURTHEST_AHEAD) if to_text(now) > _EARLIEST else "~"
    times = [x for (x,) in db.execute(_NEWEST_ROWS, {"site": site, "limit": limit}).fetchall()]
    return to_text(max([now, *(from_text(x) + 0.001 for x in (*times, present(db, site)) if x)]))


def move_on(db: Database, site: str, now: float) -> str:
    as_of = following(db, site, now)
    db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", [f"as of {site}", as_of])
    return as_of
