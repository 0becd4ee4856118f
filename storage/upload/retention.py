"""Drop old raw points, once they have been read back from the destination."""

import math
import time

from sqlite_utils import Database

from config.values import DAY
from processing.sweep.timestamps import to_text
from storage.store.database import transaction
from storage.upload.batch import decode
from storage.upload.errors import BadBatch, NewerBatch
from storage.upload.names import BatchName
from storage.upload.remote import Remote
from storage.upload.sent_batches import Books, Sent

_CURVES_A_TRANSACTION = 200
# SQLite has no queue for writers, so the daemon needs a moment to find the lock free.
_PAUSE_SECONDS = 0.02
# Imported points stay: a later import compares its own with them.
_MEASURED = (
    "SELECT s.id, s.uid, s.time FROM curve c JOIN sweep s ON s.id = c.sweep "
    "WHERE c.sweep > ? AND c.sweep <= ? AND s.source IS NULL"
)


def drop_old_points(books: Books, remote: Remote, keep: float, now: float) -> int:
    """Returns how many sweeps lost their points. A batch that fails the check becomes wanted."""
    db, limit = books.db, _limit(books.db, math.ceil(keep / DAY), now)
    if limit is None:
        return 0
    day, first_kept = limit
    dropped = done = 0
    while sent := books.next_in("sent", done):
        done, span = sent.row, (sent.span.after["sweep"], sent.span.upto["sweep"])
        if span[0] >= first_kept:
            continue
        held = db.execute(_MEASURED, span).fetchall()
        old = {uid: row for row, uid, taken in held if row < first_kept and (taken or "9") < day}
        gone = _drop_confirmed(books, remote, sent, old) if old else 0
        if gone == len(held):
            books.set_state(sent, "thinned")
        dropped += gone
    return dropped


def _limit(db: Database, days: int, now: float) -> tuple[str, int] | None:
    """The first day to keep and a sweep of it; None if the record is not yet that long.

    Days count only if something was measured on them, so a clock that leaps ahead adds one day,
    however far it leaps. And what is dropped must also have been stored before that sweep,
    so one that a slow clock has dated long ago stays.
    """
    newest = (
        "SELECT time, id FROM sweep WHERE id IN (SELECT (SELECT id FROM sweep WHERE "
        "module = m.id AND time < ? ORDER BY time DESC LIMIT 1) FROM module m) "
        "ORDER BY time DESC LIMIT 1"
    )
    day, rows = to_text(now), []
    for _ in range(days + 1):
        if not (found := db.execute(newest, [day]).fetchall()):
            return None
        day = found[0][0][:10]
        rows.append(found[0][1])
    return day, min(rows)


def _drop_confirmed(books: Books, remote: Remote, sent: Sent, old: dict[str, int]) -> int:
    name, db = BatchName.parse(sent.path), books.db
    assert name
    try:
        rows = decode(name, remote.read(sent.path)).rows
    except NewerBatch:
        return 0
    except BadBatch:
        books.set_state(sent, "wanted")
        return 0
    uids = {row["id"]: row["uid"] for row in rows["sweep"]}
    confirmed = [
        (old[uid], curve["v"], curve["i"], curve["step_ms"])
        for curve in rows["curve"]
        if (uid := uids[curve["sweep"]]) in old
    ]
    dropped = 0
    for start in range(0, len(confirmed), _CURVES_A_TRANSACTION):
        with transaction(db):
            dropped += db.conn.executemany(
                "DELETE FROM curve WHERE sweep = ? AND v = ? AND i = ? "
                "AND (SELECT unpack_steps(step_ms) FROM timing t WHERE t.sweep = curve.sweep) IS ?",
                confirmed[start : start + _CURVES_A_TRANSACTION],
            ).rowcount
        time.sleep(_PAUSE_SECONDS)
    return dropped
