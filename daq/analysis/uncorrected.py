"""A parameter as it was measured, beside its corrected values (Smith, Jordan and Kurtz 2012)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daq.analysis.record import Point, points_of
from daq.analysis.sifting import Sifting
from processing.trends import sweep_rates
from processing.trends.correction import POWERS
from processing.trends.timeline import by_week, years_since
from processing.trends.types import Unanswerable

TEMPERATURE = 45.0


class Year(NamedTuple):
    """Means over a year of the record, counted from 1."""

    year: int
    corrected: float
    uncorrected: float
    poa_global: float


@dataclass(frozen=True)
class Uncorrected:
    """Of the samples that `weekly` takes from the record as measured, in the parameter's unit."""

    rate: float
    margin: float
    years: tuple[Year, ...]
    weeks: tuple[Point, ...]
    corrected_weeks: tuple[Point, ...]


def uncorrected(sifting: Sifting) -> Uncorrected | None:
    """`sifting` has been through the method `weekly`. None for what no equation corrects."""
    if sifting.parameter not in POWERS:
        return None
    raw, start = sifting.screen[sifting.parameter], sifting.record.start
    try:
        trend = sweep_rates.weekly(raw, start)
    except Unanswerable:
        return None
    weeks = [by_week(each) for each in (sifting.corrected(TEMPERATURE), raw, sifting.poa)]
    year = np.floor(years_since(start, weeks[0])).astype(int) + 1
    years = tuple(
        Year(int(each), *(float(x[year == each].mean()) for x in weeks)) for each in np.unique(year)
    )
    return Uncorrected(trend.rate, trend.margin, years, points_of(weeks[1]), points_of(weeks[0]))


def uncorrected_row(found: Uncorrected | None) -> dict[str, Any]:
    return {
        "uncorrected_rate": found and found.rate,
        "uncorrected_low": found and found.rate - found.margin,
        "uncorrected_high": found and found.rate + found.margin,
    }
