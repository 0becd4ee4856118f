"""Faiman's T = T_air + G / (U0 + U1·wind), fitted in any weather (Driesse 2023, Zenodo 10003736).

Tables have `poa_global` [W/m²], `temp_air` and `temp_module` [°C], and `wind_speed` [m/s].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from processing.trends.field.days import day_numbers
from processing.trends.field.surface import around
from processing.trends.filters import robust_sd
from processing.trends.noise import student
from processing.trends.projection import Estimate
from processing.trends.timeline import times_of
from processing.trends.types import Array, Mask, Unanswerable

WEATHER = ["poa_global", "temp_air", "wind_speed"]
DARK = 10.0  # W/m²
LONGEST_WINDOW = 40  # minutes
COARSEST = 5.1  # minutes between readings that still show a lag

_FEWEST = 6
_BRIGHT = 300.0  # W/m²
_STILL = 0.2  # m/s, as a standard deviation
_LOWEST_LOSS, _HIGHEST_LOSS = 5.0, 150.0  # W/m²K
_MOST_ROWS = 20_000
_BLOCKS = 12
_FEW_DAYS = 5
# How far one day's constants may be from the module's, at 95 %. The model knows nothing of the
# sky's warmth or the wind's direction, and a spell of like weather hides them from the jackknife.
_OF_ONE_DAY = {"u0": 0.3, "u1": 0.6, "rise": 0.2}


class Constants(NamedTuple):
    """U0 in W/m²K, U1 in W·s/m³K, NMOT in °C and the RMS error in K."""

    u0: float
    u1: float
    nmot: float
    rmse: float


@dataclass(frozen=True)
class HeatLoss:
    u0: Estimate
    """If the wind is unknown or never changes, the whole heat loss."""
    u1: Estimate
    nmot: Estimate
    lag: Estimate
    """In minutes: half the best window."""
    rmse: float
    unsmoothed: Constants
    rows: pd.DataFrame
    """Those fitted, with the weather smoothed."""
    lit: int
    """The number of complete readings in daylight."""
    outliers: int


def _faiman(light: ArrayLike, air: ArrayLike, wind: ArrayLike, u0: float, u1: float) -> Array:
    # pvlib takes a second to import, which a record with nothing to fit is spared.
    from pvlib.temperature import faiman

    return np.asarray(faiman(light, air, wind, u0, u1))


def nmot_of(u0: float, u1: float) -> float:
    """The temperature [°C] at 800 W/m², 20 °C and 1 m/s."""
    return float(_faiman(800, 20, 1, u0, u1))


def modelled(rows: pd.DataFrame, u0: float, u1: float) -> Array:
    light, air, wind = rows[WEATHER].to_numpy().T
    return _faiman(light, air, wind, u0, u1)


def minutes_apart(rows: pd.DataFrame | pd.Series) -> float:
    times = times_of(rows)
    if times.hasnans or len(times) < 2:
        return np.inf
    return float(np.median((times[1:] - times[:-1]).total_seconds()) / 60)


def fit_heat_loss(rows: pd.DataFrame) -> HeatLoss:
    """Least squares, with the weather smoothed by the trailing mean that fits best."""
    rows = rows[rows["poa_global"] >= DARK].dropna(subset=["temp_air", "temp_module"])
    wind = rows["wind_speed"]
    windy = bool(wind.count() >= len(wind) / 3 and wind.std() >= _STILL)
    rows = rows.dropna(subset="wind_speed") if windy else rows.assign(wind_speed=0.0)
    if (bright := int((rows["poa_global"] >= _BRIGHT).sum())) < _FEWEST:
        raise Unanswerable(f"it takes {_FEWEST} readings above {_BRIGHT:g} W/m², not {bright}")

    # Snow, or a thermometer that has come off, is far beyond any lag.
    misses = modelled(rows, *_fit(rows, windy, "soft_l1")[0]) - rows["temp_module"].to_numpy()
    kept = np.abs(misses) <= max(8 * robust_sd(misses), 10)
    outliers = int((~kept).sum())
    kept &= np.random.default_rng(0).random(len(rows)) < _MOST_ROWS / len(rows)
    filled = _windows(rows, kept)
    windows, common = np.array(list(filled)), filled[max(filled)]
    fits = [_fit(_smoothed(rows, window, own), windy) for window, own in filled.items()]
    best = int(np.argmin([_rms(each[1]) for each in fits]))
    (u0, u1), misses, slopes = fits[best]
    lag = Estimate()
    if len(windows) > 1:
        squares = (x[1][common[own]] ** 2 for x, own in zip(fits, filled.values(), strict=True))
        blocks = _blocks(rows[common])
        lag = _lag(windows, np.array([np.bincount(blocks, x) for x in squares]), best)
    rows = _smoothed(rows, windows[best], filled[windows[best]])
    if not _LOWEST_LOSS <= (loss := u0 + u1 * rows["wind_speed"].mean()) <= _HIGHEST_LOSS:
        how = "hardly" if loss > _HIGHEST_LOSS else "impossibly much"
        raise Unanswerable(f"the module is {how} warmer than the air: check both thermometers")
    days = len(np.unique(day_numbers(rows)))
    return HeatLoss(
        *_with_intervals(u0, u1, _jackknife(misses, slopes, _blocks(rows)), days),
        lag,
        _rms(misses),
        Constants(*fits[0][0], nmot_of(*fits[0][0]), _rms(fits[0][1])),
        rows,
        len(kept),
        outliers,
    )


def line_fit(rows: pd.DataFrame) -> Constants | None:
    """G / (T − T_air) as a line against wind, in steady sun: the way of IEC 61853-2, reportedly."""
    if minutes_apart(rows) > COARSEST:
        return None
    light, rise = rows["poa_global"].rolling("10min"), rows["temp_module"] - rows["temp_air"]
    rows = rows.assign(wind_speed=rows["wind_speed"].rolling("5min").mean())
    steady = (light.max() - light.min() < 0.1 * light.mean()) & (rows["poa_global"] > 400)
    keep = steady & rows["wind_speed"].between(0.25, 8) & (rise > 1)
    rows, rise = rows[keep], rise[keep]
    if len(rows) < _FEWEST or rows["wind_speed"].std() < _STILL:
        return None
    u1, u0 = np.polyfit(rows["wind_speed"], rows["poa_global"] / rise, 1).tolist()
    misses = modelled(rows, u0, u1) - rows["temp_module"].to_numpy()
    return Constants(u0, u1, nmot_of(u0, u1), _rms(misses))


def equivalents(u0: float, u1: float) -> dict[str, dict[str, float]]:
    """Keyword arguments of pvlib's `faiman`, `pvsyst_cell` and `sapm_module`."""
    from pvlib.temperature import GenericLinearModel

    # PVsyst's usual efficiency and absorptance. They are given with its constants, and cancel.
    model = GenericLinearModel(0.1, 0.9).use_faiman(u0, u1)
    found = {"faiman": model.to_faiman(), "pvsyst": model.to_pvsyst(), "sapm": model.to_sapm()}
    return {name: {key: float(x) for key, x in each.items()} for name, each in found.items()}


