"""Modules of which nothing is heard: missed slots, no slots at all, or dark ones by day."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from functools import cached_property

from config.values import DAY
from daq.health.look import DAYLIGHT, GRACE_SECONDS, Alarms, Look, listed
from daq.health.review import CONVINCING, Review
from daq.health.symptoms import LIT, excluding_flags
from daq.measuring.dark_watch import DIM
from processing.sweep.timestamps import to_text
from storage.queries.recent import Recent, SlotRun, configured, value_at
from storage.store.records import NOT_RUNNING

# With the sun this high for hours, even an overcast sky is not dark.
_BROAD_DAY = 25.0
_DARK_SECONDS = 3 * 3600.0
_NO_VOLTAGE = "no voltage"
_ALSO = ". The same goes for "
_MISSES_READ = 8
# No weather leaves a module without a usable sweep for longer, but for a deep winter's.
_BARREN_DAYS = 7


class Silence:
    def __init__(self, look: Look, down: Container[str]) -> None:
        """`down` are the instruments that have an alarm of their own."""
        self._look, self._down = look, down
        self.modules: list[str] = []
        """Those whose silence is accounted for."""

    def alarms(self, unplugged: Container[str]) -> Alarms:
        look = self._look
        by_cause: dict[str, dict[str, str]] = defaultdict(dict)
        for name, module in look.settings.modules.items():
            is_raised = f"stale:{name}" in look.raised
            if name in unplugged and not is_raised:
                continue
            if not is_raised and (module.load in self._down or module.switch in self._down):
                self.modules.append(name)
            elif found := self._silence(name):
                cause, message = found
                by_cause[cause][name] = message
                self.modules.append(name)
        return dict(self._together("stale", messages) for messages in by_cause.values())

    def barren(self, reviews: Mapping[str, Review], explained: Container[str]) -> Alarms:
        """For whatever is taken for weather, and goes on for too long."""
        messages = {}
        for name, review in reviews.items():
            raised = self._look.raised.get(f"barren:{name}")
            if raised and not review.last_usable(raised.time):
                messages[name] = raised.detail.partition(_ALSO)[0]
            elif name not in explained and (message := self._barren(name, review)):
                messages[name] = message
        return dict([self._together("barren", messages)] if messages else [])

    def _together(self, kind: str, messages: Mapping[str, str]) -> tuple[str, str]:
        key = self._look.name_for(kind, list(messages))
        first = key.partition(":")[2]
        others = [name for name in messages if name != first]
        return key, messages[first] + (_ALSO + listed(others) if others else "")

    def _barren(self, name: str, review: Review) -> str | None:
        look, after = self._look, self._look.now - _BARREN_DAYS * DAY
        latest, record = review.latest, look.record_of(name)
        if review.began > after or (latest and latest.usable and latest.time > after):
            return None
        # The site must have been trying all that time.
        tried = (record.slots(at - DAY, at, 1) for at in (after, after + 3 * DAY, look.until))
        if not all(tried) or review.last_usable(after):
            return None
        lit = list(review.lit(look.until, after))
        flags = Counter(flag for each in lit for flag in excluding_flags(each))
        if flags.keys() & {"excluded", "clock_untrusted"}:
            return None
        said = f"{name} has given no usable sweep for over {_BARREN_DAYS} days"
        if flags:
            return f"{said}: most are flagged {flags.most_common(1)[0][0]}"
        if self._highest_sun(after, after + DAY) > _BROAD_DAY:
            return f"{said}: there was too little light, or it and its sensor are covered"
        return None

    def _silence(self, name: str) -> tuple[str, str] | None:
        """A cause, which modules may share, and the message."""
        look, record = self._look, self._look.record_of(name)
        sweep = next(record.sweeps(0, look.until, 1), None)
        heard = sweep.time if sweep else 0.0
        slots = record.slots(0, look.until, CONVINCING)
        last = f"the last sweep was at {to_text(heard)[:19]}Z" if sweep else "there is no sweep yet"
        stale = f"the data of {name} is stale: {last}"
        if cause := self._missed(name, record, heard):
            # Two open fuses are two faults, but on one load they are more likely one lead.
            load = look.settings.modules[name].load
            return f"{_NO_VOLTAGE} {load}" if _NO_VOLTAGE in cause else cause, f"{stale} ({cause})"
        if self._is_unscheduled(name, heard, slots):
            return "", stale
        if dark := self._dark_by_day(name, heard, slots):
            return f"dark {look.settings.modules[name].poa or name}", dark
        raised = look.raised.get(f"stale:{name}")
        if raised and not self._has_curve(record, raised.time):
            return f"raised {name}", raised.detail
        return None

    def _missed(self, name: str, record: Recent, heard: float) -> str | None:
        """Why slots were missed since the last sweep, if it is more than one."""
        module = self._look.settings.modules[name]
        missed = record.slots(max(heard, self._started), self._look.until, _MISSES_READ, "missed")
        missed = [run for run in missed if self._is_telling(run, module.poa)]
        for instrument in filter(None, (module.load, module.switch)) if missed else ():
            # An outage that is over had its own alarm.
            match self._look.changes(instrument, 2):
                case [up, down] if (up.state, down.state) == ("up", "down"):
                    missed = [x for x in missed if not down.time - x.period <= x.time <= up.time]
        waited = self._look.now - max(heard, self._started) > self._patience(name)
        is_unplugged = sum(_NO_VOLTAGE in (run.cause or "") for run in missed) >= CONVINCING
        return missed[0].cause if is_unplugged or (waited and len(missed) > 1) else None

    def _is_telling(self, missed: SlotRun, sensor: str | None) -> bool:
        """No module has a voltage at night, though its sensor's offset may call for a sweep."""
        look = self._look
        if _NO_VOLTAGE not in (missed.cause or "") or look.sun(missed.time) > DAYLIGHT:
            return missed.cause != NOT_RUNNING
        return bool(sensor and (value_at(look.db, look.site, sensor, missed.time) or 0) >= LIT)

    def _is_unscheduled(self, name: str, heard: float, slots: list[SlotRun]) -> bool:
        """Whether daylight has passed with no slot at all."""
        changed, modules = self._configured or (0.0, [name])
        if name not in modules or (changed > self._look.until and not slots):
            return False
        last = slots[0].time + (slots[0].slots - 1) * slots[0].period if slots else 0.0
        is_new = slots[0].period != self._look.settings.sweep_period(name) if slots else not heard
        changed = changed if is_new and changed <= self._look.until else 0.0
        overdue = max(heard, last, self._started, changed) + self._patience(name)
        return overdue < self._look.now and self._highest_sun(overdue, self._look.now) > DAYLIGHT

    def _dark_by_day(self, name: str, heard: float, slots: list[SlotRun]) -> str | None:
        look, period = self._look, self._look.settings.sweep_period(name)
        slots = [slot for slot in slots if slot.time > heard]
        if not slots or any(slot.outcome != "dark" for slot in slots):
            return None
        dead = [_NO_VOLTAGE in (slot.cause or "") for slot in slots]
        if len(slots) == CONVINCING and all(dead):
            if min(look.sun(slot.time) for slot in slots) > DAYLIGHT:
                return f"{name} gives no voltage in daylight: check the fuse and the connectors"
            return None
        if any(slot.cause == DIM for slot in slots):
            return None
        hours, last = max(_DARK_SECONDS, 2 * period), slots[0].time
        is_broad_day = min(look.sun(last), look.sun(last - hours)) > _BROAD_DAY
        added = self._configured[0] if self._configured else 0.0
        if is_broad_day and last - max(heard or added, self._started) > hours:
            return f"{name} is dark in broad day: its POA sensor is covered or dead"
        return None

    def _has_curve(self, record: Recent, after: float) -> bool:
        """Night does not end a silence, nor does a sweep of a load's own stray voltage."""
        sweeps = record.sweeps(after - GRACE_SECONDS, self._look.until, 200)
        return any(sweep.i_sc for sweep in sweeps)

    def _patience(self, name: str) -> float:
        return 2 * self._look.settings.sweep_period(name) + GRACE_SECONDS

    def _highest_sun(self, first: float, last: float) -> float:
        return max(map(self._look.sun, _samples(first, last)))

    @cached_property
    def _started(self) -> float:
        events = self._look.changes("", 4)
        started = next((each.time for each in events if each.state == "started"), 0.0)
        return started if started <= self._look.until else 0.0

    @cached_property
    def _configured(self) -> tuple[float, list[str]] | None:
        return configured(self._look.db, self._look.site)


def _samples(first: float, last: float) -> Iterator[float]:
    """Every hour of the first day and of the last: between them the sun does nothing new."""
    for hour in range(math.ceil(min(last - first, DAY) / 3600) + 1):
        yield min(first + 3600 * hour, last)
        yield max(last - 3600 * hour, first)
