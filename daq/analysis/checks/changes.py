"""What befell the module, noted or not: dirt, spells that ended, steps and failure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from daq.analysis.checks.findings import Event, Examination, spell_event
from daq.analysis.checks.irradiance import sensor_steps
from daq.analysis.checks.views import logs_of
from daq.analysis.logbook import CHANGES
from daq.analysis.record import Record
from processing.trends.checks.course import Spell, outside, places_of
from processing.trends.checks.soiling import dirt_in
from processing.trends.checks.steps import Step, ended, sudden_steps
from processing.trends.correction import FOLLOWS_LIGHT
from processing.trends.filters import robust_sd
from processing.trends.timeline import DAY, YEAR, days_of, has_two_years, length, times_of

# A note may be dated this far from what it tells of.
NEAR = 21 * DAY
FAILURE = -0.1
"""In logs: a lasting fall of this much within half a year."""

_EDGE = 2 * DAY
_SLIGHT = 3.0  # %: a short spell of less is left out, but not worth a doubt
_ERRATIC = 0.03
_FROST = 4.0  # °C


def percent(size: float) -> float:
    return 100 * float(np.expm1(size))


def noted_changes(record: Record) -> dict[pd.Timestamp, str]:
    """By the first day that has data after it, the kind of each noted change within the record."""
    logs, found = logs_of(record, "p_mp"), dict[pd.Timestamp, str]()
    for kind in reversed(CHANGES):
        places = places_of([time.normalize() for time in record.book.times(kind)], logs)
        found |= {times_of(logs)[at]: kind for at in places if 0 < at < len(logs)}
    return dict(sorted(found.items()))


def is_noted(record: Record, day: pd.Timestamp) -> bool:
    return any(abs(x.time - day) <= NEAR for x in record.book.entries if "cleaning" not in x.kind)


def check_dirt(found: Examination) -> list[pd.Timestamp] | None:
    """Takes dirt out, and returns the days of the steps beside it; None for a clean record."""
    record = found.record
    if not record.has("poa_global"):
        return None
    logs, known = logs_of(record, "p_mp"), list(noted_changes(record))
    washes, wipes = (
        [time.normalize() for time in record.book.times(kind)]
        for kind in ("cleaning", "sensor_cleaning")
    )
    if dirt := dirt_in(logs, washes, known):
        found.record = scaled(record, FOLLOWS_LIGHT, dirt.logs, of_power=True)
        light = record.samples["poa_global"].groupby(days_of(record.samples)).sum()
        lost = -np.expm1(dirt.logs.to_numpy().clip(max=0))
        found.soiling_loss = 100 * float(np.average(lost, weights=light[dirt.logs.index]))
        found.events += [
            Event(
                day.date(), "cleaning", percent(size), any(abs(day - x) <= 3 * DAY for x in washes)
            )
            for day, size in dirt.recoveries
        ]
        found.say(
            "soiling",
            f"dirt costs {found.soiling_loss:.1f} % of the energy, and was cleared "
            f"{len(dirt.recoveries)} times by rain or washing; the rate is the clean module's",
        )
    elif dirt := dirt_in(-logs, wipes, known):
        found.record = scaled(record, ["poa_global"], dirt.logs)
        found.say(
            "irradiance_sensor",
            f"the module gains slowly and falls back at once, {len(dirt.recoveries)} times, as "
            "when the irradiance sensor gets dirty and is cleaned; the rate is by the clean sensor",
        )
    else:
        return None
    found.widen(FOLLOWS_LIGHT, dirt.margin)
    return dirt.steps


def scaled(
    record: Record, names: Sequence[str], logs: pd.Series, *, of_power: bool = False
) -> Record:
    """Divide columns by the factor of each sample's day, which `logs` give."""

    def factor(data: pd.Series | pd.DataFrame) -> np.ndarray:
        places = logs.index.searchsorted(days_of(data), side="right") - 1
        return np.asarray(np.exp(logs.to_numpy())[places.clip(0)])

    each = factor(record.samples)
    mended = record.with_columns(**{x: record.samples[x] / each for x in names if record.has(x)})
    return replace(mended, power=record.power / factor(record.power)) if of_power else mended


def lasting_steps(found: Examination, beside_dirt: list[pd.Timestamp] | None) -> list[Step]:
    """Leaves out the spells that ended, and returns the noted changes and the other steps."""
    for _ in range(4):
        record = found.record
        logs, noted = logs_of(record, "p_mp"), noted_changes(record)
        if beside_dirt is None:
            # With no weather, or under two years of seasons, a small step cannot be told.
            sure = record.has("poa_global") and has_two_years(logs)
            steps = sudden_steps(logs, record.filters.min_step * (1 if sure else 3), list(noted))
        else:
            # Taking out the dirt has taken the noise too, by which a search would judge.
            steps = sudden_steps(logs, np.inf, sorted({*noted, *beside_dirt}))
        spells = [steps[i : j + 1] for i, j in ended(steps, list(noted))]
        if not (spells := spells or _seasonal_ends(found, steps, logs, noted)):
            break
        for spell in spells:
            _leave_out_spell(found, spell)
            beside_dirt = beside_dirt and [x for x in beside_dirt if x not in dict(spell)]
    _tell_of_spells(found)
    return _at_their_notes(found, steps, noted)


