"""Sweeps in time order, a page at a time, with bounded work however large the store is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlite_utils import Database

from storage.queries.latest import Row, decoded

# A page looks at about this many sweeps, however few of them pass its filters.
SCANNED = 40_000

Key = tuple[str, int]
"""A sweep's place in time order: its time, or "" if it has none, and its row."""


class Span(NamedTuple):
    """Stored times from `start` up to but not including `end`."""

    start: str = ""
    end: str = "~"


class Page(NamedTuple):
    sweeps: list[Row]
    after: str | None
    """The id after which the next page begins; None on the last."""


@dataclass(frozen=True)
class Listing:
    spans: Sequence[tuple[int, Span | None]]
    """Rows of `module`, each with its times; None stands for its undated sweeps."""
    flag: str | None = None
    usable: bool | None = None


def key_of(db: Database, uid: str) -> Key | None:
    sql = "SELECT coalesce(time, ''), id FROM sweep WHERE uid = ?"
    return next(iter(db.execute(sql, [uid]).fetchall()), None)


def sweep_row(db: Database, uid: str) -> Row | None:
    return next(map(decoded, list(db.query("SELECT * FROM sweeps WHERE id = ?", [uid]))), None)


def page_of(db: Database, listing: Listing, limit: int, after: Key = ("", 0)) -> Page:
    """Undated sweeps come first. A filtered page may be short, or empty, and not be the last."""
    filtered = listing.flag is not None or listing.usable is not None
    reach = max(SCANNED // (len(listing.spans) or 1), 1) if filtered else limit
    found: list[Key] = []
    edges: list[Key] = []
    for keys, values in _keys(listing, after):
        edges += db.execute(f"{keys} LIMIT 1 OFFSET {reach}", values).fetchall()
        found += db.execute(
            f"SELECT s.* FROM ({keys} LIMIT {reach + 1}) s CROSS JOIN result r ON r.sweep = s.id "
            "WHERE r.usable = coalesce(?, r.usable) AND coalesce(instr(r.flags, ?), 1) "
            f"ORDER BY 1, 2 LIMIT {limit + 1}",
            [*values, listing.usable, listing.flag and f'"{listing.flag}"'],
        ).fetchall()
    # Beyond the first edge, some module has sweeps that were not looked at.
    horizon = min(edges, default=None)
    found = sorted(key for key in found if horizon is None or key <= horizon)
    last = found[limit - 1] if len(found) > limit else horizon
    rows = (sweep_row(db, _uid(db, key) or "") for key in found[:limit])
    return Page([row for row in rows if row], last and _uid(db, last))


def beside(db: Database, uid: str) -> tuple[str | None, str | None]:
    """The ids of the module's sweeps before and after this one."""
    own = "FROM sweep s, sweep me WHERE me.uid = ? AND s.module = me.module"

    def nearest(sign: str, order: str) -> str | None:
        for where in (f"s.time IS me.time AND s.id {sign} me.id", f"s.time {sign} me.time"):
            sql = f"SELECT s.uid {own} AND {where} ORDER BY s.time {order}, s.id {order} LIMIT 1"
            if rows := db.execute(sql, [uid]).fetchall():
                return str(rows[0][0])
        return None

    return nearest("<", "DESC"), nearest(">", "ASC")


def last_undated(db: Database, site: str, module: str) -> Row | None:
    rows = db.execute(
        "SELECT uid FROM sweep WHERE module = (SELECT id FROM module WHERE site = ? AND name = ?) "
        "AND time IS NULL ORDER BY id DESC LIMIT 1",
        [site, module],
    ).fetchall()
    return sweep_row(db, rows[0][0]) if rows else None


def _keys(listing: Listing, after: Key) -> Iterator[tuple[str, list[object]]]:
    """For each span, a query that the index answers alone and in order."""
    select = "SELECT coalesce(time, '') AS moment, id FROM sweep WHERE module = ?"
    time, row = after
    for module, span in listing.spans:
        if span is not None:
            # One lower bound: of two, SQLite seeks by either.
            yield (
                f"{select} AND time >= ? AND time < ? AND (time != ? OR id > ?) ORDER BY time, id",
                [module, max(span.start, time), span.end, time, row],
            )
        elif not time:
            yield f"{select} AND time IS NULL AND id > ? ORDER BY id", [module, row]


def _uid(db: Database, key: Key) -> str | None:
    rows = db.execute("SELECT uid FROM sweep WHERE id = ?", [key[1]]).fetchall()
    return rows[0][0] if rows else None
