"""Irradiance in the plane and module temperature where no sensor gave them (the Arizona study).

Each candidate is a pvlib model. Tables here are indexed by UTC, with its zone.
"""

from collections.abc import Callable, Mapping
from itertools import product

import numpy as np
import pandas as pd
from pvlib import irradiance, solarposition, temperature
from scipy.optimize import minimize

from processing.trends.timeline import times_of
from processing.trends.types import Array

Ranking = list[tuple[str, float | None]]
"""Candidates, best first, each with its error; None where nothing measured could judge it."""

_DECOMPOSITIONS = ("erbs", "disc", "boland", "orgill_hollands", "louche")
_TRANSPOSITIONS = ("perez", "haydavies", "reindl", "klucher", "isotropic")
_MOUNTS = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]
_TEMPERATURES: Mapping[str, Callable[..., pd.Series]] = {
    "faiman": temperature.faiman,
    "pvsyst": temperature.pvsyst_cell,
    "ross": lambda poa, air, wind: temperature.ross(poa, air, noct=45),
    **{
        f"sapm {name}": lambda poa, air, wind, mount=mount: temperature.sapm_module(
            poa, air, wind, mount["a"], mount["b"]
        )
        for name, mount in _MOUNTS.items()
    },
}
_SAMPLE = 3000
_TIMES_A_STEP = 20_000
_FEWEST = 50
_CALM = 1.0  # m/s
# Ranking needs only the rough size of a module's temperature effect.
_TYPICAL_GAMMA = -0.004


def with_sun(samples: pd.DataFrame, latitude: float, longitude: float) -> pd.DataFrame:
    """Add the sun's `zenith` and `azimuth` [°]."""
    sun = np.empty((2, len(samples)))
    # pvlib takes hundreds of bytes for each time while it works.
    for start in range(0, len(samples), _TIMES_A_STEP):
        rows = slice(start, start + _TIMES_A_STEP)
        found = solarposition.ephemeris(samples.index[rows], latitude, longitude)
        sun[:, rows] = found["apparent_zenith"], found["azimuth"]
    return samples.assign(zenith=sun[0], azimuth=sun[1])


def incidence(sky: pd.DataFrame, tilt: float, azimuth: float) -> Array:
    """The angle of incidence [°], from a table `with_sun`."""
    return np.asarray(irradiance.aoi(tilt, azimuth, sky["zenith"], sky["azimuth"]))


def plane_irradiance(sky: pd.DataFrame, tilt: float, azimuth: float, model: str) -> Array:
    """W/m² from `ghi` by a model named as "erbs + perez", from a table `with_sun`."""
    decomposition, transposition = model.split(" + ")
    ghi, zenith = sky["ghi"].to_numpy(), sky["zenith"].to_numpy()
    day = times_of(sky).day_of_year.to_numpy()
    parts = (
        sky if decomposition == "measured" else getattr(irradiance, decomposition)(ghi, zenith, day)
    )
    dni = np.asarray(parts["dni"])
    dhi = np.asarray(parts["dhi"]) if "dhi" in parts else ghi - dni * np.cos(np.radians(zenith))
    with np.errstate(all="ignore"):
        plane = irradiance.get_total_irradiance(
            *(tilt, azimuth, zenith, sky["azimuth"].to_numpy(), dni, ghi, dhi),
            dni_extra=irradiance.get_extra_radiation(day),
            model=transposition,
        )
    return np.asarray(plane["poa_global"], dtype=float)


def rank_irradiance(sky: pd.DataFrame, tilt: float, azimuth: float) -> Ranking:
    """By RMS error [%] against measured `poa_global` or, failing that, against `p_mp` to scale."""
    measured = ["measured"] if sky[["dni", "dhi"]].notna().mean().min() > 0.9 else []
    models = [" + ".join(x) for x in product([*measured, *_DECOMPOSITIONS], _TRANSPOSITIONS)]
    some, error = _irradiance_judge(sky)
    if len(some) < _FEWEST:
        return [(models[0], None)]
    return _ranked({name: error(plane_irradiance(some, tilt, azimuth, name)) for name in models})


