"""Stream a store as CSV that spreadsheets open safely and `ivdaq import` reads back."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np
from sqlite_utils import Database

from config.settings import Settings
from storage.queries.selection import Selection, newest_config, sites_in
from storage.store.sources import load_sources, serving

Row = Sequence[Any]

# A spreadsheet runs text that starts so as a formula; an apostrophe before it keeps it text.
_FORMULA = re.compile(r"'*[-=+@\t\r]")
_PAGE = 2000
_READINGS = "(SELECT unpack_readings(readings) FROM sweep WHERE uid = sweeps.id) AS readings"


def export(
    db: Database, what: str, out: TextIO, selection: Selection, settings: Settings | None = None
) -> int:
    """Write `what`, one of KINDS, and return the number of rows. `settings` give a site's zone."""
    selection.check(db)
    view, read = KINDS[what]
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(columns_of(db, view))
    count = 0
    for site in sites_in(db):
        own = settings if settings and settings.site.name == site else newest_config(db, site)[1]
        for row in read(db, site, selection, own):
            writer.writerow(row)
            count += 1
    return count


def columns_of(db: Database, view: str) -> list[str]:
    names = [row[1] for row in db.execute(f"PRAGMA table_info({view})") if row[1] != "step_ms"]
    if view == "sweeps":
        # Scripts count columns, so later ones go after it.
        names.insert(names.index("source") + 1, "readings")
    return names


def safe_row(row: Row) -> list[Any]:
    return [f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in row]


def _pages(db: Database, view: str, owner: str, values: Row, dates: str) -> Iterator[Row]:
    """A view's rows in time order, with no read left open while the output is slow to drain."""
    columns = "*"
    if view == "sweeps":
        columns = ", ".join(_READINGS if x == "readings" else x for x in columns_of(db, view))

    def fetch(what: str, *bounds: tuple[str, object], rest: str = "") -> list[Row]:
        # Of two bounds on one side, SQLite seeks by the first.
        where = " AND ".join([f"site = ? AND {owner} = ?", *(sql for sql, _ in bounds), dates])
        sql = f"SELECT {what} FROM {view} WHERE {where} {rest}"
        return db.conn.execute(sql, [*values, *(value for _, value in bounds)]).fetchall()

    if view in ("sweeps", "curves"):
        for uid in fetch("id", ("time IS ?", None)):
            yield from db.conn.execute(f"SELECT {columns} FROM {view} WHERE id = ?", uid).fetchall()
    after: tuple[str, object] = "+time IS NOT ?", None
    # A page ends between times, since several rows may share one.
    while ends := fetch("time", after, rest=f"ORDER BY time LIMIT 1 OFFSET {_PAGE}"):
        yield from fetch(columns, after, ("time <= ?", ends[0][0]), rest="ORDER BY time")
        after = "time > ?", ends[0][0]
    yield from fetch(columns, after, rest="ORDER BY time")


def _of_modules(view: str) -> "Reader":
    def read(db: Database, site: str, chosen: Selection, own: Settings | None) -> Iterator[Row]:
        dates = chosen.condition("time", own)
        for _, module in chosen.modules_of(db, site):
            yield from map(safe_row, _pages(db, view, "module", [site, module], dates))

    return read


def _points(db: Database, site: str, chosen: Selection, own: Settings | None) -> Iterator[Row]:
    for *sweep, v, i, _ in _of_modules("curves")(db, site, chosen, own):
        # As text of float32, so that 8.1 is not written 8.100000381469727.
        columns = (np.frombuffer(blob, "<f4").astype(str).tolist() for blob in (v, i))
        for point in zip(*columns, strict=True):
            yield (*sweep, *point)


def _weather(db: Database, site: str, chosen: Selection, own: Settings | None) -> Iterator[Row]:
    sources, used = load_sources(db, site), set()
    for _, module in chosen.modules_of(db, site):
        configured = own.modules[module].sensors if own and module in own.modules else {}
        for names in (*configured.values(), *serving(sources, module).values()):
            used.update(names)
    dates = chosen.condition("time", own)
    sensors = db.execute("SELECT name FROM sensor WHERE site = ? ORDER BY id", [site]).fetchall()
    for (sensor,) in sensors:
        if sensor in used or not chosen.modules:
            yield from map(safe_row, _pages(db, "weather", "sensor", [site, sensor], dates))


Reader = Callable[[Database, str, Selection, Settings | None], Iterator[Row]]
KINDS: dict[str, tuple[str, Reader]] = {
    "sweeps": ("sweeps", _of_modules("sweeps")),
    "points": ("curves", _points),
    "weather": ("weather", _weather),
    "power": ("power", _of_modules("power")),
}
