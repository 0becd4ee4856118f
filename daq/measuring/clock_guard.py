"""Follow the time of day: doubt it when it is evidently wrong, and judge it once it is right."""

import logging
import secrets
import threading
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

from sqlite_utils import Database

from daq.measuring.clock import Clock
from daq.measuring.records import Measurement, Record
from daq.measuring.stretches import (
    Finding,
    Stretch,
    by_believed_clock,
    by_right_clock,
    since_last_agreement,
)
from processing.sweep.raw import Power
from processing.sweep.timestamps import to_text
from storage.store.memos import read_memo, write_memo
from storage.store.records import Event, Reading
from storage.store.verdicts import (
    CLOCK_FAULT,
    EARLIEST,
    LONGEST_JUMP,
    TOLERANCE,
    WRONG,
    Verdict,
    offset_text,
)
from storage.store.writer import Writer

log = logging.getLogger(__name__)

_TOPIC = "clock"
_WAYS = ("forward", "back")

# A time server's ordinary corrections are smaller than this, in s.
_SLACK = 5.0
# Above a leap second.
_SMALLEST_STEP = 2.0
# A time server may announce itself a moment before it steps the clock.
_CONFIRMING_SECONDS = 1.0
_REMEMBERED = 50
# No record is handed on later than this after it was dated.
_LATEST_RECORD = 3600.0


class Moment(NamedTuple):
    time: float
    clock: int | None
    """The stretch that gave the time."""
    doubt: str | None


class Lapse(NamedTuple):
    """A verdict has changed which slots count, from this true time on."""

    start: float
    was_running: bool
    """Whether ivdaq ran just before it."""


