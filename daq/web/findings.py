"""All that the long-term view says of a site, gathered from `daq.analysis`."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
from sqlite_utils import Database

from config.calibration import Calibration
from daq import analysis
from daq.analysis import Outlook, Rate, Record, Request
from daq.analysis.degradation import rate_of
from daq.analysis.lifetime import Verdict, closest, verdict
from daq.analysis.loading import record_of
from daq.analysis.sensors import SensorComparison
from daq.analysis.stability import Stability
from daq.analysis.uncorrected import uncorrected_row
from daq.web.control import usual_control
from daq.web.field_findings import FirstAnswers, first_answers
from daq.web.note_marks import concerning
from daq.web.stability import named_day_rows, shown_stability
from daq.web.store import Site
from daq.web.timeline import Timeline, logs_of, timeline
from processing.trends.filters import Filters
from processing.trends.projection import Estimate
from storage.queries.selection import Selection
from storage.queries.tallies import COMPARED, Making, Tally, tally
from storage.queries.time_ranges import Log, span_of
from storage.store.notes import Note, notes_of
from storage.store.site_history import remembered

Table = list[dict[str, Any]]

OVERLAY_TEMPERATURE = 45.0
# The default method first; a record of power alone may allow only a later one.
_PREFERRED = ("weekly", "yoy", *analysis.METHODS)

_NESTED = ("points", "events", "specimens", "findings", "measured", "ends", "uncorrected")


class Agreement(NamedTuple):
    """Our value over the tracer's, less one, in %."""

    parameter: str
    n: int
    median: float
    low: float
    high: float
    """With `low`, the 5th and 95th percentiles."""


