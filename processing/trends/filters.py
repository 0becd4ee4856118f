"""Which samples an analysis takes, and a count of those that it leaves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from processing.trends.timeline import days_of, times_of
from processing.trends.types import Array, Mask, Unanswerable

Band = tuple[float, float]

_NEVER_WILD = 0.05
_ALWAYS_WILD = 0.35


@dataclass(frozen=True)
class Filters:
    """Every default, in W/m², °C, K and degrees. `config.analysis.Analysis` mirrors the fields."""

    # Smith, Jordan and Kurtz 2012.
    max_drift: float = 8.0
    coefficients_poa: Band = (980.0, 1020.0)
    coefficients_min_air: float = 10.0
    coefficients_min_rise: float = 10.0
    weekly_poa: Band = (800.0, 1100.0)
    # The Agder study.
    poa: Band = (25.0, 1200.0)
    near_stc_poa: Band = (950.0, 1050.0)
    near_stc_temperature: Band = (20.0, 30.0)
    near_stc_sigmas: float = 2.0
    annual_min_poa: float = 400.0
    annual_max_aoi: float = 50.0
    spectral_min_poa: float = 200.0
    # The Arizona study. No months means April to October, or October to April in the south.
    monthly_min_poa: float = 40.0
    steady_months: tuple[int, ...] = ()
    mismatch_loss: float = 0.033
    wiring_loss: float = 0.01
    # RdTools.
    yoy_min_poa: float = 200.0
    # Ours.
    inverter_efficiency: float = 0.96
    pvusa_min_poa: float = 500.0
    outlier_sigmas: float = 5.0
    min_step: float = 0.015


class Screen:
    """Samples passing through filters in turn. `removed` counts what each took of what was left.

    Only the columns that are asked for are copied.
    """

    def __init__(self, samples: pd.DataFrame, removed: dict[str, int] | None = None) -> None:
        self._samples = samples
        self.passed = np.ones(len(samples), dtype=bool)
        """For each of all the samples, whether it is left."""
        self.removed = dict(removed or {})

    def __len__(self) -> int:
        return int(np.count_nonzero(self.passed))

    def __getitem__(self, column: str) -> pd.Series:
        return pd.Series(self._values(column), self.times, name=column, copy=False)

    def table(self, *columns: str) -> pd.DataFrame:
        return pd.DataFrame({x: self._values(x) for x in columns}, self.times, copy=False)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return times_of(self._samples)[self.passed]

    def _values(self, column: str) -> Array:
        return np.asarray(self._samples[column].to_numpy()[self.passed])

    def keep(self, name: str, passing: ArrayLike) -> None:
        """`passing` is for the samples that are left."""
        passes = np.zeros(len(self.passed), dtype=bool)
        passes[self.passed] = passing
        self.keep_of_all(name, passes)

    def keep_of_all(self, name: str, passing: ArrayLike) -> None:
        before = len(self)
        self.passed = self.passed & np.asarray(passing, dtype=bool)
        self.removed[name] = self.removed.get(name, 0) + before - len(self)
        if len(self) < before:
            vars(self).pop("times", None)

    def within(self, name: str, column: str, low: float, high: float = np.inf) -> None:
        """Keep a band of one column, and decline to go on if that leaves nothing."""
        self.keep_of_all(name, self._samples[column].between(low, high))
        if not len(self):
            band = f"from {low:g} to {high:g}" if np.isfinite(high) else f"of {low:g} or more"
            raise Unanswerable(f"no sample is left with {column} {band} (the filter {name})")

    def having(self, *columns: str) -> None:
        for column in columns:
            self.keep_of_all(f"no_{column}", self._samples[column].notna())
            if not len(self):
                raise Unanswerable(f"it needs {column}, which no usable sample has")


def robust_sd(values: ArrayLike) -> float:
    """From the median absolute deviation, ignoring NaN."""
    present = np.asarray(values, dtype=float)
    present = present[~np.isnan(present)]
    if not len(present):
        return np.nan
    middle = np.median(present, overwrite_input=True)
    return float(np.median(np.abs(present - middle), overwrite_input=True) / ndtri(0.75))


def ordinary(values: pd.Series, sigmas: float | None) -> Mask:
    """False for what shade, snow or a fault has put far from the values of its month or year.

    The yardstick moves with the record, so a trend passes through untouched. With no `sigmas`,
    only gross errors are marked.
    """
    days = days_of(values)
    daily = values.groupby(days).median()
    places = daily.index.searchsorted(days)
    month, year = (
        values.to_numpy() / daily.rolling(window, center=True).median().to_numpy()[places] - 1
        for window in ("31D", "365D")
    )
    limit = _ALWAYS_WILD if sigmas is None else max(sigmas * robust_sd(month), _NEVER_WILD)
    return np.asarray((np.abs(month) <= limit) & (np.abs(year) <= max(limit, _ALWAYS_WILD)))


def producing(output: pd.Series, poa: pd.Series) -> Mask:
    """False in an outage, whether logged as nothing, as zero or as a meter's idle trickle."""
    lit = output > 0
    per_light = (output / poa).where(lit & (poa >= 100))
    return np.asarray(lit & ~(per_light < 0.05 * per_light.quantile(0.9)))


def without_filler(temperature: pd.Series) -> pd.Series:
    """NaN for a logger's zeros, known by being far commoner than the readings next to zero."""
    zero = temperature == 0
    beside = ((temperature.abs() <= 1) & ~zero).sum()
    return temperature.mask(zero) if zero.sum() > 3 * beside + 5 else temperature


def clipped(power: pd.Series, poa: pd.Series) -> Mask:
    """True at an inverter's limit: a ceiling at which samples pile up although the light varies."""
    if len(power) < 100:
        return np.zeros(len(power), dtype=bool)
    share = power / power.quantile(0.997)
    top = share >= 0.99
    # Unclipped, the top 1 % of the range holds fewer samples than each 1 % below it.
    piled = top.sum() > max(2.5 * share.between(0.94, 0.99).sum() / 5, 0.005 * len(power))
    light = poa[top.to_numpy()]
    steady = light.std() < 0.015 * light.mean()
    return np.asarray(top & bool(piled and not steady))
