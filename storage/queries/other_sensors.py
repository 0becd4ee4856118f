"""The logged sensors that no sweep carries by itself, such as those of humidity and rain."""

from sqlite_utils import Database

from processing.sweep.timestamps import from_text, to_text
from storage.queries.paging import Span
from storage.queries.time_ranges import Log

_IN_SWEEPS = ("poa_global", "poa_rear", "temp_module", "temp_air", "wind_speed", "temp_poa")
_NEAR_SECONDS = 900
_MOST_SHOWN = 20


def logged_sensors(db: Database, site: str) -> dict[str, str | None]:
    """Each one's quantity, those that no sweep carries first."""
    rows = db.execute("SELECT name, quantity FROM sensor WHERE site = ? ORDER BY id", [site])
    return dict(sorted(rows.fetchall(), key=lambda row: row[1] in _IN_SWEEPS))


def others_at(db: Database, site: str, time: str | None) -> list[tuple[str, float]]:
    """Each one's good reading nearest to a time, if it has one within a quarter of an hour."""
    if time is None:
        return []
    at, found = from_text(time), []
    near = Span(to_text(at - _NEAR_SECONDS), to_text(at + _NEAR_SECONDS))
    for name, quantity in list(logged_sensors(db, site).items())[:_MOST_SHOWN]:
        if quantity not in _IN_SWEEPS:
            rows = Log(db, "weather", site, name).select("time, value", near, "AND value NOT NULL")
            if rows:
                found.append((name, min(rows, key=lambda row: abs(from_text(row[0]) - at))[1]))
    return found