def _seasonal_ends(
    found: Examination, steps: list[Step], logs: pd.Series, noted: dict[pd.Timestamp, str]
) -> list[list[Step]]:
    """The first or last weeks of a record, if other years have such a spell in that season."""
    if not steps:
        return []
    first, last = times_of(logs)[[0, -1]]
    ends = (
        [Step(first, -steps[0].size), steps[0]],
        [steps[-1], Step(last + DAY, -steps[-1].size)],
    )

    def recurs(one: Step, other: Step) -> bool:
        middle = one.day + (other.day - one.day) / 2
        alike = [
            x
            for x in found.events
            if x.until and x.size and x.size * one.size > 0 and x.kind != "cleaning"
            if (middle - pd.Timestamp(x.date) + NEAR) % YEAR < x.until - x.date + 2 * NEAR
        ]
        return len(alike) > 1 and other.day - one.day < YEAR / 2

    return [each for each in ends if recurs(*each) and not set(dict(each)) & set(noted)]


def _leave_out_spell(found: Examination, steps: list[Step]) -> None:
    record, spell = found.record, (steps[0].day, steps[-1].day)
    levels = np.cumsum([each.size for each in steps[:-1]])
    size = percent(levels[np.abs(levels).argmax()])
    found.leave_out("spell", [(spell[0] - _EDGE, spell[1] + _EDGE)])
    if abs(size) < _SLIGHT and spell[1] - spell[0] < YEAR / 4:
        return
    kind = "excess" if size > 0 else "snow" if _is_frosty(record, spell) else "outage"
    found.events.append(
        spell_event(spell, kind, size, noted=any(is_noted(record, x) for x in spell))
    )
    found.steps += [(day, percent(each)) for day, each in steps]


def _tell_of_spells(found: Examination) -> None:
    for kind, how in {"outage": "lower", "excess": "higher", "snow": "lower, in frost,"}.items():
        spells = sorted(each for each in found.events if each.kind == kind)
        told = [f"{abs(x.size or 0):.1f} % {how} from {x.date} to {x.until}" for x in spells]
        if len(told) > 3:
            told[2:] = [f"so in {len(told) - 2} more spells"]
        if told:
            text = f"power is {' and '.join(told)}; that time is left out"
            found.say(None if kind == "snow" else "step", text)


def _is_frosty(record: Record, spell: Spell) -> bool:
    """Whether snow could have lain throughout."""
    name = "temp_air" if record.has("temp_air") else "temp_module"
    warmth = record.samples[name][~outside(record.samples, [spell])].dropna()
    return bool(len(warmth) and warmth.groupby(days_of(warmth)).median().quantile(0.75) < _FROST)


def _at_their_notes(
    found: Examination, steps: list[Step], noted: dict[pd.Timestamp, str]
) -> list[Step]:
    """A step near a noted change is that change; the days between the two dates are left out."""
    sizes = dict(steps)
    for day, _ in steps:
        note = min(noted, key=lambda each: abs(each - day), default=None)
        if day not in noted and note in sizes and abs(note - day) <= NEAR:
            sizes[note] += sizes.pop(day)
            found.leave_out("step", [(min(day, note), max(day, note))])
    return list(map(Step, sizes, sizes.values()))


def kinds_of(found: Examination, steps: list[Step]) -> dict[pd.Timestamp, str]:
    """By day, a key of EVENTS for each step."""
    record, noted = found.record, noted_changes(found.record)
    of_sensor = sensor_steps(found, steps) if record.has("poa_global") else []
    kinds = {}
    for day, _ in steps:
        kinds[day] = next((kind for x, kind in noted.items() if abs(x - day) <= NEAR), "step")
        if day in of_sensor and kinds[day] in ("step", "repair"):
            kinds[day] = "sensor_step" if kinds[day] == "step" else "sensor_change"
    return kinds


def check_failure(found: Examination, steps: list[Step], kinds: dict[pd.Timestamp, str]) -> None:
    """Marks a deep fall that was never made good, in `kinds`."""
    record = found.record
    swapped = max((day for day, kind in kinds.items() if kind == "swap"), default=record.start)
    own = [x for x in steps if kinds[x.day] in ("step", "repair") and x.day > swapped]
    for place, (day, size) in enumerate(own):
        soon = sum(each.size for each in own[place:] if each.day - day < YEAR / 2)
        left = sum(each.size for each in own[place:])
        if size > 0 or max(soon, left) > 0.9 * FAILURE:
            continue
        spell = day, times_of(record.samples)[-1] + DAY
        logs = logs_of(record, "p_mp")
        # Snow comes and goes, while a broken module is steadily weak.
        erratic = robust_sd(logs[day:]) > _ERRATIC
        if spell[1] - day < YEAR / 3 and erratic and _is_frosty(record, spell):
            found.events.append(spell_event(spell, "snow", percent(left)))
            found.say(
                None,
                f"since {day:%Y-%m-%d} power is {-percent(left):.0f} % lower, in frost; that "
                "time is left out, but if no snow lies on the module it has failed",
            )
            found.leave_out("spell", [(day - _EDGE, spell[1])])
        else:
            kinds[day] = "failure"
            report_failure(found, day, left)
        return


def report_failure(found: Examination, day: pd.Timestamp, size: float) -> None:
    """The rate is that before the failure, where that is most of the record or three years."""
    record = found.record
    before = record.samples[[]][: day - _EDGE]
    cure = "the rate is that of the record with this loss taken out"
    if has_two_years(before) and length(before) >= min(3 * YEAR, 0.55 * length(record.samples)):
        found.leave_out("failure", [(day - _EDGE, pd.Timestamp("2250"))])
        cure = "rates are those of the time before"
    found.events.append(Event(day.date(), "failure", percent(size), is_noted(record, day)))
    found.say(
        "failure",
        f"the module has failed: near {day:%Y-%m-%d} it lost {-percent(size):.0f} % of its power, "
        f"which has not come back; {cure}",
    )