@dataclass(frozen=True)
class ModuleFindings:
    site: str
    name: str
    source: str
    system: analysis.System
    filters: Filters
    rates: list[Rate]
    coefficients: list[analysis.Coefficient]
    days: analysis.Performance
    months: analysis.Performance
    linearity: analysis.Linearity
    lifetimes: list[analysis.Lifetime]
    overlay: list[analysis.Overlaid]
    tally: Tally
    missed: list[tuple[str, int]]
    """Slots by cause, the commonest first."""
    so_far: Timeline | None
    """The record itself, shown in place of trends while it gives no rate."""
    notes: list[Note]
    near_stc: list[Rate]
    """Of power and current, where the record has days near STC in its first year and its last."""
    first_answers: FirstAnswers
    stability: list[Stability]

    @property
    def power_rates(self) -> list[Rate]:
        return [each for each in self.rates if each.parameter == "p_mp"]

    @property
    def headline(self) -> Rate:
        """The rate of power by the default method or, where that gives none, the next that does."""
        return _preferred(self.power_rates)

    @property
    def trends(self) -> list[Rate]:
        method = self.headline.method
        return [each for each in self.rates if each.method == method and each.rate is not None]

    @property
    def best_lifetime(self) -> analysis.Lifetime | None:
        return closest(self.lifetimes)

    @property
    def years_to_80(self) -> Verdict:
        return verdict(self.lifetimes)

    @property
    def agreement(self) -> list[Agreement]:
        found = []
        for name in (each for each in COMPARED if each in self.tally.against_tracer):
            ratios = 100 * np.concatenate(list(self.tally.against_tracer[name].values()))
            found.append(Agreement(name, len(ratios), *np.percentile(ratios, [50, 5, 95]).tolist()))
        return found

    def tables(self) -> dict[str, Table]:
        """The rows behind each chart and table, by the name of its download."""
        tallied = self.tally
        tables: dict[str, Iterable[dict[str, Any]]] = {
            "rates": (_flat(each) | uncorrected_row(each.uncorrected) for each in self.rates),
            "events": (each._asdict() for each in self.headline.events),
            "trends": (
                {"method": x.method, "parameter": x.parameter, "day": day, "fraction": value}
                for x in self.trends
                for day, value in x.points
            ),
            "coefficients": (_flat(each) for each in self.coefficients),
            "days": (asdict(each) for each in self.days.periods),
            "months": (asdict(each) for each in self.months.periods),
            "flags": (
                {"day": day, "flag": flag, "count": count, "sweeps": tallied.sweeps[day]}
                for flag, days in tallied.flags.items()
                for day, count in days.items()
            ),
            "curves": (
                {"id": x.id, "time": x.time.isoformat(), "v_corrected": v, "i_corrected": i}
                for x in self.overlay
                for v, i in zip(x.v, x.i, strict=True)
            ),
            "tracer": (
                {"parameter": name, "day": day, "n": len(x), "percent": 100 * float(np.median(x))}
                for name, days in tallied.against_tracer.items()
                for day, x in days.items()
            ),
            "lifetime": (
                {"model": x.model, "year": year}
                | _ranged("reliability", left)
                | _ranged("kwh_lost", lost)
                | _ranged("years_to_80", x.years_to_80)
                | _ranged("kwh_lost_in_year", x.lost_in_year[year - 1])
                | _ranged("cost_in_year", x.cost_in_year[year - 1])
                | _ranged("cost", x.cost_so_far[year - 1])
                | {"fits": x.fits, "sound": x.sound}
                for x in self.lifetimes
                for year, (left, lost) in enumerate(
                    zip(x.reliability, x.lost_so_far, strict=True), 1
                )
            ),
            "uncorrected": (
                {"parameter": x.parameter, "day": day, "uncorrected": raw, "corrected": at.value}
                for x in self.trends
                if (both := x.uncorrected)
                for (day, raw), at in zip(both.weeks, both.corrected_weeks, strict=True)
            ),
            "distributions": (
                {"parameter": x.parameter, "year": which} | spread.as_row()
                for x in self.near_stc
                for which, spread in zip(("first", "last"), x.ends, strict=True)
            ),
            "linearity": (
                {"months": name, "day": point.day, "percent": point.value}
                | {shape.name: shape.fitted[place] for shape in years.shapes}
                | spread.as_row()
                for name, years in self.linearity.variants.items()
                for place, (point, spread) in enumerate(
                    zip(years.yearly, years.spreads, strict=True)
                )
            ),
        }
        tables |= self.first_answers.tables() | {"stability": named_day_rows(self.stability)}
        own = {"site": self.site, "module": self.name}
        return {name: [own | row for row in rows] for name, rows in tables.items()}


class Used(NamedTuple):
    name: str
    start: str
    entry: Calibration | None
    sweeps: int


@dataclass(frozen=True)
class SiteFindings:
    name: str
    zone: tzinfo
    modules: list[ModuleFindings]
    drifts: list[analysis.Drift]
    calibrations: list[Used]
    control: str | None
    """The module that the others are compared with."""

    @property
    def spreads(self) -> list[analysis.Spread]:
        rates = (rate for module in self.modules for rate in module.power_rates)
        return analysis.across_modules(rates)

    @property
    def algorithms(self) -> Counter[str]:
        return sum((module.tally.algorithms for module in self.modules), Counter())

    def tables(self) -> dict[str, Table]:
        tables: dict[str, Table] = {"sensors": [_flat(each) for each in self.drifts]}
        tables["calibrations"] = [
            {"site": self.name, "name": x.name, "start": x.start, "sweeps": x.sweeps}
            | (x.entry.model_dump(exclude={"start"}) if x.entry else {})
            for x in self.calibrations
        ]
        for module in self.modules:
            for name, rows in module.tables().items():
                tables.setdefault(name, []).extend(rows)
        return tables


