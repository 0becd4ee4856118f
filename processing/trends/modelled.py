"""Irradiance in the plane and module temperature where no sensor gave them (the Arizona study).

Each candidate is a pvlib model. Tables here are indexed by UTC, with its zone. Where a table has a
column `interval`, rows that share it have one mean `p_mp`, and each is a `share` of its time.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np
import pandas as pd
from pvlib import clearsky, irradiance, temperature
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize

from processing.trends.planes import Fixed, Plane, SingleAxis
from processing.trends.timeline import HOUR, times_of
from processing.trends.types import Array

Ranking = list[tuple[str, float | None]]
"""Candidates, best first, each with its error; None where nothing measured could judge it."""

DECOMPOSITIONS = (
    *("erbs", "erbs_driesse", "disc", "dirint", "dirindex"),
    *("boland", "orgill_hollands", "louche"),
)
TRANSPOSITIONS = (
    *("perez", "perez-driesse", "haydavies", "reindl", "klucher", "isotropic"),
    # pvlib means to drop it.
    *["king"] * hasattr(irradiance, "king"),
)
_NOCT, _EFFICIENCY = 45.0, 0.18
_SAMPLE = 3000
_FEWEST = 50
_CALM = 1.0  # m/s
# Ranking needs only the rough size of a module's temperature effect.
_TYPICAL_GAMMA = -0.004
# A tracker that nobody named is believed if its error is under this share of a fixed plane's.
_CLEARLY_BETTER = 0.9
# Power tells thermal models apart only roughly: within this factor of the best, Faiman's stays.
_NO_WORSE = 1.01


@cache
def _fuentes_rise() -> RegularGridInterpolator:
    """Its steady state on a grid, since pvlib takes minutes over a long record's every sample."""
    axes = np.linspace(0, 1400, 8), np.linspace(-40, 50, 4), np.linspace(0.3, 4.5, 12)
    poa, air, root = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
    days = pd.date_range("2000", periods=len(poa), freq="D")
    found = temperature.fuentes(*(pd.Series(x, days) for x in (poa, air, root**2)), _NOCT)
    rise = (found.to_numpy() - air).reshape([len(each) for each in axes])
    return RegularGridInterpolator(axes, rise, bounds_error=False, fill_value=None)


def _fuentes(poa: Array, air: Array, wind: Array) -> Array:
    return np.asarray(air + _fuentes_rise()((poa, air, np.sqrt(wind.clip(0)))))


_MOUNTS = temperature.TEMPERATURE_MODEL_PARAMETERS
TEMPERATURES: Mapping[str, Callable[[Array, Array, Array], Array]] = {
    "faiman": temperature.faiman,
    **{
        f"pvsyst {name}".removesuffix(" freestanding"): partial(temperature.pvsyst_cell, **mount)
        for name, mount in _MOUNTS["pvsyst"].items()
    },
    "ross": lambda poa, air, wind: temperature.ross(poa, air, noct=_NOCT),
    **{
        f"sapm {name}": partial(temperature.sapm_module, a=mount["a"], b=mount["b"])
        for name, mount in _MOUNTS["sapm"].items()
    },
    **{
        f"sapm cell {name}": partial(temperature.sapm_cell, **mount)
        for name, mount in _MOUNTS["sapm"].items()
    },
    "noct_sam": partial(temperature.noct_sam, noct=_NOCT, module_efficiency=_EFFICIENCY),
    "fuentes": _fuentes,
}


def plane_irradiance(sky: pd.DataFrame, plane: Plane, model: str) -> Array:
    """W/m² from `ghi` by a model named as "erbs + perez", from a table `with_sun`."""
    decomposition, transposition = model.split(" + ")
    return _transposed(_decomposed(sky, decomposition), plane, transposition)


