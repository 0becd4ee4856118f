"""Dirt apart from ageing. Dirt builds up slowly and goes at once; ageing shows in what comes back.

The record is cut into straight pieces. Each that begins with a recovery or a wash gives one level
of the clean module, and the trend goes through those levels. The idea is that of Deceglie,
Micheli and Muller's stochastic rate and recovery; the steps are ours.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from processing.trends.checks.course import Days, places_of, without_spikes
from processing.trends.checks.steps import Step
from processing.trends.filters import robust_sd
from processing.trends.noise import student
from processing.trends.timeline import (
    DAY,
    YEAR,
    days_apart,
    has_two_years,
    length,
    times_of,
    years_since,
)
from processing.trends.types import Array

_SIDE = 5  # days
_SHORTEST, _LONGEST = 6, 400  # days of a piece
_LEAST_RECOVERY = 0.012
_LEAST_LOSS = 0.005
# No day's dust takes this much.
_FAULT = 0.08
_LEVEL_NOISE = 0.003


class Dirt(NamedTuple):
    logs: pd.Series
    """By day, what dirt adds to the logs."""
    recoveries: list[Step]
    steps: list[pd.Timestamp]
    """The days of the changes that are not dirt."""
    margin: float
    """Of the clean module's slope, in 1/year."""


def dirt_in(logs: pd.Series, washes: Days = (), known: Days = ()) -> Dirt | None:
    """None unless the daily logs have the saw teeth of dirt. `known` days have an offset."""
    logs = without_spikes(logs)
    if len(logs) < 100 or not has_two_years(logs) or not _recovers(logs, washes):
        return None
    times, years = times_of(logs), years_since(times_of(logs)[0], logs)
    washed = places_of(washes, logs)
    starts = _pieces(years, logs.to_numpy(), {*washed, *places_of(known, logs)})
    lines = np.concatenate(
        list(map(_line, *(np.split(x, starts) for x in (years, logs.to_numpy()))))
    )
    jumps = lines[starts] - lines[starts - 1]
    falls = np.delete(np.diff(lines), starts - 1).sum()
    if -falls < 0.6 * jumps[(jumps > 0) & (jumps < 2.5 * _FAULT)].sum():
        return None

    faults = _faults(list(map(Step, times[starts], jumps.tolist())), known)
    breaks = sorted({*known, *(each.day for each in faults)})
    noted = np.isin(starts, places_of(breaks, logs))
    clean = starts[((jumps > -_LEAST_RECOVERY) & ~noted) | np.isin(starts, washed)]
    columns = [years, np.ones_like(years), np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)]
    design = np.column_stack([*columns, *(times >= day for day in breaks)])
    # Between two breaks there may be no clean day: the jump itself must then give the offset.
    offsets = np.zeros(len(lines))
    for column, at in enumerate(places_of(breaks, logs), len(columns)):
        if 0 < at < len(lines) and not _tells(design[clean], column):
            offsets[at:] += lines[at] - lines[at - 1]
            design[:, column] = 0
    lines -= offsets
    if len(clean) < np.linalg.matrix_rank(design) + 3:
        return None
    design, more = _with_changes(design, lines, clean, starts, years)
    fitted, errors, _ = _upper_fit(design[clean], lines[clean])
    dirt = pd.Series(lines - design @ fitted, times)
    if -dirt.mean() < _LEAST_LOSS:
        return None
    days = sorted({*breaks, *times[more]})
    recoveries = [
        Step(times[at], float(jump))
        for at, jump in zip(starts, jumps, strict=True)
        if (jump >= _LEAST_RECOVERY or at in washed) and times[at] not in days
    ]
    width = errors[0] * student(max(len(clean) - design.shape[1], 1))
    return Dirt(dirt, recoveries, days, float(width))


def _recovers(logs: pd.Series, washes: Days) -> bool:
    """Whether sudden rises far outnumber sudden falls, or washes clearly help."""
    medians = np.median(sliding_window_view(logs.to_numpy(), _SIDE), axis=1)
    jumps = medians[_SIDE:] - medians[:-_SIDE]
    # Across a gap, the seasons make a jump.
    times = times_of(logs)
    usual = days_apart(times) * DAY
    jumps[times[2 * _SIDE - 1 :] - times[: 1 - 2 * _SIDE] > 30 * usual] = 0
    noise = robust_sd(jumps)
    places = np.array(places_of(washes, logs), dtype=int) - _SIDE
    gains = jumps[places[(places >= 0) & (places < len(jumps))]] - np.median(jumps)
    if len(gains) > 1 and np.median(gains) > max(4 * noise / np.sqrt(len(gains)), 0.008):
        return True
    least = max(4 * noise, _LEAST_RECOVERY)
    rises, falls = (int((np.diff(1 * (x > least)) > 0).sum()) for x in (jumps, -jumps))
    return bool(rises >= max(3, 0.6 * length(logs) / YEAR) + 2 * falls)


