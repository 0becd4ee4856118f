"""A module's recent sweeps and slots, and the events of late. Each query reads few rows."""

import json
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlite_utils import Database

from processing.sweep.timestamps import from_text, to_text
from storage.queries.latest import ALARM_PREFIX
from storage.store.format_2 import LIGHT

# SQLite's own clock arithmetic spares Python from parsing every time.
_UNIX = "round((julianday(time) - 2440587.5) * 86400, 3)"
_PAGE = 12


class Brief(NamedTuple):
    """As much of a sweep as tells how its module is doing."""

    id: str
    time: float
    usable: bool
    flags: str
    """A JSON array."""
    flag_values: str | None
    poa_global: float | None
    """With what the back of a bifacial module adds."""
    temp_module: float | None
    temp_air: float | None
    i_sc: float | None
    v_oc: float | None
    i_mp: float | None
    v_mp: float | None
    resistance_series: float | None

    def has(self, flag: str) -> bool:
        return f'"{flag}"' in self.flags

    def measure(self, flag: str) -> tuple[float | None, float | None]:
        """A flag's value and threshold, where it has them."""
        found = json.loads(self.flag_values or "{}").get(flag) if self.has(flag) else None
        return (found[0], found[1]) if found else (None, None)


class SlotRun(NamedTuple):
    time: float
    period: float
    slots: int
    outcome: str
    cause: str | None


class Change(NamedTuple):
    time: float
    state: str
    detail: str


class Work(NamedTuple):
    """With neither a module nor a sensor, it is on the whole site."""

    kind: str
    module: str | None = None
    sensor: str | None = None


_READ_AS = {"time": _UNIX, "poa_global": LIGHT.replace("r.", "")}
_COLUMNS = ", ".join(_READ_AS.get(name, name) for name in Brief._fields)


class Recent:
    """One module's record. Times are Unix seconds; `after` is left out and `until` is not."""

    def __init__(self, db: Database, site: str, module: str) -> None:
        self._run, self._key = db.conn.execute, (site, module)

    def sweeps(self, after: float, until: float, most: int) -> Iterator[Brief]:
        """The newest first, read only as far as they are asked for."""
        before, page = to_text(until + 0.001), min(_PAGE, most)
        while most > 0:
            rows = self._sweeps("time > ? AND time < ?", to_text(after), before, "DESC", page)
            yield from rows
            if len(rows) < page:
                return
            before, most, page = to_text(rows[-1].time), most - page, min(4 * page, most - page)

    def usable(self, after: float, until: float, most: int, *, newest: bool = False) -> list[Brief]:
        """The first so many, or the last."""
        span = to_text(after), to_text(until)
        return self._sweeps("usable AND time > ? AND time <= ?", *span, "DESC" * newest, most)

    def highest_voltage(self, sweep: Brief) -> float | None:
        rows = self._run("SELECT v FROM curves WHERE id = ?", [sweep.id]).fetchall()
        return max(array("f", rows[0][0]), default=None) if rows else None

    def slots(self, after: float, until: float, most: int, outcome: str = "") -> list[SlotRun]:
        """The newest first."""
        # Spelt out, so that the index of missed slots serves.
        only = {"": "", "missed": "AND outcome = 'missed'"}[outcome]
        sql = (
            f"SELECT {_UNIX}, period, count, outcome, cause FROM slots WHERE site = ? AND "
            f"module = ? AND time > ? AND time <= ? {only} ORDER BY time DESC LIMIT ?"
        )
        values = (*self._key, to_text(after), to_text(until), most)
        return list(map(SlotRun._make, self._run(sql, values).fetchall()))

    def _sweeps(self, where: str, first: str, last: str, order: str, most: int) -> list[Brief]:
        sql = (
            f"SELECT {_COLUMNS} FROM sweeps WHERE site = ? AND module = ? AND {where} "
            f"ORDER BY time {order} LIMIT ?"
        )
        return list(map(Brief._make, self._run(sql, (*self._key, first, last, most)).fetchall()))


def changes(db: Database, site: str, subject: str, most: int) -> list[Change]:
    """The last events of an instrument, an alarm or the daemon, the newest first."""
    sql = "SELECT time, state, detail FROM event WHERE site = ? AND subject = ? ORDER BY id DESC"
    rows = db.conn.execute(f"{sql} LIMIT ?", [site, subject, most]).fetchall()
    return [Change(from_text(time), state, detail or "") for time, state, detail in rows]


def standing_alarms(db: Database, site: str) -> dict[str, Change]:
    """Each alarm that was raised and has not been cleared."""
    last = db.conn.execute(
        "SELECT subject, time, state, detail FROM event WHERE id IN (SELECT max(id) FROM event "
        "WHERE site = ? AND subject GLOB ? GROUP BY subject) AND state = 'raised'",
        [site, f"{ALARM_PREFIX}*"],
    ).fetchall()
    return {
        subject.removeprefix(ALARM_PREFIX): Change(from_text(time), state, detail)
        for subject, time, state, detail in last
    }


def faults_of(
    db: Database, site: str, sensor: str, until: float, most: int
) -> Sequence[tuple[float, str | None]]:
    """The time and the fault, if any, of a sensor's last readings, the newest first."""
    sql = f"SELECT {_UNIX}, fault FROM weather WHERE site = ? AND sensor = ? AND time <= ?"
    values = [site, sensor, to_text(until), most]
    return db.conn.execute(f"{sql} ORDER BY time DESC LIMIT ?", values).fetchall()


def value_at(db: Database, site: str, sensor: str, time: float) -> float | None:
    """A sensor's last logged value by a time."""
    sql = "SELECT value FROM weather WHERE site = ? AND sensor = ? AND time <= ? ORDER BY time DESC"
    rows = db.conn.execute(f"{sql} LIMIT 1", [site, sensor, to_text(time)]).fetchall()
    return rows[0][0] if rows else None


def work_done(db: Database, site: str, until: float) -> dict[Work, float]:
    """When each kind of work was last done. A new specimen is a swap, whether noted or not."""
    rows = db.conn.execute(
        "SELECT kind, module, sensor, max(time) FROM (SELECT site, kind, module, sensor, time FROM "
        "notes UNION ALL SELECT site, 'swap', module, NULL, since FROM specimens) "
        "WHERE site = ? AND time <= ? GROUP BY 1, 2, 3",
        [site, to_text(until)],
    ).fetchall()
    return {Work(*what): from_text(time) for *what, time in rows}


def configured(db: Database, site: str) -> tuple[float, list[str]] | None:
    """When the settings last changed in the store, and the modules that they have."""
    sql = (
        "SELECT time, (SELECT json_group_array(key) FROM json_each(settings, '$.modules')) "
        "FROM config WHERE site = ? ORDER BY id DESC LIMIT 1"
    )
    rows = db.conn.execute(sql, [site]).fetchall()
    return (from_text(rows[0][0]), json.loads(rows[0][1])) if rows else None
