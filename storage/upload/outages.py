"""Keep each slot accounted for once when a restored store reports an outage that never was.

Such a store lacks the slots since its backup, and records them as missed. What the site had
uploaded meanwhile says what really became of them.
"""

import math
import sqlite3
from collections.abc import Iterable

from processing.sweep.timestamps import from_text, to_text
from storage.store.record_identity import IDENTITY
from storage.store.records import NOT_RUNNING
from storage.store.ruling_views import SLOT_COUNTS
from storage.upload.batch import Row

_INSERT = (
    "INSERT INTO slot (module, time, period, count, outcome, cause, clock, clock_before) "
    f"VALUES (:module, :time, :period, :count, 'missed', '{NOT_RUNNING}', :clock, :clock_before)"
)
_OF_MODULE = "JOIN module m ON m.id = t.module WHERE t.module = :module"
# A doubted clock may have gone back into an outage that was real.
_STANDS = f"t.doubted IS NULL AND {SLOT_COUNTS}"
_RUNS = f"SELECT time, period, count FROM slot t {_OF_MODULE} AND {_STANDS}"
_GIVEN = ", ".join(f":{x} AS {x}" for x in IDENTITY["slot"])

Span = tuple[float, float]


def add_outage(db: sqlite3.Connection, slot: Row) -> None:
    """Store what no other row accounts for."""
    start, end = _span(slot["time"], slot["period"], slot["count"])
    values = slot | {"end": to_text(end)}
    others = db.execute(f"{_RUNS} AND time < :time ORDER BY time DESC LIMIT 1", values).fetchall()
    others += db.execute(f"{_RUNS} AND time >= :time AND time < :end ORDER BY time", values)
    _add_between(db, slot, (start, end), (_span(*row) for row in others))


def cut_from_outages(db: sqlite3.Connection, slot: Row) -> None:
    """Make room for a row of any other kind."""
    taken = _span(slot["time"], slot["period"], slot["count"])
    latest = (
        "SELECT t.id, time, period, count, clock, clock_before FROM slot t INDEXED BY slot_outages "
        f"{_OF_MODULE} AND cause = '{NOT_RUNNING}' AND time < :before AND {SLOT_COUNTS} "
        "ORDER BY time DESC LIMIT 1"
    )
    before = to_text(taken[1])
    while found := db.execute(latest, {"module": slot["module"], "before": before}).fetchall():
        row, before, period, count, clock, clock_before = found[0]
        outage = _span(before, period, count)
        if outage[1] <= taken[0] or not _counts(db, slot):
            return
        db.execute("DELETE FROM slot WHERE id = ?", [row])
        like = slot | {"period": period, "clock": clock, "clock_before": clock_before}
        _add_between(db, like, outage, [taken])


def _counts(db: sqlite3.Connection, slot: Row) -> bool:
    """Whether its time is to be believed."""
    sql = f"SELECT 1 FROM (SELECT {_GIVEN}) t {_OF_MODULE} AND {_STANDS}"
    return bool(db.execute(sql, slot).fetchall())


def _span(time: str, period: float, count: int) -> Span:
    """From the start of a run's first slot to just after the start of its last."""
    start = from_text(time)
    return start, round(start + (count - 1) * period + 0.001, 3)


def _add_between(db: sqlite3.Connection, like: Row, outage: Span, taken: Iterable[Span]) -> None:
    period = like["period"]

    def slots_before(time: float) -> int:
        return max(math.ceil((min(time, outage[1]) - outage[0] - 0.0005) / period), 0)

    done = 0
    for start, end in (*taken, (outage[1], outage[1])):
        if (count := slots_before(start) - done) > 0:
            db.execute(_INSERT, like | {"time": to_text(outage[0] + done * period), "count": count})
        done = max(done, slots_before(end))
