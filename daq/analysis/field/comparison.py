"""A module against a control that is swept with it: soiling, or relative ageing."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from daq.analysis.field.answer import Answer, Row, attempt, unknown
from daq.analysis.field.stays import Stay, stays
from daq.analysis.record import Record
from processing.trends.correction import POWERS, corrected
from processing.trends.field import ratio as ratios
from processing.trends.field.days import course, fitting_period, mean_of_days
from processing.trends.field.matrix import TYPICAL_ALPHA
from processing.trends.field.surface import margin_of
from processing.trends.filters import Screen
from processing.trends.timeline import DAY, YEAR, spell_numbers, times_of
from processing.trends.types import Unanswerable

COMPARED = ("p_mp", "i_sc", "v_oc", "ff")
_SOILED = ("p_mp", "i_sc")
_FIGURES = ("ratio", "soiling_ratio", "slope", "rate")
_SILICON = {"alpha": TYPICAL_ALPHA, "beta": -0.32, "gamma": -0.4}
_DIMMEST = 0.3  # of the control's output in bright light
_PROMPT = 20.0  # s
_WEEKS_A_YEAR = YEAR / (7 * DAY)


@dataclass(frozen=True)
class Comparison(Answer):
    control: str = ""
    control_specimen: str | None = None
    parameter: str = "p_mp"
    initial: float | None = None
    """The trend's ratio on the first day, in %."""

    @property
    def resolved(self) -> bool | None:
        """Whether the rate's interval leaves out zero."""
        rate = self.figures["rate"]
        return None if rate.value is None else abs(rate.value) > margin_of(rate)

    def names(self) -> Row:
        control = {"control": self.control, "control_specimen": self.control_specimen}
        return super().names() | control | {"parameter": self.parameter}

    def details(self) -> Row:
        return {"resolved": self.resolved}


def compare(record: Record, control: Record, period: str | None = None) -> list[Comparison]:
    """For each pair of specimens that stood together, and each parameter that both have."""
    # Days are the control's. With no zone, each record has found its own.
    shift = control.offset - record.offset
    together = [
        (own, other)
        for own in stays(record)
        for other in stays(control)
        if own.since + shift < other.until and other.since < own.until + shift
    ] or [(stays(record)[-1], stays(control)[-1])]
    shared = [x for x in COMPARED if record.has(x) and control.has(x)] or ["p_mp"]
    found = []
    for own, other in together:
        blank = Comparison(
            *(record.site, record.module, own.name, unknown(*_FIGURES)),
            control=control.module,
            control_specimen=other.name,
        )
        step = partial(_compared, own, other, shift, period)
        found.append([attempt(replace(blank, parameter=name), step) for name in shared])
    # Two specimens that overlap by the minutes between their swaps say nothing.
    paired = [each for each in found if any(x.n for x in each)] or found[-1:]
    return [answer for each in paired for answer in each]


def _compared(
    own: Stay, other: Stay, shift: pd.Timedelta, period: str | None, found: Comparison
) -> Comparison:
    name = found.parameter
    for whose, record in (("", own.record), ("the control: ", other.record)):
        try:
            record.require(name)
        except Unanswerable as error:
            raise Unanswerable(f"{whose}{error}") from None
    pairs, removed, found = _pairs(own.record, other.record, shift, found)
    found = found.saying(*_outlived(own, other, shift))
    cleanings, repairs = _breaks(own.record, other.record, shift, pairs)
    screen = Screen(pairs, removed)
    screen.keep_of_all("impossible", (pairs["ratio"] > 0) & np.isfinite(pairs["ratio"]))
    screen.keep_of_all("dim", pairs["light"] >= _DIMMEST * pairs["light"].quantile(0.95))
    for time in (*cleanings, *repairs):
        before = (times_of(pairs) >= time.normalize()) & (times_of(pairs) < time)
        screen.keep_of_all("before_a_note", ~before)
    if len(screen):
        screen.keep("outlier", ratios.agreeing(screen["ratio"]))
    if not len(screen):
        raise Unanswerable("no pair of sweeps passes the filters")
    pairs = screen.table(*pairs)
    ratio, light = 100 * pairs["ratio"], pairs["light"]
    found = found.resting_on(pairs, screen.removed).giving(ratio=mean_of_days(ratio, light))

    daily = ratios.daily_ratio(ratio, light, pairs["temperature"], linear=name == "i_sc")
    levels = [time.normalize() for time in repairs]
    fresh = sorted({time.normalize() for time in cleanings} | set(levels))
    found = attempt(found, partial(_with_rates, daily, levels, fresh))
    period = period or fitting_period(pairs)
    courses = {"ratio": course(ratio, light, period), "soiling_ratio": {}}
    if name in _SOILED:
        found, clean = _with_soiling(daily.ratio, fresh, found)
        soiled = 100 * ratio / clean.reindex(times_of(ratio).normalize()).to_numpy()
        courses["soiling_ratio"] = course(soiled, light, period)
    if (jump := ratios.largest_jump(daily.ratio)) and all(
        abs(jump[0] - x) > 2 * DAY for x in fresh
    ):
        found = found.saying(
            f"the ratio jumps by {jump[1]:+.1f} % near {jump[0].date()}, which the slope takes "
            "for a trend; note the cleaning or repair, or give --from and --to"
        )
    return found.over_time(pairs, period, courses)


