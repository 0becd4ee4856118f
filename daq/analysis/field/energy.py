"""A rated module's energy in a year of the user's weather."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from daq.analysis.field.answer import DIMMEST, Figures
from daq.analysis.field.weather_file import Weather, in_plane
from daq.analysis.record import Record
from processing.trends.field import heat_loss
from processing.trends.field.surface import Surface, around, margin_of, terms
from processing.trends.field.typical_year import hours_a_year
from processing.trends.timeline import times_of
from processing.trends.types import Array, Unanswerable

YIELD = ("energy", "specific_yield", "energy_rating")
"""In kWh a year; in kWh a year for each kW at STC; and that over the insolation."""
_OPEN_RACK = (25.0, 6.84)  # Faiman's own U0 and U1
_CALM = 1.0  # m/s


class Year(NamedTuple):
    figures: Figures
    insolation: float
    warnings: list[str]


def yearly_yield(
    record: Record, weather: Weather | None, light: pd.Series, matrix: pd.DataFrame, power: Surface
) -> Year:
    """By the ADR model of the `matrix`. With no `weather`, on the record's own `light`."""
    warnings: list[str] = []
    if weather:
        rows = in_plane(weather, record.system, warnings)
        light = rows["poa_global"]
    try:
        hours = hours_a_year(light[times_of(light).notna()])
    except Unanswerable as error:
        whose = weather.name if weather else "the record"
        raise Unanswerable(f"{whose} {error}; --weather FILE takes a year's weather") from None
    warmth = _modelled(record, rows, warnings) if weather else _measured(record, light)
    suns = light.to_numpy().clip(0) / 1000

    # pvlib takes a second to import, which a record with no yield is spared.
    from processing.trends.field.models import adr, adr_power

    model = adr(matrix).parameters
    energy = float(hours @ adr_power(model, 1000 * suns, warmth)) / 1000
    insolation = float(hours @ suns)
    if not energy > 0:
        raise Unanswerable("the weather has no light")
    stc = matrix[(matrix["irradiance"] == 1000) & (matrix["temperature"] == 25)].iloc[0]
    specific = 1000 * energy / stc["p_mp"]

    usual = (hours * suns) @ terms(suns.clip(DIMMEST), warmth) / insolation
    at_stc, level = np.eye(len(usual))[0], power.coefficients[0]
    share = usual @ power.coefficients / level
    # What the matrix's interval has beyond the surface's is the doubt in Isc at STC.
    beyond = max((stc["p_mp_high"] - stc["p_mp"]) ** 2 - margin_of(power.term(0)) ** 2, 0)
    of_energy = np.hypot(margin_of(power.estimate(usual)) / share, np.sqrt(beyond)) / level
    of_shape = margin_of(power.estimate(usual - share * at_stc)) / share / level
    per_kilowatt = around(specific, specific * of_shape)
    figures = around(energy, energy * of_energy), per_kilowatt, per_kilowatt.times(1 / insolation)
    return Year(dict(zip(YIELD, figures, strict=True)), insolation, warnings)


def _measured(record: Record, light: pd.Series) -> Array:
    known = record.samples["temp_module"].dropna()
    wanted, given = ((times_of(x) - times_of(known)[0]).total_seconds() for x in (light, known))
    return np.asarray(np.interp(wanted, given, known.to_numpy()))


def _modelled(record: Record, rows: pd.DataFrame, warnings: list[str]) -> Array:
    """By this module's own heat loss, where its sweeps give that."""
    if rows["temp_air"].isna().all():
        return rows["temp_module"].to_numpy()
    u0, u1 = _OPEN_RACK
    try:
        if record.is_modelled("temp_module"):
            raise Unanswerable("it has no thermometer")
        own = heat_loss.fit_heat_loss(record.samples[[*heat_loss.WEATHER, "temp_module"]])
        u0, u1, whose = own.unsmoothed.u0, own.unsmoothed.u1, "its sweeps'"
    except Unanswerable:
        whose = "an open rack's usual"
    wind = rows["wind_speed"]
    if wind.isna().all():
        measured = record.samples["wind_speed"]
        wind = wind.fillna(measured.mean() if measured.notna().any() else _CALM)
    warnings.append(
        f"for the yield, temperature is by Faiman's model with {whose} U0 = {u0:.1f} and "
        f"U1 = {u1:.1f}"
    )
    return heat_loss.modelled(rows.assign(wind_speed=wind), u0, u1)
