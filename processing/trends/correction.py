"""Parameters brought to common conditions, so that only the module's own change is left."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from processing.trends.regression import clustered_fit, least_squares
from processing.trends.seasons import seasonal_design
from processing.trends.timeline import month_numbers, times_of, years_since
from processing.trends.types import Array

COEFFICIENT_OF = {"i_sc": "alpha", "v_oc": "beta", "p_mp": "gamma"}
# By parameter, the power of each temperature factor that it is corrected with.
POWERS: Mapping[str, Mapping[str, int]] = {
    "i_sc": {"alpha": 1},
    "i_mp": {"alpha": 1},
    "v_oc": {"beta": 1},
    "v_mp": {"beta": 1},
    "p_mp": {"gamma": 1},
    "ff": {"gamma": 1, "alpha": -1, "beta": -1},
}
FOLLOWS_LIGHT = ("i_sc", "i_mp", "p_mp")

_FEWEST_TO_LEVEL = 60


def rebased(coefficient: float, old: float, new: float) -> float:
    """A coefficient [%/K] relative to the value at `old` [°C], made relative to that at `new`."""
    return coefficient / (1 + coefficient / 100 * (new - old))


def corrected(
    samples: pd.DataFrame,
    parameter: str,
    coefficients: Mapping[str, float],
    temperature: float = 25.0,
) -> pd.Series:
    """A parameter at 1000 W/m² and `temperature` [°C], after Smith, Jordan and Kurtz 2012.

    The equations are those of `processing.curve.correction`. `coefficients` are in %/K at 25 °C;
    one that is absent leaves its part of the correction out.
    """
    values = samples[parameter]
    if parameter in FOLLOWS_LIGHT:
        values = values * 1000 / samples["poa_global"]
    for name, power in POWERS.get(parameter, {}).items():
        if name in coefficients:
            relative = rebased(coefficients[name], 25, temperature) / 100
            values = values / (1 + relative * (samples["temp_module"] - temperature)) ** power
    return values


def levelled(values: pd.Series, poa: pd.Series, temperature: pd.Series | None = None) -> pd.Series:
    """Take out what still follows irradiance, and `temperature` if given, after `corrected`.

    The study's equations leave Voc and FF as they are at any irradiance, so a dull year would look
    like a change. The dependence is fitted beside a trend and seasons, which therefore stay.
    """
    if len(values) < _FEWEST_TO_LEVEL:
        return values
    light = np.log(poa.to_numpy())
    light -= light.mean()
    columns = [light, light**2]
    if temperature is not None:
        columns.append(np.nan_to_num((temperature - temperature.mean()).to_numpy()) / 100)
    years = _years(values)

    def design(rows: slice) -> Array:
        return np.column_stack(
            [*(column[rows] for column in columns), seasonal_design(years, rows)]
        )

    fitted = least_squares(design, np.log(values.to_numpy()), rcond=1e-6)
    return values.div(np.exp(sum(x * column for x, column in zip(fitted, columns, strict=False))))


def as_in_bright_light(values: pd.Series, poa: pd.Series, bright: float) -> tuple[pd.Series, float]:
    """Values that age as they do above `bright` [W/m²], and the standard error [%/year] this adds.

    Series resistance costs more the brighter it is, and a shunt less. Unless the record shows such
    a dependence clearly, the values come back as they are.
    """
    light = poa.to_numpy()
    if (light >= bright).sum() < _FEWEST_TO_LEVEL:
        return values, 0.0
    dimness = light / light[light >= bright].mean() - 1
    years = _years(values)

    def design(rows: slice) -> Array:
        dim = dimness[rows]
        return np.column_stack([years[rows] * dim, dim, dim**2, seasonal_design(years, rows)])

    fitted, errors = clustered_fit(design, np.log(values.to_numpy()), month_numbers(values))
    if abs(fitted[0]) <= 3 * errors[0]:
        return values, 0.0
    added = 100 * errors[0] * abs(np.average(dimness, weights=light))
    return values / np.exp(fitted[0] * years * dimness), float(added)


def _years(values: pd.Series) -> Array:
    return years_since(times_of(values)[0], values)