def _outlived(own: Stay, other: Stay, shift: pd.Timedelta) -> list[str]:
    """A dead module makes no pairs, so the ratio never shows its end."""
    here, there = times_of(own.record.samples) + shift, times_of(other.record.samples)
    until = min(own.until + shift, other.until)
    for name, ended, living in ((own.record.module, here, there), ("the control", there, here)):
        later = living[(living > ended[-1].normalize() + DAY) & (living < until)]
        if (count := later.normalize().nunique()) >= 3:
            return [f"no sample of {name} counts on the other's last {count} days: has it failed?"]
    return []


def _pairs(
    record: Record, control: Record, shift: pd.Timedelta, found: Comparison
) -> tuple[pd.DataFrame, dict[str, int], Comparison]:
    """The `ratio`, with the control's `light` and their `temperature`; and what was left out."""
    name = found.parameter
    warm = record.has("temp_module") and control.has("temp_module")
    needed = [name, *["temp_module"] * warm]
    # The light in front cancels in the ratio, but what a bifacial module gains behind does not.
    lit = (x.samples.assign(poa_global=1000.0 * x.rear_gain) for x in (record, control))
    columns = [*COMPARED, "temp_module", "poa_global"]
    own, other = (x[columns].dropna(subset=[*needed, "poa_global"]) for x in lit)
    here, there = ratios.paired(times_of(own) + shift, times_of(other))
    if not len(here):
        raise Unanswerable(
            f"no sweep is within {ratios.LONGEST_WAIT:g} s of a usable one of {control.module}"
        )
    removed = record.removed | {"unpaired": len(record.samples) - len(here)}
    own, other = own.iloc[here], other.iloc[there]
    wait = np.median(np.abs((times_of(own) + shift - times_of(other)).total_seconds()))
    if wait > _PROMPT:
        found = found.saying(
            f"the sweeps are {wait:.0f} s apart, so moving light adds to the error"
        )
    if not warm:
        found = found.saying(
            "the ratio is not corrected for temperature, which takes both modules'"
        )
    values = []
    for rows, sheet in zip((own, other), _sheets(record, control), strict=True):
        if warm and (assumed := [x for x in POWERS[name] if x not in sheet]) and name != "ff":
            key = assumed[0]
            found = found.saying(
                f"{key} is taken as {_SILICON[key]:+g} %/K, as of silicon; --{key} gives another"
            )
        coefficients = _SILICON | sheet if warm else {}
        values.append(corrected(rows, name, coefficients).to_numpy())
    light = next(other[x] for x in ("i_sc", "p_mp", name) if other[x].notna().mean() > 0.5)
    # One thermometer's error is in the ratio too, and would pass for an effect of temperature.
    warmth = (
        (other["temp_module"] + own["temp_module"].to_numpy()) / 2 if warm else other["temp_module"]
    )
    table = {"ratio": values[0] / values[1], "light": light, "temperature": warmth}
    pairs = pd.DataFrame({key: np.asarray(x) for key, x in table.items()}, other.index)
    return pairs, removed, found


def _sheets(*records: Record) -> list[dict[str, float]]:
    """Each one's coefficients. One that has none is likelier to be like the other than typical."""
    own = [{k: x for k in _SILICON if (x := getattr(r.system, k)) is not None} for r in records]
    return [own[1] | own[0], own[0] | own[1]]


def _breaks(
    record: Record, control: Record, shift: pd.Timedelta, pairs: pd.DataFrame
) -> tuple[list[pd.Timestamp], list[pd.Timestamp]]:
    """The module's cleanings, unless it is kept clean; and what gives either a new level."""
    first, last = times_of(pairs)[[0, -1]]
    changes = ("repair", "thermometer_change")
    cleanings = [time + shift for time in record.book.times("cleaning")]
    repairs = [time + shift for time in record.book.times(*changes)] + control.book.times(*changes)
    cleanings, repairs = ([x for x in each if first < x <= last] for each in (cleanings, repairs))
    kept_clean = len(cleanings) > max((last - first).days / 4, 1)
    return [] if kept_clean else cleanings, repairs


def _with_rates(
    daily: ratios.Daily, levels: list[pd.Timestamp], fresh: list[pd.Timestamp], found: Comparison
) -> Comparison:
    rate, initial = ratios.relative_rate(daily, levels)
    found = replace(found, initial=None if levels else initial).giving(rate=rate)
    if found.parameter in _SOILED and set(fresh) != set(levels):
        found = found.saying("the slope is that between the noted cleanings; the rate runs through")
        rate = ratios.relative_rate(daily, fresh)[0]
    return found.giving(slope=rate.times(1 / _WEEKS_A_YEAR))


def _with_soiling(
    daily: pd.Series, fresh: list[pd.Timestamp], found: Comparison
) -> tuple[Comparison, pd.Series]:
    """The last day over the first since it was clean; and for each day, that clean ratio."""
    days = times_of(daily)
    spells = spell_numbers(fresh, days)
    _, firsts, places = np.unique(spells, return_index=True, return_inverse=True)
    clean = [ratios.edge_value(daily, days[first], fresh) for first in firsts]
    if len(days) > 1:
        last = ratios.edge_value(daily, days[-1], fresh)
        found = found.giving(soiling_ratio=ratios.share_of(last, clean[-1]))
    return found, pd.Series(np.array([each.value for each in clean])[places], days)