def fit_orientation(
    sky: pd.DataFrame, latitude: float, tilt: float | None = None, azimuth: float | None = None
) -> tuple[float, float] | None:
    """The tilt and azimuth [°], where not given, that best match enough measurements."""
    some, error = _irradiance_judge(sky)
    if len(some) < _FEWEST:
        return None

    def plane(x: Array) -> tuple[float, float]:
        return float(x[0] if tilt is None else tilt), float(
            x[1] % 360 if azimuth is None else azimuth
        )

    equator = 180.0 if latitude >= 0 else 0.0
    found = minimize(
        lambda x: error(plane_irradiance(some, *plane(x), "erbs + haydavies")),
        [30.0, equator],
        method="Nelder-Mead",
        bounds=[(0, 90), (equator - 180, equator + 180)],
        options={
            "initial_simplex": [[30, equator], [45, equator], [30, equator + 20]],
            "xatol": 0.3,
            "fatol": 0.01,
        },
    )
    return plane(found.x)


def module_temperature(samples: pd.DataFrame, model: str) -> Array:
    """°C from `poa_global`, `temp_air` and, where there is any, `wind_speed`."""
    wind = samples["wind_speed"]
    wind = wind.fillna(wind.median() if wind.notna().any() else _CALM)
    return np.asarray(_TEMPERATURES[model](samples["poa_global"], samples["temp_air"], wind))


def rank_temperature(samples: pd.DataFrame) -> tuple[Ranking, str]:
    """By RMS error against measured `temp_module` [K] or else `p_mp` to scale [%]; and the unit."""
    bright = samples[(samples["poa_global"] >= 400) & samples["temp_air"].notna()]
    if len(some := _thinned(bright.dropna(subset="temp_module"))) >= _FEWEST:
        misses = {x: module_temperature(some, x) - some["temp_module"] for x in _TEMPERATURES}
        return _ranked({x: float(np.sqrt(np.mean(miss**2))) for x, miss in misses.items()}), "K"
    if len(some := _thinned(bright.dropna(subset="p_mp"))) < _FEWEST:
        return [("faiman", None)], "K"
    power, light = some["p_mp"].to_numpy(), some["poa_global"].to_numpy()
    errors = {
        name: _error(light * _warmth_factor(module_temperature(some, name)), power, to_scale=True)
        for name in _TEMPERATURES
    }
    return _ranked(errors), "%"


def _irradiance_judge(sky: pd.DataFrame) -> tuple[pd.DataFrame, Callable[[Array], float]]:
    """The samples to judge by, and the error of irradiance modelled for them."""
    day = sky[(sky["ghi"] >= 100) & (sky["zenith"] < 80)]
    if len(some := _thinned(day[day["poa_global"] > 0])) >= _FEWEST:
        return some, lambda poa: _error(poa, some["poa_global"].to_numpy(), to_scale=False)
    some = _thinned(day.dropna(subset="p_mp"))
    air = some["temp_air"].fillna(20).to_numpy()
    return some, lambda poa: _error(
        poa * _warmth_factor(temperature.faiman(poa, air)), some["p_mp"].to_numpy(), to_scale=True
    )


def _warmth_factor(temp_module: Array) -> Array:
    return 1 + _TYPICAL_GAMMA * (temp_module - 25)


def _error(modelled: Array, measured: Array, *, to_scale: bool) -> float:
    modelled = np.nan_to_num(modelled)
    if to_scale:
        modelled = modelled * measured.sum() / max(modelled.sum(), 1e-9)
    return float(100 * np.sqrt(np.mean((modelled - measured) ** 2)) / measured.mean())


def _thinned(samples: pd.DataFrame) -> pd.DataFrame:
    return samples.sample(_SAMPLE, random_state=0) if len(samples) > _SAMPLE else samples


def _ranked(errors: Mapping[str, float]) -> Ranking:
    return [(name, errors[name]) for name in sorted(errors, key=errors.__getitem__)]