def _windows(rows: pd.DataFrame, kept: Mask) -> dict[int, Mask]:
    """The windows to try, in minutes, each with the kept rows that have all of it behind them."""
    found, spacing = {0: kept}, minutes_apart(rows)
    if not 0 < spacing <= COARSEST:
        return found
    minutes = np.asarray((times_of(rows) - times_of(rows)[0]).total_seconds()) / 60
    begins = np.diff(minutes, prepend=-np.inf) > max(2.5 * spacing, 1)
    since = minutes - np.maximum.accumulate(np.where(begins, minutes, 0)) + 1.01 * spacing
    step = max(round(spacing), 1)
    for window in range(2 * step, LONGEST_WINDOW + 1, step):
        if (own := kept & (since >= window)).sum() >= max(kept.sum() / 2, _FEWEST):
            found[window] = own
    return found


def _smoothed(rows: pd.DataFrame, minutes: int, kept: Mask) -> pd.DataFrame:
    if not minutes:
        return rows[kept]
    # A little short, so that a clock's jitter does not let in one reading more.
    weather = rows[WEATHER].rolling(f"{60 * minutes - 3}s").mean()
    return weather.assign(temp_module=rows["temp_module"].to_numpy())[kept]


def _fit(
    rows: pd.DataFrame, windy: bool, loss: str = "linear"
) -> tuple[tuple[float, float], Array, Array]:
    """U0 and U1; the misses [K]; and their slopes against each constant that is fitted."""
    light, air, wind = rows[WEATHER].to_numpy().T
    measured, free = rows["temp_module"].to_numpy(), 1 + windy

    def constants(x: Array) -> tuple[float, float]:
        return float(x[0]), float(x[1]) if windy else 0.0

    def slopes(x: Array) -> Array:
        u0, u1 = constants(x)
        by_u0 = -light / (u0 + u1 * wind) ** 2
        return np.column_stack([by_u0, by_u0 * wind][:free])

    found = least_squares(
        lambda x: _faiman(light, air, wind, *constants(x)) - measured,
        [25.0, 6.84][:free],
        slopes,
        bounds=([1, 0][:free], 10 * _HIGHEST_LOSS),
        loss=loss,
        ftol=1e-6,
    )
    return constants(found.x), found.fun, slopes(found.x)


