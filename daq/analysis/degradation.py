"""How fast each parameter of a module changes, by any of the methods, and why."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from statistics import median, stdev

from daq.analysis.methods import METHODS
from daq.analysis.record import Point, Record, points_of
from daq.analysis.series import Sifting, step_warnings
from processing.trends.cause import likely_cause
from processing.trends.timeline import YEAR, length, require_two_years, times_of
from processing.trends.types import Trend, Unanswerable

__all__ = ["METHODS", "Rate", "Spread", "across_modules", "degradation", "rate_of"]

_TRUSTED_YEARS = 4
# Of four whole years, a filter for bright light may take a dull season at either end.
_LEEWAY = 0.6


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


def rate_of(record: Record, method: str, parameter: str) -> tuple[Rate, Trend | None]:
    sifting = Sifting(record, parameter)
    blank = Rate(record.site, record.module, method, parameter)
    try:
        record.require(parameter, *METHODS[method].needs)
        if method != "energy":
            require_two_years(record.samples)
        trend, type_a = METHODS[method].find(sifting)
    except Unanswerable as error:
        warnings = [str(error), *record.warnings]
        if METHODS[method].needs and len(record.power) and not record.has("poa_global"):
            warnings.append("--method energy needs no weather")
        dated = record.samples[[]][times_of(record.samples).notna()]
        years, removed = length(dated) / YEAR, sifting.screen.removed
        return replace(blank, years=years, removed=removed, warnings=tuple(warnings)), None

    used = sifting.screen.table()
    years, warnings = length(used) / YEAR, [*sifting.warnings, *step_warnings(record)]
    whole = max(years, length(record.samples) / YEAR)
    if whole < _TRUSTED_YEARS - 0.05 or years < _TRUSTED_YEARS - _LEEWAY:
        warnings.insert(
            0,
            f"a short record: under {_TRUSTED_YEARS} years a rate is not to be trusted, "
            "and 5 years are advised",
        )
    if parameter in ("i_sc", "p_mp") and method != "energy" and trend.rate - trend.margin > 0.01:
        warnings.append("modules seldom gain: see whether the irradiance sensor drifts or is dirty")
    rate = replace(
        blank,
        rate=trend.rate,
        ci_low=trend.rate - trend.margin,
        ci_high=trend.rate + trend.margin,
        years=years,
        n=len(used),
        warnings=tuple(dict.fromkeys(warnings)),
        plain_rate=type_a[0] if type_a else None,
        type_a=type_a[1] if type_a else None,
        removed=sifting.screen.removed,
        coefficients=sifting.coefficients,
        start=(times_of(used)[0] if method == "energy" else record.start).date(),
        points=points_of(trend.points),
    )
    return rate, trend