def _pieces(years: Array, values: Array, cuts: set[int]) -> np.ndarray:
    """Where each straight piece but the first starts, by optimal partitioning."""
    noise = max(robust_sd(values[3:] - values[:-3]) / np.sqrt(2), 0.002)
    penalty, centred = 30 * noise**2, values - values.mean()
    terms = [np.ones_like(years), years, years**2, centred, years * centred, centred**2]
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    best, back = np.full(len(values) + 1, np.inf), np.zeros(len(values) + 1, dtype=int)
    best[0], floor = 0, 0
    for end in range(1, len(values) + 1):
        first = max(floor, end - _LONGEST)
        last = max(end - _SHORTEST, first) + 1
        n, t, tt, y, ty, yy = sums[:, end, None] - sums[:, first:last]
        costs = best[first:last] + yy - y**2 / n - (ty - t * y / n) ** 2 / (tt - t**2 / n + 1e-9)
        back[end] = first + costs.argmin()
        if end - floor >= _SHORTEST or end in cuts or end == len(values):
            best[end] = costs.min() + penalty
        floor = end if end in cuts else floor
    starts = [back[-1]]
    while starts[-1]:
        starts.append(back[starts[-1]])
    return np.array(starts[-2::-1], dtype=int)


def _line(years: Array, values: Array) -> Array:
    centred = years - years.mean()
    # The constant keeps a piece of a few days from taking a wild slope.
    return np.asarray(values.mean() + centred * (centred @ values) / (centred @ centred + 1e-4))


def _faults(jumps: list[Step], known: Days) -> list[Step]:
    """Each fall too deep for dirt, and the rise that undoes it."""
    found, depth = [], 0.0
    for jump in jumps:
        if jump.size < -_FAULT or (depth and jump.size > 0.75 * depth):
            depth = max(depth - jump.size, 0) if jump.size < 0 else 0
            if all(abs(jump.day - day) > 7 * DAY for day in known):
                found.append(jump)
    return found


def _tells(design: Array, place: int) -> bool:
    rank = np.linalg.matrix_rank
    return bool(len(design) and rank(design) > rank(np.delete(design, place, axis=1)))


def _with_changes(
    design: Array, lines: Array, clean: np.ndarray, starts: np.ndarray, years: Array
) -> tuple[Array, list[int]]:
    """Add the steps, early loss or bend that the clean levels show; and give the steps' places."""
    options = {int(at): 1.0 * (np.arange(len(years)) >= at) for at in starts}
    options = {at: x for at, x in options.items() if 3 <= x[clean].sum() <= len(clean) - 3}
    options[-1] = (2 * years / years[-1] - 1) ** 2
    if (years[clean] < 0.25).sum() > 1:
        options[-2] = np.exp(-years / 0.2)
    places = []
    while options and len(clean) > design.shape[1] + 8:
        fits = {
            at: _upper_fit(np.column_stack([design, x])[clean], lines[clean])
            for at, x in options.items()
        }
        # Dirt makes no sudden fall, so one that the levels bear out needs less proof.
        falls = {
            at: fit
            for at, fit in fits.items()
            if at > 0 and lines[at] - lines[at - 1] < -_LEAST_RECOVERY
            if 0.5 < fit[0][-1] / (lines[at] - lines[at - 1]) < 2 and -fit[0][-1] > 2.5 * fit[1][-1]
        }
        at = min(falls or fits, key=lambda each: fits[each][2])
        fitted, errors, _ = fits[at]
        if not falls and abs(fitted[-1]) < max(5 * errors[-1], 0.015):
            break
        design = np.column_stack([design, options.pop(at)])
        places += [at] if at > 0 else []
    return design, places


def _upper_fit(design: Array, levels: Array) -> tuple[Array, Array, float]:
    """Coefficients, their standard errors and the misfit. A low level was only partly cleaned."""
    weights = np.ones(len(levels))
    for _ in range(10):
        solver = np.linalg.pinv(design * np.sqrt(weights)[:, None], 1e-9) * np.sqrt(weights)
        rest = levels - design @ (solver @ levels)
        scale = max(robust_sd(rest), _LEVEL_NOISE)
        weights = 1 / (1 + (rest / scale / np.where(rest < 0, 1.0, 3.0)) ** 2)
    spare = max(len(levels) - design.shape[1], 1)
    errors = scale * np.sqrt(len(levels) / spare) * np.linalg.norm(solver, axis=1)
    return solver @ levels, errors, float(np.log1p((rest / 0.01) ** 2).sum())
