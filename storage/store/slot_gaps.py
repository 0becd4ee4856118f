"""The runs of missed slots that close the gaps in a module's account."""

from dataclasses import replace
from itertools import pairwise

from sqlite_utils import Database

from processing.sweep.timestamps import from_text, slot_number, to_text
from storage.store.records import OFF_AND_WRONG_CLOCK, WRONG_CLOCK, Slot
from storage.store.verdicts import WRONG, verdicts_of
from storage.store.writer import Writer

# Below any period, and above the rounding of a stored time.
_INSTANT = 0.002


def missed_between(like: Slot, after: float, period_then: float, until: float) -> Slot | None:
    """The slots that began after one time and by another, as a run with the rest of `like`.

    If the period has changed meanwhile, the longer one counts: it invents no slot, whenever
    the change was made.
    """
    period = max(like.period, period_then)
    first, last = slot_number(after, period) + 1, slot_number(until, period)
    count = last - first + 1
    return replace(like, time=first * period, period=period, count=count) if count > 0 else None


def fill_gaps(like: Slot, start: float, was_running: bool, writer: Writer) -> None:
    """Account for what a wrong clock has left open, from `start` to the time of `like`.

    The gap that holds `start` is filled from its beginning.
    """
    select = "SELECT time, period, count FROM slots WHERE site = ? AND module = ?"
    values = [like.site, like.module, to_text(start)]
    before = writer.db.execute(f"{select} AND time < ? ORDER BY time DESC LIMIT 1", values)
    runs = before.fetchall()
    is_first = not runs
    sql = f"{select} AND time >= ? AND time <= ? ORDER BY time"
    runs += writer.db.execute(sql, [*values, to_text(like.time)]).fetchall()
    spans = [(from_text(time), period, count) for time, period, count in runs]
    if is_first and (began := _first_true_time(writer.db, like)):
        spans.insert(0, (began - _INSTANT, like.period, 1))
    reached = float("-inf")
    ending = like.time + _INSTANT, like.period, 1
    for (time, period, count), (next_time, next_period, _) in pairwise([*spans, ending]):
        reached, until = max(reached, time + (count - 1) * period), next_time - _INSTANT
        off_until = reached if was_running or is_first else min(max(start, reached), until)
        for cause, first, last in (
            (OFF_AND_WRONG_CLOCK, reached, off_until),
            (WRONG_CLOCK, off_until, until),
        ):
            run = replace(like, cause=cause, period=next_period)
            if gap := missed_between(run, first, period, last):
                writer.add_slot(gap)


def _first_true_time(db: Database, like: Slot) -> float | None:
    """When a module's first slot really was, if a clock with a known error dated it."""
    rows = db.execute(
        "SELECT l.clock, l.time FROM slot l JOIN module m ON m.id = l.module "
        "WHERE m.site = ? AND m.name = ? AND l.clock_before IS NULL ORDER BY l.id LIMIT 1",
        [like.site, like.module],
    ).fetchall()
    for clock, time in rows:
        for each in verdicts_of(db, like.site):
            if each.kind == WRONG and each.error and each.covers(clock, time):
                return from_text(time) - each.error
    return None
