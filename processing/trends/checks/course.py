"""A record's course: a line and seasons, with offsets, an early loss or a bend beside them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from processing.trends.filters import robust_sd
from processing.trends.noise import margin
from processing.trends.seasons import seasonal_design
from processing.trends.timeline import (
    DAY,
    days_of,
    grouped,
    has_two_years,
    spell_numbers,
    times_of,
    week_numbers,
    years_since,
)
from processing.trends.types import Array, Unanswerable

Days = Collection[pd.Timestamp]
Spell = tuple[pd.Timestamp, pd.Timestamp]
"""Its first day, and the day after its last."""

_FEWEST_WEEKS = 12
_BRIGHT = 900.0  # W/m²
_MOST_SAMPLES = 20_000
# Years in which an early loss falls to 1/e. A slower one cannot be told from a bend.
_SETTLING = (0.04, 0.07, 0.1, 0.15, 0.22, 0.33, 0.5, 0.75)
# A shape is believed at this many times its 95 % margin, and from this size.
_CLEAR = 2.0
_LEAST_SHAPE = 0.008


class Size(NamedTuple):
    value: float
    margin: float
    """The half-width of the 95 % interval."""

    def exceeds(self, least: float, margins: float = 1.0) -> bool:
        return abs(self.value) >= max(least, margins * self.margin)


class Bend(NamedTuple):
    """The day on which the slope changes, and the slopes [1/year] either side."""

    day: pd.Timestamp
    before: float
    after: float


def thinned(samples: pd.DataFrame, most: int = _MOST_SAMPLES) -> pd.DataFrame:
    """At random, since every nth sample may fall at the same hours each day."""
    if len(samples) <= most:
        return samples
    return samples.iloc[np.sort(np.random.default_rng(0).choice(len(samples), most, False))]


def daily_logs(values: pd.Series, poa: pd.Series, breaks: Days = ()) -> pd.Series:
    """Each day's median as in bright light. No screen hides a fall from it.

    From each of `breaks` the module may follow irradiance in another way, as a new one does.
    """
    logs, days = pd.Series(np.log(values.to_numpy()), values.index), days_of(values)
    daily = logs.groupby(days).median()
    around = daily.rolling("15D", center=True).median().to_numpy()[daily.index.searchsorted(days)]
    light, rest = np.log(poa.to_numpy() / _BRIGHT), logs.to_numpy() - around
    near = np.abs(rest) < 0.1
    if near.sum() < 60 or light[near].std() < 0.02:
        return daily

    def dependence(fitted_to: np.ndarray, at: Array) -> Array:
        design = np.vander(light[fitted_to], 3)
        square, slope, _ = np.linalg.lstsq(design, rest[fitted_to], rcond=1e-6)[0]
        return np.asarray((square * at + slope) * at)

    effect = dependence(near, light)
    for part in np.split(np.arange(len(logs)), sorted(places_of(breaks, logs))) if breaks else ():
        if len(own := part[near[part]]) >= 300 and light[own].max() > 0:
            effect[part] = dependence(own, light[part])
    return logs.sub(effect).groupby(days).median()


def without_spikes(logs: pd.Series, width: int = 5) -> pd.Series:
    """Leave out points far from the median of their neighbours. The edge of a step stays."""
    values = logs.to_numpy()
    if len(values) <= width:
        return logs
    apart = np.abs(values - median_filter(values, width, mode="mirror"))
    return logs.iloc[np.flatnonzero(apart <= max(4 * robust_sd(np.diff(values)), 0.005))]


def outside(data: pd.Series | pd.DataFrame, spells: Sequence[Spell]) -> np.ndarray:
    times, keep = times_of(data), np.ones(len(data), dtype=bool)
    for first, end in spells:
        keep &= ~((times >= first) & (times < end))
    return keep


def places_of(days: Days, data: pd.Series) -> list[int]:
    """For each day, the place of the first point on or after it."""
    return [int(times_of(data).searchsorted(day)) for day in days]


class Course:
    """Weekly medians of daily logs, with a level of their own from each of `breaks`.

    A loss that is straight in watts curves in logs, so the line is fitted as ln(1 + b·t).
    """

    def __init__(self, logs: pd.Series, breaks: Days = ()) -> None:
        if logs.empty:
            raise Unanswerable("no day passes the filters")
        self.start, self.breaks = times_of(logs)[0], list(breaks)
        parts = spell_numbers(breaks, times_of(logs))
        weeks = grouped(logs, week_numbers(logs) + parts, "median")
        self.weeks = without_spikes(weeks)
        if len(self.weeks) < _FEWEST_WEEKS:
            raise Unanswerable(f"only {len(self.weeks)} weeks pass the filters")
        self.years = years_since(self.start, self.weeks)
        smooth = seasonal_design(self.years)[:, : None if has_two_years(logs) else 2]
        self._pace = _pace(self.years, self.weeks.to_numpy())
        line = 1 + self._pace * self.years
        self.values: Array = self.weeks.to_numpy() - np.log(line)
        self.smooth = np.column_stack([self.years / line, smooth[:, 1:]])
        self.design = np.column_stack([self.smooth, *map(self.after, breaks)])

    def after(self, day: pd.Timestamp) -> Array:
        return np.asarray(times_of(self.weeks) >= day, dtype=float)

    def slope(self, *columns: Array) -> Size:
        """In 1/year of the value at the start."""
        found = self._size(0, columns)
        return Size(found.value + self._pace, found.margin)

    def plain_slope(self) -> float:
        """The same without its margin, which takes most of the time."""
        return float(self._solved(())[1][0] @ self.values + self._pace)

    def offsets(self, *columns: Array) -> list[Size]:
        return [self._size(self.smooth.shape[1] + k, columns) for k in range(len(self.breaks))]

    def fitted(self, *columns: Array) -> Array:
        """The size of each offset, and then of each of `columns`."""
        return np.asarray(self._solved(columns)[1] @ self.values)[self.smooth.shape[1] :]

    def widening(self, *columns: Array) -> float:
        """What fitting the offsets and `columns` adds, in quadrature, to the slope's margin."""
        design, solver = self._solved(columns)
        alone = margin(self.years, self.values, design, np.linalg.pinv(self.smooth, 1e-9)[0])
        whole = margin(self.years, self.values, design, solver[0])
        return float(np.sqrt(max(whole**2 - alone**2, 0)))

    def settling(self) -> float | None:
        """The time constant [years] of a clear early change that then stops, if there is one."""
        times = [each for each in _SETTLING if each <= self.years[-1] / 5]
        if not times:
            return None
        time = min(times, key=lambda each: self._misfit(np.exp(-self.years / each)))
        early = np.exp(-self.years / time)
        if not self._size(-1, [early]).exceeds(_LEAST_SHAPE, _CLEAR):
            return None
        # A loss that speeds up later also leaves the first months off the line.
        later = [self._hinge(at) for at in self._knees() if at > max(1.5, 3 * time)]
        return time if all(self._misfit(early) < self._misfit(x) for x in later) else None

    def bend(self, *columns: Array) -> Bend | None:
        """A clear change of slope, which takes the record well away from any one line."""
        if not len(knees := self._knees()):
            return None
        at = min(knees, key=lambda each: self._misfit(*columns, self._hinge(each)))
        both = [*columns, self._hinge(at)]
        change, span = self._size(-1, both), self.years[-1]
        # The hinge lies this far from the chord between its ends.
        if not change.exceeds(_LEAST_SHAPE * span / (at * (span - at)), _CLEAR):
            return None
        before = self.slope(*both).value
        return Bend(self.start + round(365.25 * at) * DAY, before, before + change.value)

    def curve(self, data: pd.Series | pd.DataFrame) -> Array:
        """The trend alone at other times, in logs: a line, or two where it clearly bends."""
        years, bend = years_since(self.start, data), self.bend()
        change = (bend.before if bend else self.plain_slope()) * years
        if bend:
            change += (bend.after - bend.before) * years_since(bend.day, data).clip(0)
        return np.asarray(np.log((1 + change).clip(0.1)))

    def _knees(self) -> Array:
        return np.arange(0.5, self.years[-1] - 0.4, max(0.25, self.years[-1] / 24))

    def _hinge(self, at: float) -> Array:
        return np.asarray((self.years - at).clip(0) / (1 + self._pace * self.years))

    def _solved(self, columns: Sequence[Array]) -> tuple[Array, Array]:
        design = np.column_stack([self.design, *columns])
        return design, np.linalg.pinv(design, 1e-9)

    def _size(self, place: int, columns: Sequence[Array]) -> Size:
        design, solver = self._solved(columns)
        weights = solver[place]
        if np.abs(weights).max() < 1e-9:
            return Size(0.0, np.inf)
        return Size(float(weights @ self.values), margin(self.years, self.values, design, weights))

    def _misfit(self, *columns: Array) -> float:
        design = np.column_stack([self.design, *columns])
        rest = self.values - design @ np.linalg.lstsq(design, self.values, rcond=1e-9)[0]
        return float(rest @ rest)


def _pace(years: Array, logs: Array) -> float:
    """A rough slope [1/year of the first value], from changes over a span that few steps cross."""
    values, span = np.exp(logs - logs[0]), min(1.0, years[-1] / 4 if years[-1] < 1.9 else 1.0)
    early = years <= years[-1] - span
    slope = np.median(np.interp(years[early] + span, years, values) - values[early]) / span
    level = np.median((values - slope * years)[years <= years[0] + span])
    return float(np.clip(slope / level, -0.9 / years[-1], 1.0)) if level > 0 else 0.0