def _decomposed(sky: pd.DataFrame, model: str) -> pd.DataFrame:
    """With that model's `dni` and `dhi`."""
    if model == "measured":
        return sky
    ghi, zenith, times = sky["ghi"], sky["zenith"], times_of(sky)
    if model.startswith("dirin"):
        # These two ask how much the light varies, which samples over 1.5 hours apart do not show.
        close = len(sky) > 1 and bool(np.median((times[1:] - times[:-1]) / HOUR) <= 1.5)
        if model == "dirint":
            dni = irradiance.dirint(ghi, zenith, times, use_delta_kt_prime=close)
        else:
            clear = clearsky.simplified_solis(90 - zenith)
            dni = irradiance.dirindex(
                ghi, clear["ghi"], clear["dni"], zenith, times, use_delta_kt_prime=close
            )
        parts = {"dni": dni}
    else:
        day = times.day_of_year.to_numpy()
        parts = getattr(irradiance, model)(ghi.to_numpy(), zenith.to_numpy(), day)
    dni = np.asarray(parts["dni"])
    dhi = parts["dhi"] if "dhi" in parts else ghi.to_numpy() - dni * np.cos(np.radians(zenith))
    return sky.assign(dni=dni, dhi=np.asarray(dhi))


def _transposed(sky: pd.DataFrame, plane: Plane, model: str) -> Array:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*king.*deprecated")
        found = irradiance.get_total_irradiance(
            *plane.facing(sky),
            *(sky[name].to_numpy() for name in ("zenith", "azimuth", "dni", "ghi", "dhi")),
            dni_extra=irradiance.get_extra_radiation(times_of(sky).day_of_year.to_numpy()),
            model=model,
        )
    return np.asarray(found["poa_global"], dtype=float)


class _Judge:
    """Of irradiance: by measured `poa_global` or, failing that, by `p_mp` to scale."""

    def __init__(self, sky: pd.DataFrame) -> None:
        day = (sky["ghi"] >= 100) & (sky["zenith"] < 80)
        rows = _thinned(sky, day & (sky["poa_global"] > 0))
        self._by_sensor = len(rows) >= _FEWEST
        if not self._by_sensor:
            lit = sky["ghi"] > 0 if "interval" in sky else day
            rows = _thinned(sky, lit & sky["p_mp"].notna())
        self.can_tell = len(rows) >= _FEWEST
        # DIRINT looks at each sample's neighbours.
        around = np.unique(np.clip([rows - 1, rows, rows + 1], 0, len(sky) - 1))
        self._around, self._own = sky.iloc[around], around.searchsorted(rows)

    def samples(self, decomposition: str) -> pd.DataFrame:
        return _decomposed(self._around, decomposition).iloc[self._own]

    def error(self, some: pd.DataFrame, plane: Plane, transposition: str = "haydavies") -> float:
        poa = np.nan_to_num(_transposed(some, plane, transposition))
        if self._by_sensor:
            return _relative_rms(poa, some["poa_global"].to_numpy())
        warmth = temperature.faiman(poa, some["temp_air"].fillna(20).to_numpy())
        return _error_in_power(some, poa, warmth)


def rank_irradiance(sky: pd.DataFrame, plane: Plane) -> Ranking:
    """By RMS error [%]."""
    measured = ["measured"] if sky[["dni", "dhi"]].notna().mean().min() > 0.9 else []
    decompositions, judge = [*measured, *DECOMPOSITIONS], _Judge(sky)
    if not judge.can_tell:
        return [(f"{decompositions[0]} + {TRANSPOSITIONS[0]}", None)]
    errors: dict[str, float] = {}
    for name in decompositions:
        some = judge.samples(name)
        errors |= {f"{name} + {x}": judge.error(some, plane, x) for x in TRANSPOSITIONS}
    return _ranked(errors)


