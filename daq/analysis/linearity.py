"""Whether a module's power falls along a straight line."""

from dataclasses import dataclass

from daq.analysis.record import Point, Record, points_of
from daq.analysis.series import daily_power, step_warnings
from processing.trends.linearity import Shape, compare_shapes
from processing.trends.types import Unanswerable


@dataclass(frozen=True)
class Linearity:
    site: str
    module: str
    yearly: tuple[Point, ...] = ()
    """Power at STC in % of the first year's, at the middle of each year of the record."""
    shapes: tuple[Shape, ...] = ()
    warnings: tuple[str, ...] = ()


def linearity(record: Record) -> Linearity:
    try:
        daily, warnings = daily_power(record)
        yearly, shapes = compare_shapes(daily)
    except Unanswerable as error:
        return Linearity(record.site, record.module, warnings=(str(error),))
    warnings += step_warnings(record)
    return Linearity(record.site, record.module, points_of(yearly), tuple(shapes), tuple(warnings))
