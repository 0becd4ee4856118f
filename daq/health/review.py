"""From a module's last sweeps to a finding: a fault that has begun, or one that is not over."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from statistics import median

from config.quantities import HOUR
from config.values import DAY
from daq.health.baseline import REACH, Span, read_baseline
from daq.health.look import Look
from daq.health.symptoms import HARMLESS, Examiner, Kind, Symptom
from storage.queries.latest import ALARM_PREFIX
from storage.queries.recent import Brief

CONVINCING = 5
"""So many sweeps raise an alarm, and as many clear it."""
# A run of this many sound sweeps ends the search for a fault.
_SOUND_RUN = 4
# How far back that search goes: in lit sweeps, and in any.
_MOST_LIT, _MOST_READ = 30, 600
_SHADE: tuple[Kind, ...] = ("steps", "current", "bright")
# A shadow keeps its time to within this many seconds, and is known after this many days.
_SHADOW_SECONDS, _SHADOW_DAYS = 900.0, 2
# In K above the snow temperature: a module that is half clear warms up by this much.
_THAW = 20.0
_LEAST_VISIBLE = 0.07
_EVENTS_READ = 40


@dataclass(frozen=True)
class Finding:
    symptoms: Sequence[Symptom]
    """The newest first, all of one kind."""
    since: float

    @property
    def kind(self) -> Kind:
        return self.symptoms[0].kind

    @property
    def typical(self) -> Symptom:
        return sorted(self.symptoms, key=lambda each: each.size)[len(self.symptoms) // 2]


class Review:
    """`alarms` are the names under which this module's faults are raised."""

    def __init__(self, look: Look, module: str, alarms: Sequence[str]) -> None:
        self._look, self._record = look, look.record_of(module)
        self._period = look.settings.sweep_period(module)
        self.began = look.noted(module, "swap", "repair")
        """Sweeps before this time are another module's, or were taken before it was mended."""
        self.latest = next(self._record.sweeps(self.began, look.until, 1), None)
        raised = [look.raised[name].time for name in alarms if name in look.raised]
        # While an alarm stands the baseline stays as it was, so a change never becomes the norm.
        frozen = min((time for time in raised if time > self.began), default=look.until)
        last = next(self._record.sweeps(self.began, frozen, 1), None)
        self._past = list(self._past_alarms(alarms))
        until = last.time if last else self.began
        baseline = read_baseline(self._record, self.began, until, self._period, self._past)
        sensors = look.settings.modules[module].sensors
        renewed = (look.renewed(sensors.get(each, ())) for each in ("poa_global", "temp_module"))
        self._examiner = Examiner(look, module, baseline.since(*renewed))

    def finding(self) -> Finding | None:
        """What the last lit sweeps agree on, or else what fading light has only hidden."""
        if self.latest is None:
            return None
        found = self._agreed(self.latest.time, CONVINCING)
        if not found or self.leaning == "sound":
            bright = self._last_bright(self.latest)
            found = self._agreed(bright, CONVINCING) if bright else None
            if not found or found.kind != "series" or self._is_over(found):
                return None
        if found.kind == "disconnected" and self.latest.i_sc:
            return None
        last = found.symptoms[0]
        is_passing = found.kind in _SHADE and (self._is_snow(last) or self._is_shadow(last))
        return None if is_passing else found

    @cached_property
    def leaning(self) -> Kind:
        """What the last sweep that says anything says."""
        said = (each.kind for each in self._examined(self._look.until))
        return next((kind for kind in said if kind != "silent"), "silent")

    def lingering(self, raised: float) -> Finding | None:
        """The fault for which an alarm was raised, unless later sweeps show that it is over."""
        # Fewer than raised it: the store may have gained a sweep between the look and the event.
        found = self._agreed(raised, CONVINCING - 2) if raised > self.began else None
        return found if found and not self._is_over(found) else None

    def last_usable(self, after: float) -> Brief | None:
        found = self._record.usable(after, self._look.until, 1, newest=True)
        return found[0] if found else None

    def lit(self, until: float, after: float = 0.0) -> Iterator[Brief]:
        sweeps = self._record.sweeps(max(after, self.began), until, _MOST_READ)
        return filter(self._examiner.is_lit, sweeps)

    def _examined(self, until: float) -> Iterator[Symptom]:
        return map(self._examine, islice(self.lit(until), _MOST_LIT))

    def _examine(self, sweep: Brief) -> Symptom:
        return self._examiner.examine(sweep, before=sweep.time)

    def _agreed(self, until: float, enough: int) -> Finding | None:
        bad: list[Symptom] = []
        sound = run = 0
        for symptom in self._examined(until):
            if symptom.kind == "sound":
                sound, run = sound + 1, run + 1
            elif symptom.kind not in HARMLESS:
                bad.append(symptom)
                run = 0
            if len(bad) >= max(enough, sound):
                kind = Counter(each.kind for each in bad).most_common(1)[0][0]
                return Finding([each for each in bad if each.kind == kind], bad[-1].sweep.time)
            if run >= _SOUND_RUN:
                break
        return None

    def _is_over(self, found: Finding) -> bool:
        """Only sweeps in which the fault would have shown can say so."""
        typical, sound, is_shadow = found.typical, 0, False
        light = median(self._examiner.light(each.sweep) for each in found.symptoms)
        for sweep in self.lit(self._look.until, after=found.symptoms[0].sweep.time):
            brighter = self._examiner.light(sweep) / light if light else 1.0
            expected = _size_in(typical, brighter)
            if expected is None or (sweep.poa_global is None and found.kind in _SHADE[1:]):
                continue
            symptom = self._examine(sweep)
            if symptom.kind in _SHADE and symptom.kind == found.kind:
                if not (is_shadow := is_shadow or self._is_shadow(symptom)):
                    return False
            elif symptom.kind == found.kind:
                return False
            # A sweep with another fault can still show that this one has gone.
            elif sweep.usable or (found.kind == "disconnected" and sweep.i_sc):
                if _persists(found.kind, symptom, expected):
                    return False
                sound += 1
            if sound >= CONVINCING:
                return True
        return False

    def _last_bright(self, latest: Brief) -> float | None:
        """The last time today with twice the light, unless an alarm has been cleared since."""
        light = self._examiner.light(latest)
        after = max([self.began, latest.time - DAY / 2, *(cleared for _, cleared in self._past)])
        if light > 400:
            return None
        enough = max(2 * light, 500)
        times = (
            latest.time - HOUR / 2 * x for x in range(int((latest.time - after) // (HOUR / 2)))
        )
        sweeps = (sweep for time in times for sweep in self._record.sweeps(after, time, 1))
        return next((each.time for each in sweeps if self._examiner.light(each) >= enough), None)

    def _is_snow(self, found: Symptom) -> bool:
        """Snow that thaws leaves steps and patches: the module was covered not long ago."""
        last = found.sweep
        if found.kind == "bright" or not self._examiner.is_cold(last, _THAW):
            return False
        sound = 0
        for kind in self._hourly(last.time - 2 * DAY, last.time):
            sound += kind == "sound"
            if kind == "snow" or sound >= _SOUND_RUN:
                return kind == "snow"
        return False

    def _is_shadow(self, found: Symptom) -> bool:
        """A shadow comes at this time on most sunny days, and goes again."""
        last = found.sweep.time
        # Not a fault that has stood since yesterday.
        if "sound" not in self._hourly(last - DAY, last):
            return False
        slack, days = max(_SHADOW_SECONDS, self._period), 0
        for then in (last - DAY * number for number in range(1, 8)):
            about = (self._kind_at(then + shift, slack) for shift in (0, slack, -slack / 2))
            days += found.kind in about and "sound" in self._hourly(then - DAY / 2, then + DAY / 2)
            if days >= _SHADOW_DAYS:
                return True
        return False

    def _hourly(self, first: float, last: float) -> Iterator[Kind]:
        """What one sweep an hour says, the newest first."""
        return (self._kind_at(last - HOUR * x, HOUR) for x in range(int((last - first) // HOUR)))

    def _kind_at(self, time: float, within: float) -> Kind:
        sweep = next(self._record.sweeps(max(time - within, self.began), time, 1), None)
        return self._examine(sweep).kind if sweep and self._examiner.is_lit(sweep) else "silent"

    def _past_alarms(self, alarms: Sequence[str]) -> Iterator[Span]:
        for name in alarms:
            events = self._look.changes(ALARM_PREFIX + name, _EVENTS_READ)
            for later, earlier in pairwise(events):
                if later.state == "cleared" and later.time > self._look.now - 2 * REACH:
                    yield earlier.time, later.time


def _size_in(symptom: Symptom, brighter: float) -> float | None:
    """The size that a fault would have in so much more light; None if it might not show."""
    if symptom.kind == "flagged":
        # A range that clips does so only at high currents.
        return 0.0 if brighter > 0.8 or symptom.flag != "saturated" else None
    if symptom.kind not in ("series", "shunt"):
        return symptom.size
    scale = min(brighter if symptom.kind == "series" else 1 / max(brighter, 0.01), 1.0)
    return scale * symptom.size if scale > 0.8 or -scale * symptom.size > _LEAST_VISIBLE else None


def _persists(kind: Kind, symptom: Symptom, expected: float) -> bool:
    """Whether most of a fault is still there, though within what this weather tolerates."""
    if not (found := symptom.found) or not expected or kind == "disconnected":
        return False
    sizes = {"current": found.current.size, "voltage": found.voltage.size}
    sizes |= {"bright": found.current.size} | dict.fromkeys(("series", "shunt"), found.fill_factor)
    return sizes.get(kind, 0.0) / expected > 0.6
