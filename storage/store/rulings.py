"""Exclusions and verdicts on the clock, laid over the results of the sweeps that they concern.

Rulings travel, and each store applies them for itself. So it does not matter whether a sweep, its
result or a ruling arrives first, and no raw data is touched.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from sqlite_utils import Database

from processing.curve import is_usable
from processing.history.names import since
from storage.store.packed_columns import unpack_readings
from storage.store.result_rows import to_json
from storage.store.site_history import renamings_of
from storage.store.sources import load_sources, serving
from storage.store.verdicts import CLOCK_FLAG, MIXED, RIGHT, WRONG, Verdict, verdicts_of

EXCLUDED = "excluded"

_PAGE = 5000


class Exclusion(NamedTuple):
    """A period that is struck out, both ends included. With no names, for the whole site."""

    module: str | None
    sensor: str | None
    time: str
    until: str


class Rulings:
    """Those of one site that are in force."""

    def __init__(self, db: Database, site: str) -> None:
        sql = "SELECT module, sensor, time, until FROM exclusions WHERE site = ?"
        self.exclusions = [Exclusion(*row) for row in db.execute(sql, [site]).fetchall()]
        self._verdicts: dict[int | None, list[Verdict]] = defaultdict(list)
        for verdict in verdicts_of(db, site):
            self._verdicts[verdict.clock].append(verdict)
        by_sensor = any(each.sensor for each in self.exclusions)
        self._sources = load_sources(db, site) if by_sensor else {}
        self._renamings = renamings_of(db, site)
        self.have_been_given = _any_ruling(db)
        """Also if each has been taken back, since its marks may still have to go."""

    def is_misdated(self, clock: int | None, time: str, doubted: bool, power: bool = False) -> bool:
        """Of a measured record, which was or was not `doubted` when it was taken."""
        kinds = {each.kind for each in self._verdicts.get(clock, ()) if each.covers(clock, time)}
        return RIGHT not in kinds if doubted or (power and MIXED in kinds) else WRONG in kinds

    def excludes(
        self, time: str, module: str | None, sensors: Callable[[], Collection[str]] = tuple
    ) -> bool:
        """A sweep has a module and sensors, power only the one, and weather only the other."""
        return any(
            each.time <= time <= each.until
            and each.module in (None, module)
            and (each.sensor is None or each.sensor in sensors())
            for each in self.exclusions
        )

    def sensors_behind(
        self, module: str, readings: str, temp_sensor: str | None, is_imported: bool, as_of: str
    ) -> set[str]:
        """Those that gave a sweep its weather. Further temperature sensors only check the first."""
        read = {quantity: list(sensors) for quantity, sensors in json.loads(readings).items()}
        # Readings keep the names of their time, and so does a result until it is reprocessed.
        today = since(self._renamings, as_of).get("sensors", {})
        if temp_sensor in read.get("temp_module", ()):
            temp_sensor = today.get(temp_sensor or "", temp_sensor)
        read = {quantity: [today.get(x, x) for x in names] for quantity, names in read.items()}
        if is_imported:
            read = {x: names[:1] for x, names in serving(self._sources, module).items()} | read
        read["temp_module"] = [temp_sensor] if temp_sensor else []
        return {name for names in read.values() for name in names}


def marked(flags: Sequence[str], *, misdated: bool, excluded: bool) -> list[str]:
    """A result's flags, with these two as they are ruled."""
    ruled = {CLOCK_FLAG: misdated, EXCLUDED: excluded}
    kept = [name for name in flags if ruled.get(name, True)]
    return kept + [name for name, applies in ruled.items() if applies and name not in kept]


def restate(db: Database, sweeps: Iterable[int]) -> int:
    """Bring these rows of `sweep` under the rulings, inside a transaction. Gives how many changed.

    A result keeps its id, since it need not be uploaded again.
    """
    if not _any_ruling(db):
        return 0
    rows, changed = list(sweeps), 0
    rulings: dict[str, Rulings] = {}
    for start in range(0, len(rows), _PAGE):
        found = db.conn.execute(
            "SELECT s.id, m.site, m.name, s.time, s.clock, s.source, s.flags, s.readings, "
            "r.temp_sensor, r.flags, coalesce(s.as_of, s.time) "
            "FROM sweep s JOIN module m ON m.id = s.module JOIN result r ON r.sweep = s.id "
            "WHERE s.id IN (SELECT value FROM json_each(?)) AND s.time IS NOT NULL",
            [json.dumps(rows[start : start + _PAGE])],
        ).fetchall()
        changes = []
        for row, site, module, time, clock, source, raw, packed, probe, text, as_of in found:
            if site not in rulings:
                rulings[site] = Rulings(db, site)
            ruling, doubted = rulings[site], CLOCK_FLAG in raw
            misdated = doubted if source else ruling.is_misdated(clock, time, doubted)
            sensors = partial(_sensors, ruling, module, packed, probe, bool(source), as_of)
            excluded = ruling.excludes(time, module, sensors)
            if (misdated, excluded) != (f'"{CLOCK_FLAG}"' in text, f'"{EXCLUDED}"' in text):
                flags = marked(json.loads(text), misdated=misdated, excluded=excluded)
                changes.append((to_json(flags), is_usable(flags), row))
        db.conn.executemany("UPDATE result SET flags = ?, usable = ? WHERE sweep = ?", changes)
        changed += len(changes)
    return changed


def apply_note(db: Database, uid: str) -> int:
    """After a note is stored: if it is an exclusion or retracts one, restate what that covers."""
    sql = (
        "SELECT site, time, until FROM note "
        "WHERE kind = 'exclude' AND uid IN (:uid, (SELECT retracts FROM note WHERE uid = :uid))"
    )
    periods = db.execute(sql, {"uid": uid}).fetchall()
    return sum(restate(db, _sweeps(db, *period)) for period in periods)


def apply_verdict(db: Database, uid: str) -> int:
    """After a verdict is stored: restate what it covers."""
    sql = "SELECT site, clock, time, until FROM verdict WHERE uid = ?"
    ((site, clock, time, until),) = db.execute(sql, [uid]).fetchall()
    if clock is None:
        return restate(db, _sweeps(db, site, time, until))
    # A stretch's sweeps can lie a little outside its times, after small steps or a power cut.
    where = "time >= date(:time, '-1 day') AND clock = :clock"
    return restate(db, _sweeps(db, site, time, until, where, clock=clock))


def _any_ruling(db: Database) -> bool:
    sql = "SELECT 1 FROM verdict UNION ALL SELECT 1 FROM note WHERE kind = 'exclude' LIMIT 1"
    return bool(db.conn.execute(sql).fetchall())


def _sweeps(
    db: Database,
    site: str,
    time: str,
    until: str,
    where: str = "time BETWEEN :time AND :until",
    **more: object,
) -> list[int]:
    of_site = "module IN (SELECT id FROM module WHERE site = :site)"
    values = {"site": site, "time": time, "until": until, **more}
    rows = db.conn.execute(f"SELECT id FROM sweep WHERE {of_site} AND {where}", values)
    return sorted(row for (row,) in rows)


def _sensors(
    rulings: Rulings, module: str, packed: bytes, probe: str | None, is_imported: bool, as_of: str
) -> set[str]:
    return rulings.sensors_behind(module, unpack_readings(packed), probe, is_imported, as_of)
