"""How fast each parameter of a module changes, by any of the methods, and why."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import combinations
from statistics import fmean, median, stdev
from typing import Any, NamedTuple

from daq.analysis.budget import budget
from daq.analysis.checks.examination import examined
from daq.analysis.checks.findings import Event, Examination, Finding, doubts_of
from daq.analysis.checks.views import logs_of
from daq.analysis.methods import METHODS
from daq.analysis.record import Point, Record, points_of
from daq.analysis.sifting import Sifting
from daq.analysis.uncorrected import Uncorrected, uncorrected
from processing.trends.cause import likely_cause
from processing.trends.checks.course import Course
from processing.trends.distribution import Distribution
from processing.trends.timeline import YEAR, length, require_two_years, times_of
from processing.trends.types import Trend, Unanswerable

__all__ = ["METHODS", "Rate", "Spread", "across_modules", "degradation", "rate_of"]

_TRUSTED_YEARS = 4
# Of four whole years, a filter for bright light may take a dull season at either end.
_LEEWAY = 0.6
# Methods that lean on different things: bright light, a median, and the air's thermometer.
_PANEL = ("weekly", "yoy", "pvusa")
_LEAST_DISPUTE = 0.2  # %/year
# Methods that take dim light find less of the loss that series resistance makes.
_SHARE_OF_RATE = 0.25


class SpecimenRate(NamedTuple):
    name: str
    first: date
    last: date
    rate: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None


@dataclass(frozen=True)
class Rate:
    """In %/year of the initial value, with its 95 % interval; None where `warnings` say why."""

    site: str
    module: str
    method: str
    parameter: str
    rate: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    years: float = 0.0
    n: int = 0
    """The samples that passed the filters."""
    warnings: tuple[str, ...] = ()
    cause: str | None = None
    """Of the module's loss by this method: a key of `processing.trends.cause.CAUSES`."""
    plain_rate: float | None = None
    type_a: float | None = None
    """For `weekly`, the standard uncertainty of `plain_rate`, both as the NREL study has them."""
    removed: dict[str, int] = field(default_factory=dict)
    """By filter, in the order applied."""
    coefficients: dict[str, float] = field(default_factory=dict)
    """Those that corrected for temperature, in %/K."""
    start: date | None = None
    points: tuple[Point, ...] = ()
    """Fractions of the initial value. The trend is 1 + rate/100 × years since `start`."""
    doubts: tuple[str, ...] = ()
    """Keys of `checks.findings.DOUBTS`. `warnings` tell each in words."""
    events: tuple[Event, ...] = ()
    pairs: int | None = None
    total_low: float | None = None
    total_high: float | None = None
    budget: dict[str, float] = field(default_factory=dict)
    """The parts of the total interval's half-width, by the keys of `budget.TERMS`."""
    unadjusted_rate: float | None = None
    """By the same method, of the record as it was measured."""
    soiling_loss: float | None = None
    early_loss: float | None = None
    specimens: tuple[SpecimenRate, ...] = ()
    findings: tuple[Finding, ...] = ()
    """Those of `warnings` that the examination gave."""
    measured: tuple[Point, ...] = ()
    """Weekly power before any step or dirt is taken out, as fractions of its first values."""
    sensor: str | None = None
    ends: tuple[Distribution, ...] = ()
    """For `near-stc`, the first year's daily means at STC and the last year's."""
    uncorrected: Uncorrected | None = None
    """For `weekly`."""

    @property
    def failures(self) -> list[Finding]:
        return [each for each in self.findings if each.doubt == "failure"]


@dataclass(frozen=True)
class Spread:
    """The rates of several modules, in %/year."""

    method: str
    parameter: str
    median: float
    sd: float
    modules: int


def degradation(record: Record, method: str = "weekly") -> list[Rate]:
    """A rate for each parameter that the record holds and the method, or `all`, allows."""
    if method == "all":
        return [rate for name in METHODS for rate in degradation(record, name)]
    parameters = [name for name in METHODS[method].parameters if name in record.parameters]
    found = {name: rate_of(record, method, name) for name in parameters}
    cause = likely_cause({name: trend for name, (_, trend) in found.items() if trend})
    return [replace(rate, cause=cause) for rate, _ in found.values()]


def across_modules(rates: Iterable[Rate]) -> list[Spread]:
    """For each method and parameter that two or more modules have a rate of."""
    groups = defaultdict(list)
    for each in rates:
        if each.rate is not None:
            groups[each.method, each.parameter].append(each.rate)
    return [
        Spread(*key, median(found), stdev(found), len(found))
        for key, found in groups.items()
        if len(found) > 1
    ]


def examination_of(rate: Rate) -> dict[str, Any]:
    """What the examination adds to a rate's row, in the types of JSON."""

    def plain(row: Event | SpecimenRate) -> dict[str, Any]:
        return {k: x.isoformat() if isinstance(x, date) else x for k, x in row._asdict().items()}

    figures = ("total_low", "total_high", "budget", "unadjusted_rate", "soiling_loss", "early_loss")
    return {
        "doubts": rate.doubts,
        "events": list(map(plain, rate.events)),
        "pairs": rate.pairs,
        **{key: getattr(rate, key) for key in figures},
        "specimens": list(map(plain, rate.specimens)),
    }


