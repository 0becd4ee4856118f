"""How long a module will last, and what its loss will cost."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from daq.analysis.checks.examination import examined
from daq.analysis.checks.findings import DOUBTS, Event
from daq.analysis.degradation import rate_of
from daq.analysis.record import Point, Record, points_of
from daq.analysis.series import daily_power
from processing.trends.lifetime_fit import fit_model, initial_power
from processing.trends.lifetime_models import DAYS_A_YEAR, MODELS, check_constants, reliability
from processing.trends.performance import yearly_insolation
from processing.trends.projection import (
    END_OF_LIFE,
    LONGEST,
    Estimate,
    Projection,
    project,
    undegraded_energy,
)
from processing.trends.seasons import level_without_seasons, twelfths
from processing.trends.timeline import YEAR, length, require_two_years, years_since
from processing.trends.types import Unanswerable

# A model fits if its RMSE is within these multiples of the best model's and of the noise from month
# to month, with this much of the initial power to spare.
_NEAR_THE_BEST, _NEAR_THE_NOISE, _SLACK = 1.2, 3.0, 0.0001


@dataclass(frozen=True)
class Outlook:
    """What to project for."""

    horizon: int = 25
    """Years from the start of the record."""
    insolation: float | None = None
    """kWh/m² a year in the module's plane; by default the record's."""
    price: float | None = None
    """Of a kWh, in any currency; by default the config's."""


@dataclass(frozen=True)
class Lifetime:
    """The tuples of estimates hold the end of year 1, 2 and so on to the horizon."""

    site: str | None
    module: str | None
    model: str
    constants: dict[str, float] = field(default_factory=dict)
    rmse: float | None = None
    """Of `points` about R, in % of the initial power."""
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
    """The months that were fitted, without their seasons, as fractions of the initial power."""
    fits: bool | None = None
    """Whether it follows the record well enough to be quoted; None if it was not fitted."""
    doubts: tuple[str, ...] = ()
    """Those of the record's rate."""
    failed: date | None = None
    cost_in_year: tuple[Estimate, ...] = ()
    cost_so_far: tuple[Estimate, ...] = ()

    @property
    def sound(self) -> bool | None:
        return self.fits and not self.doubts


class Verdict(NamedTuple):
    """What may be quoted of a module's models: a `figure` for years to 80 %, and its `basis`."""

    figure: str
    basis: str


def lifetime(
    record: Record, outlook: Outlook | None = None, models: Iterable[str] = MODELS
) -> list[Lifetime]:
    """Fit each model to the monthly power at STC, from one initial power, and project it."""
    outlook, models = outlook or Outlook(), list(models)
    rate = rate_of(record, "yoy", "p_mp")[0]
    told = [each.text for each in rate.findings]
    blank = Lifetime(record.site, record.module, "", doubts=rate.doubts)
    if failure := examined(record).failure:
        blank = replace(blank, failed=failure.date, years_to_80=_years_until(failure, record))
    try:
        daily, warnings = daily_power(record)
        require_two_years(record.samples)
        monthly = twelfths(daily)[0]
        years, flat = years_since(record.start, monthly), level_without_seasons(monthly)
        initial = initial_power(years, flat.to_numpy())
    except Unanswerable as error:
        return [replace(blank, model=x, warnings=(str(error), *told)) for x in models]
    warnings = [*told, *warnings]
    if failure:
        warnings.append("a failed module's ageing says nothing of its future, so none is projected")
    elif outlook.horizon > 2 * (known := length(daily) / YEAR):
        warnings.append(
            f"{known:.1f} years are projected to {outlook.horizon}: an interval holds only if its "
            "model does, so compare the models"
        )
    outlook = replace(
        outlook,
        insolation=outlook.insolation or yearly_insolation(record.light),
        price=record.system.energy_price if outlook.price is None else outlook.price,
    )
    left = flat.to_numpy() / initial
    blank = replace(blank, start=record.start.date(), points=points_of(flat / initial))

    # All are fitted, so that a model is judged alike whichever are asked for.
    fits, reasons, misses = {}, {}, {}
    for model in MODELS:
        values = monthly if model == "seasonal" else flat
        try:
            fits[model] = fit = fit_model(model, years, values.to_numpy(), initial=initial)
            misses[model] = float(
                np.sqrt(np.mean((left - reliability(model, fit.constants, years)) ** 2))
            )
        except Unanswerable as error:
            reasons[model] = str(error)
    noise = float(np.std(np.diff(left)) / np.sqrt(2))
    limit = min(_NEAR_THE_BEST * min(misses.values(), default=0), _NEAR_THE_NOISE * noise) + _SLACK

    def fitted(model: str) -> Lifetime:
        if model in reasons:
            return replace(blank, model=model, warnings=(reasons[model], *told))
        fit, fitting = fits[model], misses[model] <= limit
        poor = ["it misses the record by more than the noise or the other models allow"]
        known = replace(
            blank,
            model=model,
            constants=fit.constants,
            rmse=100 * misses[model],
            fits=fitting,
            warnings=(*warnings, *poor * (not fitting)),
        )
        if failure:
            return known
        projection = project(model, fit.constants, outlook.horizon, fit.draws)
        return _priced(known, projection, record.system.p_mp or initial, outlook)

    return [fitted(model) for model in models]


def _years_until(failure: Event, record: Record) -> Estimate:
    """A module that is already below 80 % has no years left, whatever its ageing promised."""
    if (failure.size or 0) > 100 * (END_OF_LIFE - 1):
        return Estimate()
    years = (failure.date - record.start.date()).days / DAYS_A_YEAR
    return Estimate(years, years, years)


def closest(models: Sequence[Lifetime]) -> Lifetime | None:
    """Of those that are projected. Among near equals, the first is the simplest."""
    projected = [x for x in models if x.reliability]
    least = min((x.rmse or 0 for x in projected), default=0)
    return next((x for x in projected if (x.rmse or 0) <= 1.05 * least), None)


def verdict(models: Sequence[Lifetime]) -> Verdict:
    """The span of the central values of the models that fit."""
    if failed := models[0].failed:
        return Verdict("Failed", f"near {failed}")
    ends = [x.years_to_80.value for x in models if x.reliability and x.fits is not False]
    if not ends:
        return Verdict("–", "no model fits the record" if closest(models) else "no projection yet")
    ordered = sorted(ends, key=lambda end: np.inf if end is None else end)
    texts = (f"over {LONGEST}" if x is None else f"{x:.0f}" for x in (ordered[0], ordered[-1]))
    span = " to ".join(dict.fromkeys(texts))
    basis = "the one model that fits" if len(ends) == 1 else f"the {len(ends)} models that fit"
    if doubts := "; ".join(DOUBTS[name] for name in models[0].doubts):
        return Verdict("In doubt", f"{doubts}. Otherwise {span}, by {basis}")
    return Verdict(span, f"by {basis}")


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
    in_year, so_far = (
        tuple(each.times(energy) for each in losses)
        for losses in (projection.lost_in_year, projection.lost_so_far)
    )
    return replace(
        known,
        years_to_80=projection.years_to_80,
        reliability=projection.reliability,
        undegraded=energy,
        lost_in_year=in_year,
        lost_so_far=so_far,
        cost_in_year=tuple(each.times(outlook.price) for each in in_year),
        cost_so_far=tuple(each.times(outlook.price) for each in so_far),
        lost_share=lost.times(1 / outlook.horizon),
        cost=lost.times(energy).times(outlook.price),
        warnings=warnings,
    )
