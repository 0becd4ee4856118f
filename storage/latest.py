"""The newest of everything in a store, found by index however large the store is."""

from typing import Any

from sqlite_utils import Database

from storage.times import from_text

Row = dict[str, Any]


def last_slots(db: Database, site: str) -> dict[str, float]:
    """When each module's last accounted slot began."""
    return {
        module: from_text(slot["time"]) + (slot["count"] - 1) * slot["period"]
        for module, slot in latest(db, "slots", "module", site).items()
    }


def latest(db: Database, view: str, owner: str, site: str) -> dict[str, Row]:
    """The newest row of a view for each module or sensor (the `owner`) of a site."""
    names = [name for (name,) in db.execute(f"SELECT name FROM {owner} WHERE site = ?", [site])]
    sql = f"SELECT * FROM {view} WHERE site = ? AND {owner} = ? ORDER BY time DESC LIMIT 1"
    return {name: row for name in names for row in db.query(sql, [site, name])}


def latest_event(db: Database, site: str, subject: str) -> Row | None:
    sql = "SELECT * FROM event WHERE site = ? AND subject = ? ORDER BY id DESC LIMIT 1"
    return next(db.query(sql, [site, subject]), None)
