"""Each method of finding a rate: its filters, then its estimate from `processing.trends`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from daq.analysis.coefficients import in_force
from daq.analysis.record import Record
from daq.analysis.sifting import Sifting
from processing.trends import power_rates, sweep_rates
from processing.trends.correction import FOLLOWS_LIGHT
from processing.trends.filters import Screen, clipped, ordinary
from processing.trends.performance import daily_yields, spectral_profile
from processing.trends.planes import Plane, incidence, with_sun
from processing.trends.timeline import by_day, days_of, require_two_years, times_of
from processing.trends.types import PARAMETERS, RESISTANCES, Mask, Trend, Unanswerable
from processing.trends.year_on_year import year_on_year


class Found(NamedTuple):
    trend: Trend
    type_a: tuple[float, float] | None = None


class Method(NamedTuple):
    find: Callable[[Sifting], Found]
    parameters: tuple[str, ...]
    needs: tuple[str, ...] = ("poa_global",)


def _weekly(sifting: Sifting) -> Found:
    sifting.select("weekly_poa", *sifting.filters.weekly_poa)
    values, start = sifting.values(45), sifting.record.start
    how = "median" if sifting.parameter in RESISTANCES else "mean"
    trend = sweep_rates.weekly(sifting.levelled(values), start, how)
    return Found(trend, sweep_rates.type_a(values, start, how))


def _near_stc(sifting: Sifting) -> Found:
    filters = sifting.filters
    sifting.select("near_stc_poa", *filters.near_stc_poa)
    sifting.screen.within("near_stc_temperature", "temp_module", *filters.near_stc_temperature)
    values = sifting.values()
    keep = sweep_rates.within_sigmas(values, filters.near_stc_sigmas)
    sifting.screen.keep("near_stc_sigmas", keep)
    return Found(sweep_rates.near_stc(values[keep], sifting.record.start))


def _annual_pr(sifting: Sifting) -> Found:
    record, system = sifting.record, sifting.record.system
    sifting.select("annual_min_poa", sifting.filters.annual_min_poa)
    if record.daily:
        sifting.warnings.append("the angle of incidence is not limited: the samples are whole days")
    elif system.plane is None or None in (system.latitude, system.longitude):
        sifting.warnings.append(
            "the angle of incidence is not limited: that takes --latitude, --longitude, --tilt "
            "and --azimuth, or --tracker"
        )
    else:
        sifting.screen.keep_of_all("annual_max_aoi", _facing_the_sun(record, system.plane))
    values = sifting.levelled(sifting.values())
    if sifting.parameter in FOLLOWS_LIGHT and record.has("i_sc"):
        values = values / _spectrum(record).reindex(days_of(values), method="nearest").to_numpy()
    return Found(sweep_rates.annual(values, record.start))


def _facing_the_sun(record: Record, plane: Plane) -> Mask:
    """Of all the samples, the bright ones whose angle of incidence is within the limit."""
    if "facing" not in record.cache:
        system, filters = record.system, record.filters
        facing = record.samples["poa_global"].to_numpy() >= filters.annual_min_poa
        times = (times_of(record.samples)[facing] - record.offset).tz_localize("UTC")
        sky = with_sun(pd.DataFrame(index=times), system.latitude or 0, system.longitude or 0)
        angles = incidence(sky, plane)
        facing[facing.copy()] = angles <= filters.annual_max_aoi
        record.cache["facing"] = facing
    return cast(Mask, record.cache["facing"])


def _spectrum(record: Record) -> pd.Series:
    if "spectrum" not in record.cache:
        current = Sifting(record, "i_sc")
        current.select("spectral_min_poa", record.filters.spectral_min_poa)
        record.cache["spectrum"] = by_day(spectral_profile(current.values()))
    return cast(pd.Series, record.cache["spectrum"])


def _monthly(sifting: Sifting, gamma: float | None = None) -> Found:
    record, filters = sifting.record, sifting.filters
    columns = [] if gamma is None else ["temp_module"]
    if gamma is None:
        sifting.warnings.append("a run of warmer or cooler years counts as the module's change")
    sifting.select_uncorrected("monthly_min_poa", filters.monthly_min_poa, np.inf, *columns)
    months = filters.steady_months or power_rates.steady_months(record.system.latitude)
    sifting.screen.keep("steady_months", sifting.screen.times.month.isin(months))
    if not len(sifting.screen):
        raise Unanswerable("no sample is in the steady months")
    days = daily_yields(sifting.screen.table("p_mp", "poa_global", "temp_module"), gamma)
    ratio = days["measured"] / days["expected"]
    ratio = ratio[ordinary(ratio, filters.outlier_sigmas)]
    kept = sifting.screen.times.normalize().isin(ratio.index)
    sifting.screen.keep("outlier_sigmas", kept)
    return Found(power_rates.month_by_month(ratio, record.start, months))


def _monthly_pi(sifting: Sifting) -> Found:
    # The constant losses scale every day alike, and so leave a rate as it is.
    gamma, warning = in_force(sifting.record, "gamma")
    if gamma is None:
        raise Unanswerable("it needs gamma, which the record does not fix: give --gamma")
    sifting.coefficients["gamma"] = gamma
    sifting.warnings += [warning] if warning else []
    return _monthly(sifting, gamma)


def _energy(sifting: Sifting) -> Found:
    power = sifting.record.power
    require_two_years(power)
    if not power.index.equals(sifting.screen.times):
        sifting.screen = Screen(power.to_frame("p_mp"))
    sifting.warnings.append(
        "with no weather, a change in sunshine or warmth counts as the module's"
    )
    if not sifting.record.daily and clipped(power, power * np.nan).any():
        sifting.warnings.append("the inverter clips on the best days, which hides some of any loss")
    energy = power_rates.daily_energy(power)
    return Found(power_rates.best_days(energy[energy > 0], times_of(power)[0].normalize()))


def _pvusa(sifting: Sifting) -> Found:
    windy = sifting.record.samples["wind_speed"].notna().mean() > 0.8
    columns = ["temp_air", *(["wind_speed"] if windy else [])]
    sifting.select_uncorrected("pvusa_min_poa", sifting.filters.pvusa_min_poa, np.inf, *columns)
    if not windy:
        sifting.warnings.append("wind_speed is lacking, so the model has no term for wind")
    sifting.values()
    samples = sifting.screen.table("p_mp", *power_rates.PVUSA_CONDITIONS)
    return Found(
        power_rates.pvusa(
            samples if windy else samples.assign(wind_speed=np.nan), sifting.record.start
        )
    )


def _yoy(sifting: Sifting) -> Found:
    sifting.select("yoy_min_poa", sifting.filters.yoy_min_poa)
    # A median needs no close screen, and RdTools has none for metered power.
    values = sifting.values(45, strict=sifting.record.has("ff"))
    values, added = sifting.as_in_bright_light(sifting.levelled(values))
    if sifting.parameter in RESISTANCES:
        daily = values.groupby(days_of(values)).median()
    else:
        daily = by_day(values, sifting.poa)
    trend = year_on_year(daily, sifting.record.start)
    return Found(replace(trend, margin=float(np.hypot(trend.margin, 2 * added))))


METHODS = {
    "weekly": Method(_weekly, (*PARAMETERS, *RESISTANCES)),
    "near-stc": Method(_near_stc, PARAMETERS, ("poa_global", "temp_module")),
    "annual-pr": Method(_annual_pr, PARAMETERS),
    "monthly-pr": Method(_monthly, ("p_mp",)),
    "monthly-pi": Method(_monthly_pi, ("p_mp",), ("poa_global", "temp_module")),
    "energy": Method(_energy, ("p_mp",), ()),
    "pvusa": Method(_pvusa, ("p_mp",), ("poa_global", "temp_air")),
    "yoy": Method(_yoy, (*PARAMETERS, *RESISTANCES)),
}
