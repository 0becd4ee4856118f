"""Whether a module's power falls along a straight line."""

from dataclasses import dataclass, field

import pandas as pd

from daq.analysis.record import Point, Record, points_of
from daq.analysis.series import daily_power, step_warnings
from processing.trends.distribution import Distribution
from processing.trends.linearity import Shape, compare_shapes, yearly_spreads
from processing.trends.power_rates import steady_months
from processing.trends.types import Unanswerable


@dataclass(frozen=True)
class Years:
    """The years of a record, judged by some months of the calendar or, with none, by all."""

    months: tuple[int, ...] = ()
    yearly: tuple[Point, ...] = ()
    """Power at STC in % of the first year's, at the middle of each year of the record."""
    shapes: tuple[Shape, ...] = ()
    spreads: tuple[Distribution, ...] = ()

    @property
    def preferred(self) -> Shape | None:
        return next((each for each in self.shapes if each.preferred), None)


@dataclass(frozen=True)
class Linearity:
    """From all twelve months and from the steady ones, as the Arizona study has it."""

    site: str
    module: str
    whole: Years = field(default_factory=Years)
    steady: Years = field(default_factory=Years)
    warnings: tuple[str, ...] = ()

    @property
    def variants(self) -> dict[str, Years]:
        """Those that the record allows, by name."""
        both = {"All months": self.whole, "Steady months": self.steady}
        return {name: each for name, each in both.items() if each.shapes}


def linearity(record: Record) -> Linearity:
    months = record.filters.steady_months or steady_months(record.system.latitude)
    steady = Years(months)
    try:
        daily, warnings = daily_power(record)
        whole = _years(daily, ())
    except Unanswerable as error:
        return Linearity(record.site, record.module, steady=steady, warnings=(str(error),))
    warnings += step_warnings(record)
    try:
        steady = _years(daily, months)
    except Unanswerable:
        warnings.append("the steady months give too few years: it takes four, of four months each")
    return Linearity(record.site, record.module, whole, steady, tuple(warnings))


def _years(daily: pd.Series, months: tuple[int, ...]) -> Years:
    yearly, shapes = compare_shapes(daily, months)
    spreads = yearly_spreads(daily, yearly, months)
    return Years(months, points_of(yearly), tuple(shapes), tuple(spreads))
