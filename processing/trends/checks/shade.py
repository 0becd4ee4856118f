"""Shade that grows or goes: some places of the sun then change faster than the others."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from processing.trends.timeline import days_of, times_of, years_since
from processing.trends.types import Array, Mask

_SEASONS = 4
_HOURS = 16
_FEWEST = 20
_SIGMAS = 4.0
_LEAST_RATE = 0.004  # 1/year
_LEAST_CHANGE = 0.02
_LEAST_SHARE = 0.025


class Shade(NamedTuple):
    places: np.ndarray
    """Those to leave out, numbered as by `sun_places`."""
    rate: float
    """How much faster they change than the others, in 1/year."""
    hour: float
    """Their middle, in hours from noon."""


def sun_places(times: pd.DatetimeIndex, hours: Array) -> np.ndarray:
    """A number for each patch of the sky: by the hour from noon, and the sun's declination."""
    declination = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() + 10) / 365.25)
    season = np.digitize(declination, [-0.7, 0, 0.7])
    return np.asarray(season * _HOURS + np.floor(hours + _HOURS / 2).clip(0, _HOURS - 1), int)


def changing_shade(
    logs: pd.Series, poa: Array, places: np.ndarray, *, follows_light: bool
) -> Shade | None:
    """From the logs of single samples.

    Resistances make the loss of power depend on irradiance. With `follows_light`, patches are
    therefore compared with a line in irradiance, and not with one level.
    """
    years = years_since(times_of(logs)[0], logs)
    weeks = days_of(logs).astype("M8[W]")
    least, found = max(_LEAST_RATE, _LEAST_CHANGE / years[-1]), None
    if len(patches := _slopes(logs.to_numpy(), years, poa, places)) < 6:
        return None
    # A first guess, since in winter the shaded hours may be most of a week's.
    excess = patches["slope"] - _unshaded(patches, follows_light)
    shaded = np.isin(places, patches.index[excess.abs() > least])
    for _ in range(2):
        # Whatever befalls all hours alike, as dirt and steps do, goes with the week's level.
        level, of_all = (x.groupby(weeks).transform("median") for x in (logs.where(~shaded), logs))
        patches = _slopes((logs - level.fillna(of_all)).to_numpy(), years, poa, places)
        if len(patches) < 6:
            return None
        excess = patches["slope"] - _unshaded(patches, follows_light)
        clear = excess.abs() > np.maximum(_SIGMAS * patches["error"], least)
        proof = (excess.abs() / patches["error"])[clear].sum()
        if proof < 1.75 * _SIGMAS or patches["n"][clear].sum() < _LEAST_SHARE * len(logs):
            return None
        rate = float(np.average(excess[clear], weights=patches["n"][clear]))
        # The fringe of the shade goes too, and so do patches with too few samples to judge.
        fringe = np.sign(rate) * excess > np.maximum(2 * patches["error"], least / 5)
        # Shade that has long been there does not change, but it scatters.
        fringe |= patches["scatter"] > 3 * patches["scatter"].quantile(0.25)
        out = np.setdiff1d(np.arange(_SEASONS * _HOURS), patches.index[~(clear | fringe)])
        hours = patches.index[clear] % _HOURS - _HOURS / 2 + 0.5
        found = Shade(out, rate, float(np.average(hours, weights=patches["n"][clear])))
        shaded = np.isin(places, out)
    return found


def _slopes(rest: Array, years: Array, poa: Array, places: np.ndarray) -> pd.DataFrame:
    rows = {}
    for place in np.unique(places):
        own: Mask = (places == place) & np.isfinite(rest)
        if own.sum() < _FEWEST or years[own].std() < 0.4:
            continue
        when = years[own] - years[own].mean()
        values = rest[own].clip(*np.quantile(rest[own], [0.03, 0.97]))
        slope = when @ values / (when @ when)
        # Errors are alike within a month.
        months = (12 * years[own]).astype(int)
        pulls = np.bincount(months, when * (values - values.mean() - slope * when))
        error = 1.2 * np.linalg.norm(pulls) / (when @ when)
        rows[place] = slope, error, values.std(), poa[own].mean(), own.sum()
    return pd.DataFrame.from_dict(rows, "index", columns=["slope", "error", "scatter", "poa", "n"])


def _unshaded(patches: pd.DataFrame, follows_light: bool) -> Array:
    """The slope on which the most patches agree: the unshaded do, and the shaded scatter."""
    slopes, light = patches["slope"].to_numpy(), patches["poa"].to_numpy() / 1000
    tilts = np.linspace(-0.04, 0.04, 81)[:, None, None] if follows_light else np.zeros((1, 1, 1))
    lines = slopes[:, None] + tilts * (light - light[:, None])
    width = np.hypot(patches["error"].to_numpy(), 0.0007)
    support = np.exp(-(((slopes - lines) / width) ** 2) / 2) @ np.sqrt(patches["n"].to_numpy())
    return np.asarray(lines.reshape(-1, len(slopes))[support.argmax()])