def fit_plane(
    sky: pd.DataFrame, latitude: float, tilt: float | None = None, azimuth: float | None = None
) -> Plane | None:
    """The plane that best matches enough measurements. With neither angle given, it may track."""
    if not (judge := _Judge(sky)).can_tell:
        return None
    some = judge.samples("erbs")

    def plane(x: Array) -> Fixed:
        return Fixed(
            float(x[0] if tilt is None else tilt), float(x[1] % 360 if azimuth is None else azimuth)
        )

    equator = 180.0 if latitude >= 0 else 0.0
    found = minimize(
        lambda x: judge.error(some, plane(x)),
        [30.0, equator],
        method="Nelder-Mead",
        bounds=[(0, 90), (equator - 180, equator + 180)],
        options={
            "initial_simplex": [[30, equator], [45, equator], [30, equator + 20]],
            "xatol": 0.3,
            "fatol": 0.01,
        },
    )
    errors: dict[Plane, float] = {plane(found.x): _CLEARLY_BETTER * found.fun}
    if tilt is None and azimuth is None:
        usual = (SingleAxis(max_angle=x, gcr=y) for x in (45, 60) for y in (None, 0.3, 0.45))
        errors |= {each: judge.error(some, each) for each in usual}
    return min(errors, key=errors.__getitem__)


def module_temperature(samples: pd.DataFrame, model: str) -> Array:
    """°C from `poa_global`, `temp_air` and, where there is any, `wind_speed`."""
    wind = samples["wind_speed"]
    wind = wind.fillna(wind.median() if wind.notna().any() else _CALM)
    weather = (each.to_numpy() for each in (samples["poa_global"], samples["temp_air"], wind))
    return np.asarray(TEMPERATURES[model](*weather))


def rank_temperature(samples: pd.DataFrame) -> tuple[Ranking, str]:
    """By RMS error against measured `temp_module` [K] or else `p_mp` to scale [%]; and the unit."""
    known = samples["poa_global"].notna() & samples["temp_air"].notna()
    bright = known & (samples["poa_global"] >= 400)
    some = samples.iloc[_thinned(samples, bright & samples["temp_module"].notna())]
    if len(some) >= _FEWEST:
        misses = {x: module_temperature(some, x) - some["temp_module"] for x in TEMPERATURES}
        return _ranked({x: float(np.sqrt(np.mean(miss**2))) for x, miss in misses.items()}), "K"
    lit = known if "interval" in samples else bright
    if len(some := samples.iloc[_thinned(samples, lit & samples["p_mp"].notna())]) < _FEWEST:
        return [("faiman", None)], "K"
    light = some["poa_global"].to_numpy()
    errors = {x: _error_in_power(some, light, module_temperature(some, x)) for x in TEMPERATURES}
    usual = errors["faiman"] < _NO_WORSE * min(errors.values())
    return sorted(_ranked(errors), key=lambda each: not (usual and each[0] == "faiman")), "%"


def _error_in_power(some: pd.DataFrame, poa: Array, temp_module: Array) -> float:
    expected, power = poa * (1 + _TYPICAL_GAMMA * (temp_module - 25)), some["p_mp"].to_numpy()
    if "interval" in some:
        _, first, interval = np.unique(some["interval"], return_index=True, return_inverse=True)
        expected = np.asarray(np.bincount(interval, expected * some["share"]), dtype=float)
        power = power[first]
    return _relative_rms(expected * power.sum() / max(expected.sum(), 1e-9), power)


def _relative_rms(modelled: Array, measured: Array) -> float:
    return float(100 * np.sqrt(np.mean((modelled - measured) ** 2)) / measured.mean())


def _thinned(samples: pd.DataFrame, wanted: pd.Series) -> np.ndarray:
    """The places of some thousands of the `wanted` rows, in order and in whole intervals."""
    rows = pd.Series(np.flatnonzero(wanted))
    if len(rows) <= _SAMPLE:
        return rows.to_numpy()
    if "interval" not in samples:
        return np.sort(rows.sample(_SAMPLE, random_state=0))
    own = samples["interval"].to_numpy()[rows]
    some = pd.Series(np.unique(own)).sample(frac=min(2 * _SAMPLE / len(rows), 1), random_state=0)
    return np.asarray(rows.to_numpy()[np.isin(own, some)])


def _ranked(errors: Mapping[str, float]) -> Ranking:
    return [(name, errors[name]) for name in sorted(errors, key=errors.__getitem__)]
