"""Clear days as a reference: the sun is in the same place at the same time every year.

The clear-sky course of a reading is fitted to the record itself, so it needs no position and
suits any plane or tracker. Only its change over the years is used, never its level.
"""

import numpy as np
import pandas as pd

from processing.trends.checks.course import thinned
from processing.trends.filters import robust_sd
from processing.trends.timeline import DAY, HOUR, by_day, days_of, times_of
from processing.trends.types import Array, Unanswerable

_FORTNIGHT = 14
_ROUND_NOON = 3.6  # hours
_FEWEST = 200
# Shares of the brightest readings: where the course is fitted, and where clear days are sought.
_LOWEST, _HIGH = 0.3, 0.45
# The terms of `_design` that are even in the hour and slow in the season.
_ROUGH = [0, 2, 4, 5, 7, 10, 12, 15, 17, 20, 22]
# Haze spreads a fortnight's clear readings by about this much.
_HAZE = 0.02


def solar_hours(light: pd.Series) -> Array:
    """Hours from the noon of each reading's day, whichever hour the clock then called it."""
    times, values = times_of(light), light.to_numpy()
    hours = np.asarray((times - times.normalize()) / HOUR, dtype=float)
    turns = values * np.exp(2j * np.pi * hours / 24)
    months = np.unique(_blocks(light, 2 * _FORTNIGHT), return_inverse=True)[1]
    sums = np.bincount(months, turns.real) + 1j * np.bincount(months, turns.imag)
    noons = np.angle(sums / turns.sum()) * 12 / np.pi
    noons = pd.Series(noons).rolling(5, center=True, min_periods=1).median().to_numpy()
    usual = np.sort(noons)[len(noons) // 2]
    # Clocks go wrong by whole hours; less than that may be afternoon cloud.
    shifts = np.trunc(noons - usual + 0.35 * np.sign(noons - usual))
    noon = np.angle(turns.sum()) * 12 / np.pi + usual + shifts[months]
    return np.asarray((hours - noon + 12) % 24 - 12)


def clear_logs(light: pd.Series) -> pd.Series:
    """For days with clear spells round noon, the log of a reading over its usual course."""
    light = light[light > 0]
    if len(light) < _FEWEST:
        raise Unanswerable("there are too few readings to find the clear days")
    table = pd.DataFrame({"light": light, "hours": solar_hours(light)})
    table = thinned(table[table["hours"].abs() <= _ROUND_NOON], 12_000)
    if len(table) < _FEWEST:
        raise Unanswerable("there are too few readings round noon to find the clear days")
    values = table["light"].to_numpy() / table["light"].quantile(0.98)
    design, blocks = _design(table), np.unique(_blocks(table, _FORTNIGHT), return_inverse=True)[1]

    weights = np.ones(len(values))
    for _ in range(8):
        course = _fitted(design, values, weights)
        weights = np.where(values > course, 1.0, 0.03)
    for _ in range(5):
        high = course > _HIGH
        logs = np.log(values / course.clip(0.01))
        level = _upper_mode(logs, high, blocks)
        weights = np.exp(-(((logs - level) / (1.5 * _HAZE)) ** 2) / 2) * (course > _LOWEST)
        # A fortnight with no clear hour must not pull the course down.
        steady = pd.Series(level, table.index).rolling("120D", center=True).median().to_numpy()
        weights *= np.abs(level - steady) < 3 * _HAZE
        course = _fitted(design, values / np.exp(steady - np.median(steady)), weights)
    logs = np.log(values / course.clip(0.01))
    apart = logs - _upper_mode(logs, high, blocks)
    clear = (course > _LOWEST) & (np.abs(apart) < 2 * _HAZE)
    if clear.sum() < _FEWEST / 2:
        raise Unanswerable("too few readings are under a clear sky")
    # Haze spreads some hours more widely than others, and their window must allow for it.
    rough = design[:, _ROUGH]
    for _ in range(3):
        logs = logs - _fitted(design, logs - steady, 1.0 * clear)
        spread = 1.25 * _fitted(rough, np.abs(logs - steady), 1.0 * clear).clip(0.002)
        clear = (course > _LOWEST) & (np.abs(logs - steady) < 3 * spread.clip(max=1.5 * _HAZE))
    return _without_haze(*(pd.Series(x, table.index)[clear] for x in (logs, steady, spread)))


def _without_haze(logs: pd.Series, steady: pd.Series, spread: pd.Series) -> pd.Series:
    """Each day's level. Haze dims a low sun more than a high one; a sensor's loss dims both alike.

    This is Langley's idea, with the `spread` that haze gives each hour in place of its air mass.
    """
    days, rest = days_of(logs), logs - steady

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(days).transform("sum")

    count, power = total(spread**0), total(spread**2)
    misses = rest - spread * total(rest * spread) / power
    noise = robust_sd((misses * np.sqrt(count / (count - 1).clip(1)))[count > 1])
    # Twice the noise's variance, since the spread is only roughly the shape of the haze.
    weights = 1 - spread * total(spread) / (power + (2 * noise**2 if noise > 1e-4 else 1.0))
    # One day seldom has both a high sun and a low one to tell the two apart.
    top, bottom = (
        x.groupby(days).sum().rolling("7D", center=True).sum() for x in (weights * rest, weights)
    )
    return by_day(steady) + top / bottom


def _blocks(data: pd.Series | pd.DataFrame, days: int) -> np.ndarray:
    midnights = days_of(data)
    return np.asarray((midnights - midnights[0]) // np.timedelta64(days, "D"))


def _design(table: pd.DataFrame) -> Array:
    """A polynomial in the hour, each of whose terms follows the seasons."""
    turn = 2 * np.pi * np.asarray((times_of(table) - times_of(table)[0]) / DAY) / 365.25
    seasons = [np.ones_like(turn), *(f(k * turn) for k in (1, 2, 3) for f in (np.cos, np.sin))]
    hours = np.polynomial.legendre.legvander(table["hours"].to_numpy() / _ROUND_NOON, 4)
    return np.column_stack([hours * season[:, None] for season in seasons])


def _fitted(design: Array, values: Array, weights: Array) -> Array:
    weighted = design.T * weights
    normal = weighted @ design + 1e-4 * np.eye(design.shape[1])
    return np.asarray(design @ np.linalg.solve(normal, weighted @ values))


def _upper_mode(logs: Array, counted: np.ndarray, blocks: np.ndarray) -> Array:
    """For each reading, where the brighter readings of its block crowd together."""
    tops = pd.Series(np.where(counted, logs, np.nan)).groupby(blocks).quantile(0.85)
    modes = tops.fillna(0).to_numpy()
    for _ in range(6):
        near = counted * np.exp(-(((logs - modes[blocks]) / _HAZE) ** 2) / 2)
        modes = (np.bincount(blocks, near * logs) + 1e-6 * modes) / (
            np.bincount(blocks, near) + 1e-6
        )
    return np.asarray(modes[blocks])
