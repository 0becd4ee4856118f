"""Sudden changes, such as a repair, a felled tree or a lost string, and those that end again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth, solve_triangular

from processing.trends.checks.course import Course, Days
from processing.trends.noise import correlation
from processing.trends.timeline import DAY, YEAR, times_of
from processing.trends.types import Array, Unanswerable

_FEWEST_WEEKS = 3
_NEAR_WEEKS = 6
_MOST = 24
_WORTH_TRYING = 3.5
# The standard errors that a step must stand clear by, against its own standard error. In a quiet
# record the smallest size also guards against chance; in a noisy one these alone must.
_SIGMAS = {0.0025: 4.5, 0.0032: 6.1}
# Several steps fitted at once flatter one another.
_OF_SEVERAL = 1.11
_SIGMAS_BESIDE_BEND = 3.3
_SHARP = 0.04  # no season that is not a spell changes so fast
# A step of the smallest size is measured as smaller half of the time.
_LEEWAY = 0.7


class Step(NamedTuple):
    day: pd.Timestamp
    size: float
    """In logs."""


def sudden_steps(logs: pd.Series, smallest: float, known: Days = ()) -> list[Step]:
    """The steps of `smallest` (a fraction) or more in daily logs, and one at each `known` day.

    Steps are added, singly or as the two ends of a spell, while they improve a fit of trend,
    seasons and bends. All are then fitted at once and the doubtful dropped, since one step hides
    or mimics another. One stays if it stands well clear of the record's own lasting noise, and if
    the weeks either side of it show most of it, as those of a bend do not.
    """
    try:
        course = Course(logs, known)
        found = _confirmed(course, _proposed(course, smallest), smallest)
        days = [_dated(logs, course, place, size) for place, size in found.items()]
        if not days and not known:
            return []
        course = Course(logs, sorted({*known, *days}))
    except Unanswerable:
        return []
    steps = list(map(Step, course.breaks, course.fitted(*_bends(course)).tolist()))
    return [each for each in steps if each.day in known or abs(each.size) >= smallest / 2]


def ended(steps: Sequence[Step], noted: Days = ()) -> list[tuple[int, int]]:
    """The places of the first and last step of each spell: a change undone within a year.

    Where spells could be read either way up, the shorter reading holds. None begins with a
    `noted` change.
    """
    options = []
    for first in (place for place, step in enumerate(steps) if step.day not in noted):
        levels = np.cumsum([x.size for x in steps[first:] if x.day - steps[first].day <= YEAR])
        levels *= np.sign(levels[0])
        depths = np.maximum.accumulate(levels)
        back = np.flatnonzero(levels < 0.35 * depths)
        # A small step is not undone by a large one the other way.
        if len(back) and -levels[back[0]] < 0.6 * depths[back[0]]:
            options.append((first, first + int(back[0])))
    spells: list[tuple[int, int]] = []
    for first, last in sorted(options, key=lambda x: steps[x[1]].day - steps[x[0]].day):
        if all(last < i or j < first for i, j in spells):
            spells.append((first, last))
    return sorted(spells)


def _bends(course: Course) -> list[Array]:
    return [np.exp(-course.years / 0.2), (course.years / course.years[-1]) ** 2]


def _columns(course: Course, places: Sequence[int]) -> Array:
    return np.asarray(np.arange(len(course.years))[:, None] >= np.array(places, int), dtype=float)


def _proposed(course: Course, smallest: float) -> list[int]:
    def sharpened(x: Array) -> Array:
        # A week's noise is much like the last's; this takes the usual share of that out.
        return np.concatenate([0.8 * x[:1], x[1:] - 0.6 * x[:-1]])

    places = np.arange(_FEWEST_WEEKS, len(course.years) - _FEWEST_WEEKS + 1)
    basis = orth(sharpened(np.column_stack([course.design, _bends(course)[0]])))
    own, rest = (
        x - basis @ (basis.T @ x)
        for x in map(sharpened, (_columns(course, places.tolist()), course.values))
    )
    chosen: list[int] = []
    while len(chosen) < min(_MOST, len(rest) // 8):
        pulls, norms = rest @ own, (own**2).sum(axis=0)
        gains = pulls**2 / (norms + 1e-6)
        best, gain = [int(gains.argmax())], gains.max()
        size = pulls[best[0]] / (norms[best[0]] + 1e-6)
        for weeks in (3, 4, 6, 9, 13, 19):
            if weeks < len(places):
                norms = ((own[:, :-weeks] - own[:, weeks:]) ** 2).sum(axis=0) + 1e-6
                sizes = (pulls[:-weeks] - pulls[weeks:]) / norms
                at = int((sizes**2 * norms).argmax())
                if (both := sizes[at] ** 2 * norms[at] / 1.6) > gain:
                    best, gain, size = [at, at + weeks], both, sizes[at]
        if gain < _WORTH_TRYING**2 * (rest @ rest - gain) / len(rest) or abs(size) < smallest / 2:
            break
        for at in best:
            if (norm := np.linalg.norm(own[:, at])) > 1e-3:
                unit = own[:, at] / norm
                own, rest = own - np.outer(unit, unit @ own), rest - unit * (unit @ rest)
                chosen.append(int(places[at]))
    return sorted(chosen)


def _confirmed(course: Course, places: list[int], smallest: float) -> dict[int, float]:
    early, bend = _bends(course)
    fixed, years, values = np.column_stack([course.design, early]), course.years, course.values
    while places:
        design, own = np.column_stack([fixed, _columns(course, places)]), slice(-len(places), None)
        spread = _spread(years, values - design @ np.linalg.lstsq(design, values, rcond=1e-9)[0])
        alike = correlation(years, values / spread, design / spread[:, None])
        root = np.linalg.cholesky(alike) * spread[:, None]
        white = solve_triangular(root, np.column_stack([values, bend, design]), lower=True)
        fitted, sigmas = _significance(white[:, 2:], white[:, 0])
        sizes, beside_bend = fitted[own], _significance(white[:, 1:], white[:, 0])[1][own]
        rest, plain = values - design @ fitted, values - fixed @ fitted[: fixed.shape[1]]
        seen = 1 + np.array([_jump(rest, place) for place in places]) / sizes
        # What happens at the same date in other years is a season too sharp for the harmonics.
        yearly = [_yearly(years, plain / size, at) for at, size in zip(places, sizes, strict=True)]
        seen -= np.clip(yearly, 0, None) * (np.abs(sizes) < _SHARP)
        needed = np.interp(np.abs(sizes) / sigmas[own], list(_SIGMAS), list(_SIGMAS.values()))
        scores = np.min(
            [
                np.abs(sizes) / (_LEEWAY * smallest),
                sigmas[own] / (needed if len(places) == 1 else needed * _OF_SEVERAL),
                beside_bend / _SIGMAS_BESIDE_BEND,
                seen / 0.5,
            ],
            axis=0,
        )
        if scores.min() >= 1:
            return dict(zip(places, sizes.tolist(), strict=True))
        del places[int(scores.argmin())]
    return {}


def _significance(design: Array, values: Array) -> tuple[Array, Array]:
    """Coefficients, and how many standard errors each lies from zero."""
    solver = np.linalg.pinv(design, 1e-9)
    fitted = solver @ values
    noise = np.linalg.norm(values - design @ fitted) / np.sqrt(max(len(values) - len(fitted), 1))
    return fitted, np.abs(fitted) / (noise * np.linalg.norm(solver, axis=1) + 1e-12)


def _spread(years: Array, rest: Array) -> Array:
    """How much noisier than usual each week's season is, as a dark winter is."""
    changes = np.abs(np.diff(rest))
    changes = changes.clip(max=np.quantile(changes, 0.97))
    near = np.exp(12 * (np.cos(2 * np.pi * (years[:, None] - years[1:])) - 1))
    return np.asarray((near @ changes / near.sum(axis=1) / (changes.mean() + 1e-12)).clip(0.8))


def _yearly(years: Array, values: Array, place: int) -> float:
    """The rise that nearly all other years show at this date."""
    others = years[place] + np.setdiff1d(np.arange(-30, 31), 0)
    places = years.searchsorted(others[(others > years[2]) & (others < years[-2])] - 0.01)
    return (
        float(np.quantile([_jump(values, at) for at in places], 0.15)) if len(places) > 1 else 0.0
    )


def _jump(values: Array, place: int) -> float:
    before, after = values[max(place - _NEAR_WEEKS, 0) : place], values[place:][:_NEAR_WEEKS]
    return float(np.median(after) - np.median(before))


def _dated(logs: pd.Series, course: Course, place: int, size: float) -> pd.Timestamp:
    """The day that best splits the weeks round a step into two levels `size` apart."""
    weeks = times_of(course.weeks)
    near = logs[weeks[place - 2] - 4 * DAY : weeks[place + 1] + 4 * DAY]
    values = near.to_numpy()
    split = values - size * np.tri(len(values), k=0).T[1:]
    misses = np.abs(split - np.median(split, axis=1, keepdims=True)).sum(axis=1)
    return times_of(near)[1 + int(misses.argmin())]