def rate_of(record: Record, method: str, parameter: str) -> tuple[Rate, Trend | None]:
    found = examined(record)
    estimate = _estimate(found.record, method, parameter)
    findings, trend, sifting = list(found.findings), estimate.trend, estimate.sifting
    if trend and (dispute := _dispute(found, method)):
        findings.append(Finding("methods_disagree", dispute))
    told = [each.text for each in findings]
    mended = found.record.samples is not record.samples
    plain = _estimate(record, method, parameter) if mended else estimate
    blank = Rate(
        record.site,
        record.module,
        method,
        parameter,
        plain_rate=plain.type_a[0] if plain.type_a else None,
        type_a=plain.type_a[1] if plain.type_a else None,
        unadjusted_rate=plain.trend.rate if plain.trend else None,
        removed=sifting.screen.removed,
        doubts=doubts_of(findings),
        events=tuple(found.events),
        soiling_loss=found.soiling_loss,
        early_loss=found.early_loss,
        findings=tuple(findings),
        measured=found.measured,
        sensor=record.sensor,
    )
    if trend is None:
        warnings = [estimate.reason, *record.warnings, *told]
        if METHODS[method].needs and len(record.power) and not record.has("poa_global"):
            warnings.append("--method energy needs no weather")
        dated = record.samples[[]][times_of(record.samples).notna()]
        return replace(blank, years=length(dated) / YEAR, warnings=tuple(warnings)), None

    used = sifting.screen.table()
    years, warnings = length(used) / YEAR, [*told, *sifting.warnings]
    whole = max(years, length(found.record.samples) / YEAR)
    if whole < _TRUSTED_YEARS - 0.05 or years < _TRUSTED_YEARS - _LEEWAY:
        warnings.insert(
            len(told),
            f"a short record: under {_TRUSTED_YEARS} years a rate is not to be trusted, "
            "and 5 years are advised",
        )
    trend = replace(trend, margin=_margin(found, parameter, trend))
    terms = budget(found, sifting, method, years, trend.margin, _spread(found, estimate))
    total = math.hypot(*terms.values())
    rate = replace(
        blank,
        rate=trend.rate,
        ci_low=trend.rate - trend.margin,
        ci_high=trend.rate + trend.margin,
        years=years,
        n=len(used),
        warnings=tuple(dict.fromkeys(warnings)),
        coefficients=sifting.coefficients,
        start=(times_of(used)[0] if method == "energy" else found.record.start).date(),
        points=points_of(trend.points),
        pairs=trend.pairs,
        ends=trend.ends,
        uncorrected=uncorrected(plain.sifting) if plain.type_a else None,
        total_low=trend.rate - total,
        total_high=trend.rate + total,
        budget=terms,
        specimens=tuple(_specimens(found.record, method, parameter)),
    )
    return rate, trend


class _Estimate(NamedTuple):
    sifting: Sifting
    trend: Trend | None = None
    type_a: tuple[float, float] | None = None
    reason: str = ""


def _estimate(record: Record, method: str, parameter: str) -> _Estimate:
    sifting = Sifting(record, parameter)
    try:
        record.require(parameter, *METHODS[method].needs)
        if method != "energy":
            require_two_years(record.samples)
        found = _Estimate(sifting, *METHODS[method].find(sifting))
    except Unanswerable as error:
        found = _Estimate(sifting, reason=str(error))
    if parameter == "p_mp":
        record.cache[f"power by {method}"] = found.trend
    return found


def _margin(found: Examination, parameter: str, trend: Trend) -> float:
    return math.hypot(trend.margin, found.widening.get(parameter, 0))


def _power_by(record: Record, *methods: str) -> dict[str, Trend]:
    for method in methods:
        if f"power by {method}" not in record.cache:
            _estimate(record, method, "p_mp")
    trends = {method: record.cache[f"power by {method}"] for method in methods}
    return {method: trend for method, trend in trends.items() if isinstance(trend, Trend)}


def _dispute(found: Examination, method: str) -> str | None:
    """Of the two methods whose rates of power lie furthest apart, if chance does not explain it."""
    trends = _power_by(found.record, *_PANEL, method)

    def excess(pair: tuple[str, str]) -> float:
        one, other = (trends[name] for name in pair)
        least = max(_LEAST_DISPUTE, _SHARE_OF_RATE * abs(one.rate))
        return abs(one.rate - other.rate) / max(1.5 * math.hypot(one.margin, other.margin), least)

    worst = max(combinations(trends, 2), key=excess, default=None)
    if worst is None or excess(worst) <= 1:
        return None
    rates = " and ".join(f"{name} {trends[name].rate:+.2f}" for name in worst)
    return f"the methods disagree on power by more than their intervals allow: {rates} %/year"


def _spread(found: Examination, estimate: _Estimate) -> float:
    """The RMS distance [%/year] of a rate from those that other sound methods give."""
    parameter, record = estimate.sifting.parameter, found.record
    rate = estimate.trend.rate if estimate.trend else 0.0
    others = []
    if parameter == "p_mp":
        others = [x.rate for x in _power_by(record, *_PANEL).values() if x.rate != rate]
    else:
        with suppress(Unanswerable):
            others = [100 * Course(logs_of(record, parameter)).plain_slope()]
    return math.sqrt(fmean((each - rate) ** 2 for each in others)) if others else 0.0


def _specimens(record: Record, method: str, parameter: str) -> Iterator[SpecimenRate]:
    """Each module that stood in this place, by itself. Nothing where there was only one."""
    starts = [time for time, _ in record.book.specimens]
    if len(starts) < 2:
        return
    for (since, name), until in zip(record.book.specimens, [*starts[1:], None], strict=True):
        own = replace(
            record, samples=record.samples[since:until], power=record.power[since:until], cache={}
        )
        if own.samples.empty:
            continue
        first, last = (time.date() for time in times_of(own.samples)[[0, -1]])
        if trend := _estimate(own, method, parameter).trend:
            low, high = trend.rate - trend.margin, trend.rate + trend.margin
            yield SpecimenRate(name, first, last, trend.rate, low, high)
        else:
            yield SpecimenRate(name, first, last)
