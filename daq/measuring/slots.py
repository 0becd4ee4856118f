"""Account for every slot of every module, including those that passed unseen."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from sqlite_utils import Database

from config.settings import Settings
from daq.measuring.clock_guard import ClockGuard, Moment
from daq.measuring.records import Record
from processing.sweep.timestamps import from_text, slot_number
from storage.queries.latest import latest
from storage.queries.selection import newest_config
from storage.store.memos import read_memo, write_memo
from storage.store.records import JUMPED, WRONG_CLOCK, Slot
from storage.store.slot_gaps import fill_gaps, missed_between
from storage.store.verdicts import WRONG, verdicts_of
from storage.store.writer import Writer

_TOPIC = "schedule"

Value = TypeVar("Value")


class Accounted(NamedTuple):
    """Every slot of a module that began by this time has its account."""

    time: float
    period: float
    """Of the schedule that stood then."""
    clock: int | None = None


class Ledger:
    """A gap is measured only between trusted times, and only for a module that was scheduled."""

    def __init__(
        self,
        settings: Settings,
        accounted: Mapping[str, Accounted] | None,
        record: Callable[[Record], None],
        guard: ClockGuard,
    ) -> None:
        """`accounted` is None if the store could not be read: it is asked once it can be."""
        self._settings, self._record, self._guard = settings, record, guard
        self._is_unread = accounted is None
        self._accounted = _of_modules(settings, accounted or {})
        self._opened: dict[str, int] = {}
        self._lost_time: set[str] = set()
        self._lapses_seen = dict.fromkeys(settings.modules, 0)

    def reloaded(self, settings: Settings) -> "Ledger":
        """The ledger that goes on under another schedule."""
        heir = Ledger(settings, self._accounted, self._record, self._guard)
        heir._lapses_seen = dict.fromkeys(settings.modules, len(self._guard.lapses))
        heir._lapses_seen |= _of_modules(settings, self._lapses_seen)
        heir._lost_time = set(_of_modules(settings, dict.fromkeys(self._lost_time)))
        return heir

    def start(self, cause: str) -> None:
        """Record the slots that began while nothing was scheduled."""
        now = self._guard.moment()
        if self._is_unread and not now.doubt:
            self._record(partial(self._account_from_store, now, cause))
        for module in self._settings.modules:
            self._opened[module] = slot_number(now.time, self._period(module))
            self._account(module, now, now.time, cause)
        self._remember()

    def open(self, module: str) -> Slot | None:
        """The slot that is due, counted as missed until told otherwise; None if it is filled."""
        now, period = self._guard.moment(), self._period(module)
        number = slot_number(now.time, period)
        if self._opened.get(module) == number:
            return None
        self._opened[module] = number
        is_new = module not in self._accounted
        self._account(module, now, (number - 0.5) * period, JUMPED)
        if is_new and not now.doubt:
            self._remember()
        slot = replace(self._blank(module, now), time=number * period)
        return replace(slot, doubted=True) if now.doubt else slot

    def close(self) -> None:
        """Once the slots in hand are recorded: settle what a verdict has left open since."""
        now = self._guard.moment()
        for module, seen in self._lapses_seen.items():
            if seen < len(self._guard.lapses):
                self._account(module, now, now.time, WRONG_CLOCK)
        self._remember()

    def _account(self, module: str, now: Moment, until: float, cause: str) -> None:
        """For the slots that began by `until`."""
        if now.doubt:
            self._lost_time.add(module)
            return
        lapses = self._guard.lapses[self._lapses_seen[module] :]
        if lapses:
            # Which slots still count is the store's to say, once it has the verdicts.
            self._lapses_seen[module] += len(lapses)
            start, was_running = min(lapses)
            next_slot = replace(self._blank(module, now), time=until)
            self._record(partial(fill_gaps, next_slot, start, was_running))
        elif module in self._accounted:
            cause = WRONG_CLOCK if module in self._lost_time else cause
            if gap := self._gap(module, self._accounted[module], now, until, cause):
                self._record(gap)
        self._lost_time.discard(module)
        self._accounted[module] = Accounted(now.time, self._period(module), now.clock)

    def _account_from_store(self, now: Moment, cause: str, writer: Writer) -> None:
        for module, before in recall_slots(writer.db, self._settings, now.time).items():
            if gap := self._gap(module, before, now, now.time, cause):
                writer.add_slot(gap)

    def _gap(
        self, module: str, before: Accounted, now: Moment, until: float, cause: str
    ) -> Slot | None:
        since = None if before.clock == now.clock else before.clock
        like = replace(self._blank(module, now), cause=cause, clock_before=since)
        return missed_between(like, before.time, before.period, until)

    def _remember(self) -> None:
        content = {module: self._accounted.get(module) for module in self._settings.modules}
        self._record(partial(write_memo, self._settings.site.name, _TOPIC, content))

    def _period(self, module: str) -> float:
        return self._settings.sweep_period(module)

    def _blank(self, module: str, now: Moment) -> Slot:
        site = self._settings.site.name
        return Slot(site, module, now.time, self._period(module), "missed", clock=now.clock)


def recall_slots(db: Database, settings: Settings, until: float | None) -> dict[str, Accounted]:
    """How far the last run had got with those of these modules that it had on its schedule."""
    site = settings.site.name
    last = {
        module: Accounted(
            from_text(row["time"]) + (row["count"] - 1) * row["period"], row["period"], row["clock"]
        )
        for module, row in latest(db, "slots", "module", site, until).items()
    }
    last = _of_modules(settings, last)
    memo = read_memo(db, site, _TOPIC)
    if memo is None:
        stood = newest_config(db, site)[1] or settings
        return {x: last[x] for x in _of_modules(settings, stood.modules) if x in last}
    wrong = {each.clock for each in verdicts_of(db, site) if each.kind == WRONG}
    found = {}
    for module, entry in _of_modules(settings, memo).items():
        started = Accounted(*entry) if entry else None
        known = [last.get(module), None if started and started.clock in wrong else started]
        if started and any(known):
            found[module] = max(filter(None, known), key=lambda each: each.time)
    return found


def _of_modules(settings: Settings, by_name: Mapping[str, Value]) -> dict[str, Value]:
    """Only the configured modules, each under today's name."""
    found = {}
    for name, module in settings.modules.items():
        if known := [each for each in (name, *(module.formerly or ())) if each in by_name]:
            found[name] = by_name[known[0]]
    return found
