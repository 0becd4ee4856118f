"""Work out where a wrong clock dated records of format 1, which name no stretch of clock.

The evidence is the order in which slots were written, the gaps that were recorded between them,
and what was doubted at the time. What it leaves ambiguous is left as it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sqlite_utils import Database

from processing.sweep.timestamps import from_text, to_text
from storage.store.records import GAP_CAUSES, JUMPED, NOT_RUNNING, WRONG_CLOCK
from storage.store.verdicts import (
    CLOCK_FAULT,
    CLOCK_FLAG,
    EARLIEST,
    LONGEST_JUMP,
    MIXED,
    PHANTOM,
    RIGHT,
    TOLERANCE,
    WRONG,
    Verdict,
)

# The weather log begins before a run's first slot, and ends after its last.
_MARGIN = 30.0
# The watchdog ends a stall sooner.
_LONGEST_STALL = 900.0
# After a longer run, a jump is likelier a suspended computer than a time server's first answer.
_LONGEST_WAIT_FOR_A_SERVER = 7 * 86_400.0
# If more lies in the future than this, it is likelier that the present clock is slow.
_LONGEST_FUTURE = 7 * 86_400.0

_OF_SITE = "IN (SELECT id FROM {} WHERE site = :site) AND clock IS NULL"
_DATED = (
    ("sweep", "module", f"instr(flags, '{CLOCK_FLAG}') > 0"),
    ("reading", "sensor", f"fault IS '{CLOCK_FAULT}'"),
)


class Episode(NamedTuple):
    """A time for which the clock was wrong, and the true times between which it leaves gaps."""

    verdicts: list[Verdict]
    start: float = 0.0
    end: float = 0.0
    was_running: bool = True


@dataclass
class _Run:
    """Slots that were written one after another, with no jump between them."""

    first: float
    last: float
    period: float

    @property
    def slack(self) -> float:
        return TOLERANCE + self.period

    @property
    def span(self) -> tuple[float, float]:
        return self.first - self.period - _MARGIN, self.last + max(self.period, _MARGIN)


class Misdating:
    def __init__(self, db: Database, site: str, now: float) -> None:
        self._db, self._site, self._now = db, site, now
        self._jumps = self._gaps(JUMPED)

    def episodes(self) -> list[Episode]:
        found = list(self._by_order()) if self._is_in_order() else []
        wrong = [x for each in found for x in each.verdicts if x.kind == WRONG]
        found += self._dated_in_the_future(wrong)
        return found

    def _by_order(self) -> Iterator[Episode]:
        believed: list[_Run] = []
        for run in self._runs():
            trusted = believed[-1].last if believed else run.first
            is_behind = run.first < trusted - run.slack
            if is_behind and (ahead := self._runs_ahead(believed, run)):
                del believed[-len(ahead) :]
                yield self._set_back(believed, ahead, run)
            elif is_behind or run.first < EARLIEST or run.first > trusted + LONGEST_JUMP:
                has_caught_up = is_behind and run.last > trusted
                doubted = _Run(run.first, trusted if has_caught_up else run.last, run.period)
                if self._was_doubted(run):
                    is_alone = not any(
                        x.first <= doubted.last and run.first <= x.last for x in believed
                    )
                    is_settled = run.first < EARLIEST or self._has_returned(believed)
                    kind = WRONG if is_alone and is_settled else MIXED
                    yield Episode([self._verdict(kind, *doubted.span)])
                    if not has_caught_up:
                        continue
                    run.first = trusted
            believed.append(run)
        yield from self._set_forward()

    def _runs_ahead(self, believed: list[_Run], run: _Run) -> list[_Run]:
        """The last of the believed runs, if they were wrong and this earlier one is right."""
        latest = believed[-1].last
        if not EARLIEST <= run.first <= self._now + TOLERANCE or self._has_returned(believed):
            return []
        step, place = latest - run.first, len(believed) - 1
        while place and believed[place].first - believed[place - 1].last < step - 2 * run.slack:
            place -= 1
        first = believed[place].first
        fits_in_the_gap = run.first < first - run.slack
        if place and any(abs(end - first) <= run.slack for _, end in self._jumps):
            cancels = abs(first - believed[place - 1].last - step) <= 2 * run.slack
            return believed[place:] if fits_in_the_gap or cancels else []
        # A slow boot would look the same, but a step while the daemon runs is a time server's.
        was_stepped = self._was_doubted(run) and not self._was_restart(run)
        if latest > self._now + TOLERANCE:
            is_proven = was_stepped or latest - first <= _LONGEST_FUTURE
        else:
            is_proven = was_stepped and (place > 0 or run.last >= latest)
        return believed[place:] if fits_in_the_gap and is_proven else []

    def _set_back(self, believed: list[_Run], ahead: list[_Run], run: _Run) -> Episode:
        """The clock was ahead, and what followed its correction was doubted."""
        start, end = ahead[0].span[0], ahead[-1].span[1]
        error = ahead[-1].last + run.period - run.first
        verdicts = [self._verdict(WRONG, start, end, error), self._verdict(RIGHT, run.span[0], end)]
        jumped = [x for x in self._jumps if abs(x[1] - ahead[0].first) <= run.slack]
        if believed:
            cause = JUMPED if jumped else NOT_RUNNING
            verdicts.append(self._verdict(PHANTOM, believed[-1].last, start, cause=cause))
        self._jumps = [x for x in self._jumps if x not in jumped]
        return Episode(verdicts, min(ahead[0].first - error, run.first), end, bool(jumped))

    def _set_forward(self) -> Iterator[Episode]:
        """A run began with a slow clock, which was then stepped."""
        for start, end in self._jumps:
            began = self._start_before(start)
            if began is None or start - began > _LONGEST_WAIT_FOR_A_SERVER:
                continue
            # Or it is the clock after the jump that was wrong.
            if end > self._now + TOLERANCE or self._bounds(start, end, doubted=True):
                continue
            # Until it had caught up with the run before, it shared its times with right records.
            began = max(began, *(self._bounds(began, start, doubted=True) or [began]))
            verdicts = [
                self._verdict(WRONG, began, start, start - end),
                self._verdict(PHANTOM, start, end, cause=JUMPED),
            ]
            yield Episode(verdicts, began + end - start, end, was_running=False)

    def _dated_in_the_future(self, known: list[Verdict]) -> Iterator[Episode]:
        """A clock that was ahead between two slots, or for a sweep by hand, left no other trace."""
        limit = self._now + TOLERANCE
        future = self._bounds(limit, None, doubted=False)
        if not future or any(each.covers(None, to_text(future[0])) for each in known):
            return
        has_returned = any(start >= limit for start, _ in self._gaps(WRONG_CLOCK, 0.0))
        if has_returned or future[1] - future[0] > _LONGEST_FUTURE:
            return
        past = self._bounds(EARLIEST, limit, doubted=False)
        if since := self._bounds(past[1] if past else EARLIEST, limit, doubted=True):
            start, end = future[0] - _MARGIN, future[1] + _MARGIN
            right = self._verdict(RIGHT, since[0], since[1] + _MARGIN)
            yield Episode([self._verdict(WRONG, start, end), right], since[0], since[1])

    def _runs(self) -> list[_Run]:
        """Of format 1, and the first trusted sweep's slot that followed them."""
        rows = self._db.conn.execute(
            "SELECT time, period, clock FROM slot NOT INDEXED "
            "WHERE module IN (SELECT id FROM module WHERE site = ?) "
            "AND (clock IS NULL "
            "OR (SELECT NOT instr(flags, ?) FROM result WHERE sweep = slot.sweep)) "
            f"AND coalesce(cause, '') NOT IN ({', '.join('?' * len(GAP_CAUSES))}) ORDER BY id",
            [self._site, CLOCK_FLAG, *GAP_CAUSES],
        )
        runs: list[_Run] = []
        for text, period, clock in rows:
            time = from_text(text)
            if runs and abs(time - runs[-1].last) <= TOLERANCE + max(period, runs[-1].period):
                runs[-1].last, runs[-1].period = max(runs[-1].last, time), period
            else:
                runs.append(_Run(time, time, period))
            if clock is not None:
                rows.close()
                break
        return runs

    def _gaps(self, cause: str, longer_than: float = _LONGEST_STALL) -> list[tuple[float, float]]:
        """From the first missed slot to the next that was not. Those of several modules are one."""
        rows = self._db.execute(
            f"SELECT time, count * period FROM slot WHERE module {_OF_SITE.format('module')} "
            "AND outcome = 'missed' AND cause = :cause AND count * period > :least ORDER BY time",
            {"site": self._site, "cause": cause, "least": longer_than},
        )
        gaps: list[tuple[float, float]] = []
        for text, length in rows.fetchall():
            start = from_text(text)
            if gaps and start < gaps[-1][1]:
                gaps[-1] = gaps[-1][0], min(gaps[-1][1], start + length)
            else:
                gaps.append((start, start + length))
        return gaps

    def _has_returned(self, believed: list[_Run]) -> bool:
        """Whether the clock was later set to go on from the last of these runs."""
        gaps = self._gaps(WRONG_CLOCK, 0.0)
        return any(0 < start - x.last <= x.slack for x in believed[-1:] for start, _ in gaps)

    def _was_restart(self, run: _Run) -> bool:
        return (self._start_before(run.first) or 0.0) >= run.first - run.slack

    def _was_doubted(self, run: _Run) -> bool:
        return bool(self._bounds(run.first, run.first + run.slack, doubted=True))

    def _bounds(self, start: float, end: float | None, *, doubted: bool) -> tuple[float, ...]:
        """The first and last time of the measurements in a period that were doubted, or not."""
        values = {"site": self._site, "start": to_text(start), "end": to_text(end) if end else "~"}
        times = [
            from_text(time)
            for table, owner, mark in _DATED
            for time in self._db.execute(
                f"SELECT min(time), max(time) FROM {table} WHERE {owner} {_OF_SITE.format(owner)} "
                f"AND time >= :start AND time < :end AND source IS NULL AND ({mark}) = {doubted}",
                values,
            ).fetchall()[0]
            if time
        ]
        return (min(times), max(times)) if times else ()

    def _start_before(self, time: float) -> float | None:
        sql = "SELECT max(time) FROM event WHERE site = ? AND subject = '' AND state = 'started'"
        found = self._db.execute(f"{sql} AND time <= ?", [self._site, to_text(time)]).fetchall()
        return from_text(found[0][0]) if found[0][0] else None

    def _is_in_order(self) -> bool:
        """A collected store holds slots in the order in which their batches were merged."""
        sql = "SELECT number FROM collected WHERE site = ? ORDER BY rowid"
        numbers = [number for (number,) in self._db.execute(sql, [self._site]).fetchall()]
        return numbers == sorted(numbers)

    def _verdict(
        self,
        kind: str,
        start: float,
        end: float,
        error: float | None = None,
        cause: str | None = None,
    ) -> Verdict:
        return Verdict.of_format_1(self._site, kind, start, end, error, cause=cause)
