"""A module's parameters over the irradiances and temperatures of IEC 61853-1."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from processing.trends.correction import COEFFICIENT_OF, FOLLOWS_LIGHT
from processing.trends.field.days import day_numbers
from processing.trends.field.surface import Belief, Surface, fit_surface, terms
from processing.trends.projection import Estimate
from processing.trends.types import Array, Mask

IRRADIANCES = (100, 200, 400, 600, 800, 1000, 1100)
_RANGES = {15: (100, 1000), 25: (100, 1100), 50: (400, 1100), 75: (600, 1100)}
GRID = tuple((g, t) for t, (low, high) in _RANGES.items() for g in IRRADIANCES if low <= g <= high)
"""The 22 points, in W/m² and °C."""
NEAR = (50.0, 5.0)
"""How far from a point, in W/m² and K, a sweep may be and still stand behind it."""
TYPICAL_ALPHA = 0.05

# Means and standard deviations wide enough for silicon, thin films and perovskites. Temperature
# coefficients are in %/K, and the rest are those of the last four of `terms`.
_WARMTH = {"p_mp": (-0.35, 0.15), "v_oc": (-0.29, 0.1), "i_sc": (TYPICAL_ALPHA, 0.04)}
_OF_CURRENT = ((0, 0.04), (0, 0.04), (0, 0.015), (0, 3e-4))
_LIGHT = {
    "p_mp": ((0.055, 0.05), (-0.06, 0.07), (-0.003, 0.015), (0, 3e-4)),
    "v_oc": ((0.05, 0.025), (0, 0.005), (0, 0.005), (0, 1e-4)),
}
# A sensor sees another spectrum, and other dirt, than the module does.
_DAILY_BY_SENSOR, _DAILY = 0.015, 0.002


def belief_in(parameter: str, data_sheet: Mapping[str, float | None], *, sensor: bool) -> Belief:
    """`data_sheet` may hold `alpha`, `beta` and `gamma` in %/K, which count as known to 10 %."""
    mean, spread = _WARMTH.get(parameter, (0.0, 0.06))
    if (given := data_sheet.get(COEFFICIENT_OF.get(parameter, ""))) is not None:
        mean, spread = given, max(0.1 * abs(given), 0.02)
    daily = _DAILY_BY_SENSOR if sensor and parameter in FOLLOWS_LIGHT else _DAILY
    return Belief(((mean / 100, spread / 100), *_LIGHT.get(parameter, _OF_CURRENT)), daily)


def suns_by_current(samples: pd.DataFrame, i_sc: float, alpha: float) -> pd.Series:
    """The light that the module itself saw, given its Isc [A] at STC and its α [%/K]."""
    warmth = (samples["temp_module"] - 25).fillna(0)
    return samples["i_sc"] / (i_sc * (1 + alpha / 100 * warmth))


def surface_of(samples: pd.DataFrame, parameter: str, belief: Belief) -> Surface:
    """`samples` have `suns` and `temp_module`. What follows the light is fitted per sun."""
    suns, temperature = samples["suns"].to_numpy(), samples["temp_module"].to_numpy()
    values = samples[parameter].to_numpy() / (suns if parameter in FOLLOWS_LIGHT else 1)
    return fit_surface(values, suns, temperature, day_numbers(samples), belief)


def value_at(surface: Surface, parameter: str, irradiance: float, temperature: float) -> Estimate:
    suns = irradiance / 1000
    return surface.estimate(terms(suns, temperature) * (suns if parameter in FOLLOWS_LIGHT else 1))


def behind(suns: Array, temp_module: Array, irradiance: float, temperature: float) -> Mask:
    """The sweeps near one point of the grid."""
    near = np.abs(1000 * suns - irradiance) <= NEAR[0]
    return np.asarray(near & (np.abs(temp_module - temperature) <= NEAR[1]))
