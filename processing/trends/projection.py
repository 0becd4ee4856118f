"""From a lifetime model to years, energy and money (Medjoudj, Medjoudj and Aissani)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from processing.trends.lifetime_fit import DRAWS
from processing.trends.lifetime_models import Constants, paths, reliability
from processing.trends.types import Array

END_OF_LIFE = 0.8
LONGEST = 200
"""Years beyond which nothing is projected."""


class Estimate(NamedTuple):
    """A value and its 95 % interval. None is unknown or, for years, beyond LONGEST."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    def times(self, factor: float | None) -> "Estimate":
        return Estimate(*(None if x is None or factor is None else x * factor for x in self))


@dataclass(frozen=True)
class Projection:
    """The tuples hold the end of year 1, 2 and so on. Losses are in years of undegraded yield."""

    years_to_80: Estimate
    reliability: tuple[Estimate, ...]
    lost_in_year: tuple[Estimate, ...]
    lost_so_far: tuple[Estimate, ...]


def undegraded_energy(p_mp: float, insolation: float) -> float:
    """kWh a year from `p_mp` [W] at 1000 W/m², under `insolation` [kWh/m² a year]."""
    return p_mp * insolation / 1000


def project(
    model: str, constants: Mapping[str, float], horizon: int, draws: Constants | None = None
) -> Projection:
    """Project `horizon` years from the start of the record.

    Intervals cover the `draws` of a fit, and the chance in the Wiener and gamma processes. Given
    constants of the other models have none.
    """
    years = np.unique(
        np.concatenate(
            [np.arange(0, 2, 1 / 64), np.arange(2, 50, 1 / 4), np.arange(50, LONGEST + 1.0)]
        )
    )
    rows = reliability(model, constants, years)[None]
    if draws or model in ("wiener", "gamma"):
        rows = np.vstack([rows, paths(model, draws or constants, years, DRAWS)])
    ends = years.searchsorted(np.arange(horizon + 1))
    lost = cumulative_trapezoid(1 - rows, years, initial=0)[:, ends]
    return Projection(
        _estimates(_first_passage(rows, years)[:, None])[0],
        _estimates(rows[:, ends[1:]]),
        _estimates(np.diff(lost)),
        _estimates(lost[:, 1:]),
    )


def _first_passage(rows: Array, years: Array) -> Array:
    after = (rows <= END_OF_LIFE).argmax(axis=1)
    reached = np.flatnonzero(after)
    after = after[reached]
    above, below = rows[reached, after - 1], rows[reached, after]
    share = (above - END_OF_LIFE) / (above - below)
    found = np.full(len(rows), np.inf)
    found[reached] = years[after - 1] + share * (years[after] - years[after - 1])
    return found


def _estimates(rows: Array) -> tuple[Estimate, ...]:
    """By column, the first row's value, within the middle 95 % of the other rows."""
    columns = [rows[0]]
    if len(rows) > 1:
        low, high = np.quantile(rows[1:], [0.025, 0.975], axis=0, method="nearest")
        columns += [np.minimum(low, rows[0]), np.maximum(high, rows[0])]
    return tuple(
        Estimate(*(float(x) if np.isfinite(x) else None for x in each))
        for each in zip(*columns, strict=True)
    )