def _blocks(rows: pd.DataFrame) -> np.ndarray:
    """Runs of whole days or, in a record of few days, six runs of hours."""
    places = np.unique(day_numbers(rows), return_inverse=True)[1]
    if (days := places[-1] + 1) < _FEW_DAYS:
        return np.arange(len(rows)) * 6 // len(rows)
    return np.asarray(places * min(days, _BLOCKS) // days)


def _jackknife(misses: Array, slopes: Array, blocks: np.ndarray) -> Array:
    """The constants' covariance from leaving out each block in turn, scaled to 95 % margins."""
    count = int(blocks[-1]) + 1
    shifts = np.array(
        [np.linalg.lstsq(slopes[blocks != k], misses[blocks != k])[0] for k in range(count)]
    )
    shifts -= shifts.mean(axis=0)
    return np.asarray(student(count - 1) ** 2 * (count - 1) / count * shifts.T @ shifts)


def _with_intervals(
    u0: float, u1: float, covariance: Array, days: int
) -> tuple[Estimate, Estimate, Estimate]:
    def estimate(name: str, value: float, variance: float) -> Estimate:
        unseen = _OF_ONE_DAY[name] * value / np.sqrt(days)
        found = around(value, np.hypot(np.sqrt(variance), unseen))
        return found._replace(low=max(found.low or 0.0, 0.0))

    first = estimate("u0", u0, covariance[0, 0])
    if len(covariance) == 1:
        return first, Estimate(), Estimate()
    rise = nmot_of(u0, u1) - 20
    warmer = estimate("rise", rise, covariance.sum() * (rise / (u0 + u1)) ** 2)
    nmot = Estimate(*(20 + (x or 0.0) for x in warmer))
    return first, estimate("u1", u1, covariance[1, 1]), nmot


def _lag(windows: np.ndarray, errors: Array, best: int) -> Estimate:
    """The interval has every window that is not clearly worse than the best, block by block."""
    count = errors.shape[1]
    worse = errors - errors[best]
    margins = student(count - 1) * worse.std(axis=1, ddof=1) / np.sqrt(count)
    alike = np.flatnonzero(worse.mean(axis=1) <= margins)
    low, high = windows[max(alike[0] - 1, 0)], windows[min(alike[-1] + 1, len(windows) - 1)]
    return Estimate(float(windows[best] / 2), float(low / 2), float(high / 2))


def _rms(misses: Array) -> float:
    return float(np.sqrt(np.mean(misses**2)))
