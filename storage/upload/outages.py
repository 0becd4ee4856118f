"""Keep each slot accounted for once when a restored store reports an outage that never was.

Such a store lacks the slots since its backup, and records them as missed. What the site had
uploaded meanwhile says what really became of them.
"""

import math
import sqlite3
from collections.abc import Iterable

from processing.sweep.timestamps import from_text, to_text
from storage.store.records import NOT_RUNNING
from storage.upload.batch import Row

_INSERT = (
    "INSERT INTO slot (module, time, period, count, outcome, cause) "
    f"VALUES (?, ?, ?, ?, 'missed', '{NOT_RUNNING}')"
)
_RUNS = "SELECT id, time, period, count FROM slot"

Span = tuple[float, float]


def add_outage(db: sqlite3.Connection, slot: Row) -> None:
    """Store what no other row accounts for."""
    start, end = _span(slot["time"], slot["period"], slot["count"])
    module, first = slot["module"], slot["time"]
    others = db.execute(
        f"{_RUNS} WHERE module = ? AND time < ? ORDER BY time DESC LIMIT 1", [module, first]
    ).fetchall()
    others += db.execute(
        f"{_RUNS} WHERE module = ? AND time >= ? AND time < ? ORDER BY time",
        [module, first, to_text(end)],
    ).fetchall()
    _add_between(db, module, slot["period"], (start, end), (_span(*row[1:]) for row in others))


def cut_from_outages(db: sqlite3.Connection, slot: Row) -> None:
    """Make room for a row of any other kind."""
    taken = _span(slot["time"], slot["period"], slot["count"])
    latest = (
        f"{_RUNS} INDEXED BY slot_outages WHERE cause = '{NOT_RUNNING}' "
        "AND module = ? AND time < ? ORDER BY time DESC LIMIT 1"
    )
    before = to_text(taken[1])
    while found := db.execute(latest, [slot["module"], before]).fetchall():
        row, before, period, count = found[0]
        outage = _span(before, period, count)
        if outage[1] <= taken[0]:
            return
        db.execute("DELETE FROM slot WHERE id = ?", [row])
        _add_between(db, slot["module"], period, outage, [taken])


def _span(time: str, period: float, count: int) -> Span:
    """From the start of a run's first slot to just after the start of its last."""
    start = from_text(time)
    return start, round(start + (count - 1) * period + 0.001, 3)


def _add_between(
    db: sqlite3.Connection, module: int, period: float, outage: Span, taken: Iterable[Span]
) -> None:
    def slots_before(time: float) -> int:
        return max(math.ceil((min(time, outage[1]) - outage[0] - 0.0005) / period), 0)

    done = 0
    for start, end in (*taken, (outage[1], outage[1])):
        if (count := slots_before(start) - done) > 0:
            db.execute(_INSERT, [module, to_text(outage[0] + done * period), period, count])
        done = max(done, slots_before(end))
