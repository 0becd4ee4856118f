"""How long a module will last, and what its loss will cost."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from daq.analysis.checks.examination import examined
from daq.analysis.record import Point, Record, points_of
from daq.analysis.series import daily_power, step_warnings
from processing.trends.lifetime_fit import fit_model
from processing.trends.lifetime_models import DAYS_A_YEAR, MODELS, check_constants, reliability
from processing.trends.performance import yearly_insolation
from processing.trends.projection import (
    END_OF_LIFE,
    Estimate,
    Projection,
    project,
    undegraded_energy,
)
from processing.trends.seasons import twelfths, without_seasons
from processing.trends.timeline import YEAR, length, require_two_years, years_since
from processing.trends.types import Unanswerable


@dataclass(frozen=True)
class Outlook:
    """What to project for."""

    horizon: int = 25
    """Years from the start of the record."""
    insolation: float | None = None
    """kWh/m² a year in the module's plane; by default the record's."""
    price: float | None = None
    """Of a kWh, in any currency."""


@dataclass(frozen=True)
class Lifetime:
    """The tuples of estimates hold the end of year 1, 2 and so on to the horizon."""

    site: str | None
    module: str | None
    model: str
    constants: dict[str, float] = field(default_factory=dict)
    rmse: float | None = None
    """Of the monthly values about the fit, in % of the initial power."""
    years_to_80: Estimate = field(default_factory=Estimate)
    reliability: tuple[Estimate, ...] = ()
    undegraded: float | None = None
    """kWh a year with no loss."""
    lost_in_year: tuple[Estimate, ...] = ()
    lost_so_far: tuple[Estimate, ...] = ()
    """In kWh, as is `lost_in_year`."""
    lost_share: Estimate = field(default_factory=Estimate)
    """The fraction of the undegraded energy that is lost up to the horizon."""
    cost: Estimate = field(default_factory=Estimate)
    warnings: tuple[str, ...] = ()
    start: date | None = None
    points: tuple[Point, ...] = ()
    """The months that were fitted, as fractions of the initial power."""


def lifetime(
    record: Record, outlook: Outlook | None = None, models: Iterable[str] = MODELS
) -> list[Lifetime]:
    """Fit each model to the monthly power at STC, and project it."""
    outlook = outlook or Outlook()
    blanks = [Lifetime(record.site, record.module, model) for model in models]
    try:
        daily, warnings = daily_power(record)
        require_two_years(record.samples)
    except Unanswerable as error:
        return [replace(blank, warnings=(str(error), *step_warnings(record))) for blank in blanks]
    monthly = twelfths(daily)[0]
    years = years_since(record.start, monthly)
    warnings += step_warnings(record)
    if outlook.horizon > 2 * (known := length(daily) / YEAR):
        warnings.append(
            f"{known:.1f} years are projected to {outlook.horizon}: an interval holds only if its "
            "model does, so compare the models"
        )
    outlook = replace(outlook, insolation=outlook.insolation or yearly_insolation(record.light))

    def fitted(blank: Lifetime) -> Lifetime:
        model = blank.model
        values = monthly if model == "seasonal" else without_seasons(monthly)
        try:
            fit = fit_model(model, years, values.to_numpy())
        except Unanswerable as error:
            return replace(blank, warnings=(str(error),))
        k = fit.constants
        cycle = k.get("c1", 0) * np.cos(2 * np.pi * (years + k.get("c2", 0) / DAYS_A_YEAR))
        misses = values.to_numpy() / fit.initial - reliability(model, k, years) + cycle
        known = replace(
            blank,
            constants=k,
            rmse=float(100 * np.sqrt(np.mean(misses**2))),
            warnings=tuple(warnings),
            start=record.start.date(),
            points=points_of(values / fit.initial),
        )
        projection = project(model, k, outlook.horizon, fit.draws)
        return _priced(known, projection, record.system.p_mp or fit.initial, outlook)

    return [_ended_by_failure(fitted(blank), record) for blank in blanks]


def _ended_by_failure(found: Lifetime, record: Record) -> Lifetime:
    """A module that is already below 80 % has no years left, whatever its ageing promised."""
    failure = examined(record).failure
    if failure is None or (failure.size or 0) > 100 * (END_OF_LIFE - 1):
        return found
    years = (failure.date - record.start.date()).days / DAYS_A_YEAR
    return replace(found, years_to_80=Estimate(years, years, years))


def lifetime_from_constants(
    model: str, constants: Mapping[str, float], p_mp: float | None, outlook: Outlook
) -> Lifetime:
    """Project a module of `p_mp` [W] with no record. Raises ValueError for unfit constants."""
    check_constants(model, constants)
    known = Lifetime(None, None, model, dict(constants))
    return _priced(known, project(model, constants, outlook.horizon), p_mp, outlook)


def _priced(
    known: Lifetime, projection: Projection, p_mp: float | None, outlook: Outlook
) -> Lifetime:
    energy, warnings = None, known.warnings
    if p_mp and outlook.insolation:
        energy = undegraded_energy(p_mp, outlook.insolation)
    else:
        given = {"--p-mp": p_mp, "--insolation": outlook.insolation}
        lacking = " and ".join(name for name, value in given.items() if not value)
        warnings += (f"energy in kWh and its cost need {lacking}",)
    lost = projection.lost_so_far[-1]
    return replace(
        known,
        years_to_80=projection.years_to_80,
        reliability=projection.reliability,
        undegraded=energy,
        lost_in_year=tuple(each.times(energy) for each in projection.lost_in_year),
        lost_so_far=tuple(each.times(energy) for each in projection.lost_so_far),
        lost_share=lost.times(1 / outlook.horizon),
        cost=lost.times(energy).times(outlook.price),
        warnings=warnings,
    )
