"""Sweeps that a flag keeps out of analysis although they show what has become of the module."""

import numpy as np
import pandas as pd

from processing.trends.checks.course import Spell
from processing.trends.timeline import DAY, days_of, times_of
from processing.trends.types import Mask

_BRIGHT = 300.0  # W/m²
_MONTH = "31D"
_ALIKE = 0.15
_SHORTEST = 14 * DAY
_FEWEST_DAYS = 5


def lasting(output: pd.Series, poa: pd.Series, withheld: Mask) -> Mask:
    """Which `withheld` sweeps are the rule in their month, and agree with one another.

    A flag compares a sweep with a sound module. That rightly takes out a passing shadow, and
    wrongly every sweep of a module that has failed.
    """
    per_light, days = (output / poa).to_numpy(), days_of(output)
    bright = (poa >= _BRIGHT).to_numpy() & (per_light > 0)
    if not (bright & withheld).any():
        return np.zeros(len(output), dtype=bool)

    def around(values: np.ndarray, counted: Mask, how: str) -> np.ndarray:
        daily = pd.Series(np.where(counted, values, np.nan)).groupby(days).agg(how)
        monthly = daily.rolling(_MONTH, center=True, min_periods=3).median()
        return np.asarray(monthly.to_numpy()[daily.index.searchsorted(days)])

    rule = around(withheld, bright, "mean") > 0.75
    usual = around(per_light, bright & withheld, "median")
    return np.asarray(withheld & rule & (np.abs(per_light / usual - 1) < _ALIKE))


def idle_to_the_end(idle: Mask, working: Mask, poa: pd.Series) -> Spell | None:
    """The last weeks of a record, if the module gave nothing in the sunshine of any of them."""
    times, bright = times_of(poa), (poa >= _BRIGHT).to_numpy()
    if not (working & bright).any():
        return None
    days = times[idle & bright & (times > times[working & bright][-1])].normalize().unique()
    if len(days) < _FEWEST_DAYS or days[-1] - days[0] < _SHORTEST:
        return None
    return days[0], days[-1] + DAY
