"""Sweeps that a flag keeps out of analysis although they show what has become of the module."""

import numpy as np
import pandas as pd

from processing.trends.checks.course import Spell
from processing.trends.timeline import DAY, days_of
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


def idle_spells(idle: Mask, working: Mask, poa: pd.Series) -> list[Spell]:
    """The spells of weeks in whose sunshine a module that had worked gave nothing."""
    bright = (poa >= _BRIGHT).to_numpy()
    worked = np.cumsum(working & bright)
    dead = idle & bright & (worked > 0)
    runs = pd.Series(days_of(poa)[dead]).groupby(worked[dead]).agg(["first", "last", "nunique"])
    runs = runs[(runs["nunique"] >= _FEWEST_DAYS) & (runs["last"] - runs["first"] >= _SHORTEST)]
    return list(zip(runs["first"], runs["last"] + DAY, strict=True))