class ClockGuard:
    """A synchronised clock is believed. Any other is measured against the last trusted time."""

    def __init__(self, clock: Clock, trusted: float | None = None, *, recent: bool = True) -> None:
        """Unless `recent`, the trusted time may lie any way back, as a demo's does."""
        self.lapses: list[Lapse] = []
        self._clock, self._recent = clock, recent
        self._lock = threading.RLock()
        self._trusted, self._trusted_at = trusted, clock.monotonic()
        self._site = ""
        self._record: Callable[[Record], None] = lambda record: None
        self._stretches: list[Stretch] = []
        self._remembered: tuple[object, float] | None = None
        self._is_running = self._has_believed = self._is_vouched = self._has_judged = False
        self._synchronised_since: float | None = None
        self._objection: str | None = None

    def resume(
        self, site: str, stretches: Iterable[Stretch], record: Callable[[Record], None]
    ) -> None:
        """Go on from an earlier run's stretches, and store steps and verdicts through `record`."""
        self._site, self._record = site, record
        self._stretches = list(stretches)
        if self._stretches and (latest := self._stretches[-1]).believed:
            latest.last = max(latest.last, self._trusted or 0.0)

    def vouch(self) -> None:
        """Take the operator's word for the time, as that of a time server."""
        self._is_vouched = True

    def doubt(self) -> str | None:
        """Why the clock is not to be believed now, if it is not."""
        return self.moment().doubt

    def moment(self) -> Moment:
        with self._lock:
            now, offset, synchronised = self._read()
            stretch = self._follow(now, offset)
            self._hear(stretch, synchronised)
            doubt = self._doubt(stretch, synchronised)
            if doubt:
                stretch.doubted = True
            else:
                self._trusted, self._trusted_at, self._recent = now, self._clock.monotonic(), True
                if not stretch.believed:
                    self._pass(by_believed_clock(self._stretches))
                stretch.believed = self._has_believed = True
            self._is_running = True
            self._remember()
            return Moment(now, stretch.id, doubt)

    def at_least(self) -> float:
        """The earliest that the true time can be."""
        return (self._trusted or EARLIEST) + self._clock.monotonic() - self._trusted_at

    def stamped(self, record: Record) -> Record:
        """A measurement, with the stretch that dated it and any doubt of the clock."""
        if isinstance(record, Measurement):
            sweep = record.sweep
            clock, _ = self._origin((sweep.time or 0.0) + (sweep.duration or 0.0))
            return record._replace(sweep=replace(sweep, clock=clock))
        if isinstance(record, Power):
            clock, fault = self._origin(record.time + (record.duration or 0.0))
            return replace(record, clock=clock, fault=fault)
        if isinstance(record, list) and record:
            clock, fault = self._origin(record[0].time)
            readings: list[Reading] = record
            return [replace(each, clock=clock, fault=each.fault or fault) for each in readings]
        return record

    def _origin(self, time: float) -> tuple[int | None, str | None]:
        """The stretch that has lately shown this time, which a step may since have ended."""
        with self._lock:
            now, present = self.moment(), self._stretches[-1]
            uptime = now.time - present.offset
            lately = [
                each
                for each in reversed(self._stretches)
                if each.boot == present.boot and uptime - each.last + each.offset < _LATEST_RECORD
            ]
            origin = min(lately, key=lambda each: round(abs(uptime + each.offset - time) / _SLACK))
            is_doubted = bool(now.doubt) if origin is present else not origin.believed
            return origin.id, CLOCK_FAULT if is_doubted else None

    def _read(self) -> tuple[float, float, bool]:
        """The time, its offset from the time since boot, and whether it is synchronised."""
        clock = self._clock
        while True:
            # Asked on both sides, so that a step in between lends no clock another's standing.
            before, synchronised = clock.uptime(), clock.is_synchronised()
            now = clock.now()
            synchronised = synchronised and clock.is_synchronised()
            if clock.uptime() - before < _SMALLEST_STEP / 2:
                return now, now - before, synchronised

    def _follow(self, now: float, offset: float) -> Stretch:
        """The stretch that holds this reading, begun if need be."""
        boot = self._clock.boot()
        latest = self._stretches[-1] if self._stretches else None
        step = offset - latest.offset if latest and latest.boot == boot else None
        if step is not None and abs(step) >= _SMALLEST_STEP:
            when = "" if self._is_running else " while ivdaq was not running"
            detail = f"the clock stepped by {step:+.1f} s ({offset_text(step, _WAYS)}){when}"
            log.warning("%s", detail)
            self._record(Event(self._site, now, _TOPIC, "stepped", detail))
        if latest and step is not None and abs(step) <= TOLERANCE:
            latest.offset, latest.last = offset, now
            return latest
        new = Stretch(secrets.randbits(31), boot, offset, now, now, self._is_running)
        self._stretches = [*self._stretches[-_REMEMBERED:], new]
        self._synchronised_since, self._has_judged, self._objection = None, False, None
        if returned := since_last_agreement(self._stretches):
            new.confirmed, self._trusted = returned[0].confirmed, None
            self._pass((each, WRONG) for each in returned if not each.agrees_with(new))
        elif self._is_running and any(x.confirmed and x.boot == boot for x in self._stretches):
            self._objection = (
                f"the clock has stepped {offset_text(step or 0.0, _WAYS)}, and no time server "
                "confirms it: set it right or, if it is, run ivdaq once with --trust-clock"
            )
        return new

    def _hear(self, stretch: Stretch, synchronised: bool) -> None:
        """Judge every stretch by this one, once a time server or the operator vouches for it."""
        vouched, self._is_vouched = self._is_vouched, False
        if not (synchronised or vouched) or stretch.last < EARLIEST:
            self._synchronised_since = None
            return
        if self._synchronised_since is None:
            self._synchronised_since = self._clock.monotonic()
        stretch.vouched |= vouched
        if (
            synchronised
            and self._clock.monotonic() - self._synchronised_since >= _CONFIRMING_SECONDS
        ):
            stretch.confirmed = True
        if not self._has_judged:
            self._has_judged = synchronised
            # Twice, since a verdict falls with the stretch that gave it.
            for _ in range(2):
                self._pass(by_right_clock(self._stretches))
        for each in self._stretches:
            each.confirmed |= stretch.confirmed and each.agrees_with(stretch)

    def _doubt(self, stretch: Stretch, synchronised: bool) -> str | None:
        now, expected = stretch.last, self.at_least()
        if now < EARLIEST:
            return f"the clock is before {to_text(EARLIEST)[:4]}"
        if synchronised or stretch.confirmed or stretch.vouched or self._trusted is None:
            self._objection = None
            return None
        if now < self._trusted - _SLACK:
            return f"the clock is behind {to_text(self._trusted)}, which has already passed"
        # Was it wrong before the step, or is it now? Catching up does not tell.
        if self._has_believed and now < expected - TOLERANCE:
            return (
                f"the clock was set back by {(expected - now) / 60:,.0f} min, and no time "
                "server confirms it: set it right or, if it is, restart ivdaq"
            )
        if self._recent and now > expected + LONGEST_JUMP:
            return f"the clock has jumped over a year past {to_text(self._trusted)}"
        return self._objection

    def _pass(self, findings: Iterable[Finding]) -> None:
        right = self._stretches[-1]
        for stretch, kind in list(findings):
            if not stretch.needs(kind, self._stretches):
                continue
            error = stretch.error_by(right)
            verdict = Verdict(
                secrets.token_hex(12),
                self._site,
                kind,
                stretch.id,
                to_text(stretch.first),
                to_text(stretch.last),
                None if error is None else round(error, 1),
                replaces=stretch.verdict_id,
            )
            stretch.verdict, stretch.verdict_id, stretch.judge = kind, verdict.id, right.id
            log.warning("%s", verdict.sentence)
            self._record(partial(Writer.add_verdict, verdict=verdict))
            start = right.first if error is None else stretch.first - error
            self.lapses.append(Lapse(start, error is None or stretch.began_running))

    def _remember(self) -> None:
        latest = self._stretches[-1]
        # Not at every reading: the store's newest rows say how long the last stretch went on.
        standing = [
            (x.id, x.confirmed, x.vouched, x.believed, x.doubted, x.verdict_id)
            for x in self._stretches
        ]
        known = self._remembered
        if not known or known[0] != standing or abs(known[1] - latest.offset) >= _SMALLEST_STEP:
            self._remembered = standing, latest.offset
            content = [asdict(each) for each in self._stretches]
            self._record(partial(write_memo, self._site, _TOPIC, content))


class TrustedClock(ClockGuard):
    """For a simulated clock, which may show any date."""

    def moment(self) -> Moment:
        return Moment(self._clock.now(), None, None)

    def stamped(self, record: Record) -> Record:
        return record


def recall_stretches(db: Database, site: str) -> list[Stretch]:
    return [Stretch(**each) for each in read_memo(db, site, _TOPIC) or ()]