def site_findings(
    db: Database,
    site: str,
    request: Request,
    outlook: Outlook,
    tell: Callable[[str], None],
    control: str | None = None,
) -> SiteFindings:
    """A `control` that this site lacks counts as none."""
    request = replace(request, site=site)
    place = Site(site, request.settings_of(db, site), {})
    names = [name for _, name in request.selection.modules_of(db, site)]
    if not (control and Selection((control,)).modules_of(db, site)):
        control = usual_control(names)
    against = record_of(db, request, site, control) if control else None
    modules: list[ModuleFindings] = []
    sensors = SensorComparison(db, request, site)
    for record in analysis.records(db, request):
        tell(f"Analysing module {len(modules) + 1} of {len(names)}")
        answers = first_answers(db, request, record, against)
        modules.append(_module(db, record, request, outlook, place, answers))
        sensors.add(record)
        # Or two records would be in memory while the next is read.
        del record
    tell("Comparing the irradiance sensors")
    rates = analysis.with_shared_steps([rate for module in modules for rate in module.rates])
    modules = [replace(m, rates=[x for x in rates if x.module == m.name]) for m in modules]
    drifts = sensors.drifts()
    used = sum((module.tally.calibrations for module in modules), Counter[Making]())
    calibrations = list(_calibrations(db, site, used))
    return SiteFindings(site, place.zone, modules, drifts, calibrations, control)


def _module(
    db: Database,
    record: Record,
    request: Request,
    outlook: Outlook,
    site: Site,
    answers: FirstAnswers,
) -> ModuleFindings:
    slots = analysis.availability_slots(db, record, request)
    span = span_of(request.selection.first, request.selection.last, site.zone)
    logs, rates = logs_of(db, site, record.module), _rates(record)
    missed = Log(db, "slots", record.site, record.module).select(
        "cause, sum(count)", span, "AND outcome = 'missed' GROUP BY 1 ORDER BY 2 DESC"
    )
    return ModuleFindings(
        record.site,
        record.module,
        record.source,
        record.system,
        record.filters,
        rates,
        analysis.coefficients(record),
        analysis.performance(record, "day", slots),
        analysis.performance(record, "month", slots),
        analysis.linearity(record),
        analysis.lifetime(record, outlook),
        analysis.overlay(db, record, OVERLAY_TEMPERATURE),
        tally(logs.sweeps, span, site.zone),
        missed,
        None if any(x.rate is not None for x in rates) else timeline(logs, site, span),
        concerning(notes_of(db, site.name), site.settings, record.module),
        _near_stc(record, rates),
        answers,
        shown_stability(db, request, record),
    )


def _near_stc(record: Record, rates: list[Rate]) -> list[Rate]:
    power = [x for x in rates if x.parameter == "p_mp" and x.ends]
    current = [rate_of(record, "near-stc", "i_sc")[0]] if power and record.has("i_sc") else []
    return power + [x for x in current if x.ends]


def _rates(record: Record) -> list[Rate]:
    """Power by every method, and every parameter by the preferred one."""
    power = [rate_of(record, method, "p_mp")[0] for method in analysis.METHODS]
    best = _preferred(power)
    whole = analysis.degradation(record, best.method) if best.rate is not None else [best]
    return [rate for each in power for rate in (whole if each is best else [each])]


def _preferred(power: list[Rate]) -> Rate:
    ranked = sorted(power, key=lambda each: _PREFERRED.index(each.method))
    return next((each for each in ranked if each.rate is not None), ranked[0])


def _calibrations(db: Database, site: str, used: Counter[Making]) -> Iterator[Used]:
    """Each entry as it stood when it was used; one that was since edited appears twice."""
    alike: dict[tuple[str, str, str], Used] = {}
    for (name, start, config), count in sorted(used.items(), key=lambda x: x[0].config or 0):
        entry = remembered(db, site, upto=config).entry(name, start)
        key = name, start, repr(entry)
        alike[key] = Used(name, start, entry, count + (alike[key].sweeps if key in alike else 0))
    yield from (alike[key] for key in sorted(alike))


def _flat(result: Any) -> dict[str, Any]:
    """A result's single values, and its warnings."""
    return {k: x for k, x in vars(result).items() if k not in _NESTED and not isinstance(x, dict)}


def _ranged(name: str, estimate: Estimate) -> dict[str, float | None]:
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
