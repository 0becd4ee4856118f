"""A module's thermometer against two others: the air and wind with sunlight, and the cells' Voc.

Tables hold bright samples, with the store's column names.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from processing.trends.checks.course import Course, Size
from processing.trends.filters import robust_sd
from processing.trends.timeline import YEAR, by_day, grouped, month_numbers, times_of
from processing.trends.types import Array, Unanswerable

_FEWEST = 100
_LEAST_DRIFT = 0.3  # K/year
_LEAST_CHANGE = 1.5  # K
_LEAST_SPELL = 3.0  # K


class Thermal(NamedTuple):
    """Faiman's model: the module is G / (u0 + u1·wind) warmer than the air."""

    u0: float
    u1: float
    wind: float
    """Stands in where the wind is not known."""

    def temperature(self, samples: pd.DataFrame) -> pd.Series:
        wind = samples["wind_speed"].fillna(self.wind)
        return samples["temp_air"] + samples["poa_global"] / (self.u0 + self.u1 * wind)


class Departure(NamedTuple):
    """How a thermometer's readings leave a reference, in K."""

    daily: pd.Series
    drift: Size
    """In K/year."""
    since: pd.Timestamp | None
    """When it became clear, or None for a thermometer that keeps to the reference."""
    worst: float


def early_model(samples: pd.DataFrame, *, windy: bool = True) -> Thermal:
    """Fitted to the first twelve months in which the thermometer shows its full rise.

    One that comes loose reads nearer the air, so those are the months that it was fixed in.
    """
    samples = samples.dropna(subset=["temp_module", "temp_air"])
    rough = _faiman(samples, windy)
    air, months = samples["temp_air"], month_numbers(samples)
    shown = (samples["temp_module"] - air) / (rough.temperature(samples) - air)
    monthly = shown.groupby(months).median()
    fixed = monthly.index[monthly >= 0.8 * monthly.quantile(0.85)][:12]
    return _faiman(samples[np.isin(months, fixed)], windy)


def against_air(samples: pd.DataFrame, model: Thermal) -> Departure:
    return _departure(by_day((samples["temp_module"] - model.temperature(samples)).dropna()))


def voc_errors(samples: pd.DataFrame, temperature: pd.Series) -> pd.Series:
    """K by which `temperature` is above what Voc says, as the two agreed in the first year."""
    table = samples.assign(warmth=temperature).dropna(subset=["v_oc", "warmth"])
    early = np.asarray(times_of(table) < times_of(table).min() + YEAR)
    if early.sum() < _FEWEST / 2:
        raise Unanswerable("too few sweeps have Voc and a temperature")
    # The cells' own current stays right when dirt or a sensor misleads about the light.
    light = table["i_sc"] if table["i_sc"].notna().all() else table["poa_global"]
    design = np.column_stack([table["warmth"], np.log(light), np.ones(len(table))])
    volts, keep = table["v_oc"].to_numpy(), early
    for _ in range(2):
        fitted = np.linalg.lstsq(design[keep], volts[keep])[0]
        rest = volts - design @ fitted
        keep = early & (np.abs(rest) <= 4 * robust_sd(rest[early]) + 1e-9)
    if not -0.007 < fitted[0] / np.median(volts) < -0.001:
        raise Unanswerable("Voc does not follow the temperature")
    return pd.Series(-rest / fitted[0], table.index)


def against_voc(samples: pd.DataFrame) -> Departure:
    """By month, the error in K for each 1000 W/m².

    A loss of Voc looks like warmth at any irradiance; a loose thermometer errs more the brighter.
    """
    errors = voc_errors(samples, samples["temp_module"])
    light = samples.dropna(subset=["v_oc", "temp_module"])["poa_global"] / 1000
    months = month_numbers(errors)
    errors, light = (x - x.groupby(months).transform("mean") for x in (errors, light))
    top, bottom = grouped(errors * light, months), grouped(light**2, months)
    return _departure((top / bottom)[(bottom > 0.1**2) & (grouped(light, months, "size") >= 15)])


def share_confirmed(departure: Departure, errors: pd.Series) -> float:
    """How much of a departure from the air's model shows against Voc too: 1 if all, 0 if none."""
    both = pd.concat([departure.daily, by_day(errors)], axis=1, join="inner")
    monthly = both.groupby(month_numbers(both)).median()
    by_air, by_voc = (monthly - monthly.mean()).to_numpy().T
    return float(by_air @ by_voc / (by_air @ by_air + 1e-9))


def _faiman(samples: pd.DataFrame, windy: bool) -> Thermal:
    if len(samples) < _FEWEST:
        raise Unanswerable("too few samples have the temperatures of module and air")
    rise = (samples["temp_module"] - samples["temp_air"]).to_numpy()
    usual = float(samples["wind_speed"].median()) if samples["wind_speed"].notna().any() else 0.0
    wind, light = samples["wind_speed"].fillna(usual).to_numpy(), samples["poa_global"].to_numpy()
    fits = []
    for cooling in np.linspace(0, 0.8, 41) if windy else [0.0]:
        heat: Array = light / (1 + cooling * wind)
        gain = heat @ rise / (heat @ heat)
        fits.append((np.abs(rise - gain * heat).mean(), gain, cooling))
    _, gain, cooling = min(fits)
    if gain <= 1e-3:
        raise Unanswerable("the module is no warmer than the air")
    return Thermal(float(1 / gain), float(cooling / gain), usual)


def _departure(daily: pd.Series) -> Departure:
    # In hundreds of K the values are as small as the logs that a course expects.
    course = Course(daily / 100)
    drift = Size(*(100 * x for x in course.slope()))
    monthly = grouped(daily, month_numbers(daily), "median")
    monthly -= monthly.iloc[:12].median()
    lasting = monthly.rolling(3, center=True, min_periods=2).median()
    noise = robust_sd(np.diff(monthly))
    spell = lasting.abs() > max(_LEAST_SPELL, 5 * noise)
    drifts = drift.exceeds(max(_LEAST_DRIFT, _LEAST_CHANGE / course.years[-1]), 1.5)
    worst = float(lasting.iloc[lasting.abs().argmax()])
    clear = lasting.abs() >= min(abs(worst), max(abs(worst) / 3, _LEAST_CHANGE))
    since = times_of(monthly)[clear.argmax()].normalize() if drifts or spell.any() else None
    return Departure(daily, drift, since, worst)
