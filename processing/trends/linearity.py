"""Is the loss a straight line? Three shapes fitted to yearly values (the Arizona study)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from processing.trends.distribution import Distribution
from processing.trends.noise import redundancy
from processing.trends.seasons import annual_means
from processing.trends.timeline import YEAR, grouped, length, month_numbers, times_of, years_since
from processing.trends.types import Array, Unanswerable

_FEWEST_YEARS = 4
# The lead in AIC that it takes to give up the line: odds of about seven to one.
_CONVINCING = 4.0


@dataclass(frozen=True)
class Shape:
    """One shape's fit. Values are in % of the first year's, and times in years from the start."""

    name: str
    constants: dict[str, float]
    fitted: tuple[float, ...]
    rmse: float
    aic: float
    weight: float
    """Akaike's weight: the share of the evidence that this shape has."""
    preferred: bool


def compare_shapes(daily: pd.Series, months: Collection[int] = ()) -> tuple[pd.Series, list[Shape]]:
    """Yearly values [% of the first], and a line, a logarithm and two slopes fitted to them.

    Two slopes always fit best, having four constants to the others' two. So shapes are compared by
    AIC = χ² + 2·constants. A handful of years cannot give their own noise for χ²; it comes from the
    scatter of the months within them. Given `months` of the calendar, only their days count.
    """
    too_short = Unanswerable(
        f"the record is too short: {length(daily) / YEAR:.1f} years, and comparing shapes takes "
        f"{_FEWEST_YEARS} years with data"
    )
    if length(daily) < (_FEWEST_YEARS - 0.1) * YEAR:
        raise too_short
    start, (daily, numbers) = times_of(daily)[0], _numbered(daily, months)
    monthly, numbers = grouped(daily, numbers), np.unique(numbers)
    means, matrix = annual_means(monthly, numbers)
    if len(means) < _FEWEST_YEARS:
        raise too_short
    scale = 100 / means.iloc[0]
    years, values = years_since(start, means), means.to_numpy() * scale
    errors = _monthly_noise(monthly.to_numpy() * scale, numbers) * np.linalg.norm(matrix, axis=1)

    def fit(*columns: Array) -> tuple[float, Array, Array]:
        design = np.column_stack([np.ones_like(years), *columns])
        found = np.linalg.lstsq(design / errors[:, None], values / errors)[0]
        return float(np.sum(((design @ found - values) / errors) ** 2)), found, design @ found

    def bent(at: float) -> tuple[float, Array, Array]:
        return fit(np.minimum(years, at), np.maximum(years - at, 0))

    knee = min(np.linspace(years[1], years[-2], 12 * len(years)), key=lambda at: bent(at)[0])
    fits = {
        "line": (fit(years), ("level", "slope"), {}),
        "logarithm": (fit(np.log(years)), ("level", "slope"), {}),
        "two slopes": (bent(knee), ("level", "slope", "later_slope"), {"knee": float(knee)}),
    }
    aic = {
        name: found[0] + 2 * (len(keys) + len(more)) for name, (found, keys, more) in fits.items()
    }
    best = min(aic, key=aic.__getitem__)
    preferred = best if aic["line"] - aic[best] >= _CONVINCING else "line"
    weights = dict(zip(aic, softmax(-np.array(list(aic.values())) / 2).tolist(), strict=True))
    return means * scale, [
        Shape(
            name,
            dict(zip(keys, constants.tolist(), strict=True)) | more,
            tuple(fitted.tolist()),
            float(np.sqrt(np.mean((fitted - values) ** 2))),
            aic[name],
            weights[name],
            name == preferred,
        )
        for name, ((_, constants, fitted), keys, more) in fits.items()
    ]


def yearly_spreads(
    daily: pd.Series, yearly: pd.Series, months: Collection[int] = ()
) -> list[Distribution]:
    """The days of each year of `compare_shapes`, in % of the first one's median."""
    daily, numbers = _numbered(daily, months)
    year = numbers // 12
    middles = times_of(daily).searchsorted(times_of(yearly)).clip(max=len(daily) - 1)
    own = [daily[year == each] for each in year[middles]]
    return [Distribution.of(100 * each / own[0].median()) for each in own]


def _numbered(daily: pd.Series, months: Collection[int]) -> tuple[pd.Series, Array]:
    """The days that count, and their twelfths of a year: calendar months if a season is given."""
    if not months:
        return daily, np.floor(12 * years_since(times_of(daily)[0], daily))
    daily = daily[times_of(daily).month.isin(months)]
    if daily.empty:
        raise Unanswerable("no day is in the steady months")
    opening = min((x for x in months if (x - 2) % 12 + 1 not in months), default=1)
    numbers = month_numbers(daily) - (opening - 1)
    return daily, (numbers - numbers[0] // 12 * 12).astype(float)


def _monthly_noise(values: Array, numbers: Array) -> float:
    """The scatter of a month about its year and season, enlarged as far as months are alike."""
    year, month = np.divmod(numbers, 12)
    levels = [each[:, None] == np.unique(each) for each in (year, month)]
    # An early loss within the first year is signal.
    design = np.column_stack([*levels, np.exp(-numbers / 6)])
    found, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
    residuals = values - design @ found
    variance = residuals @ residuals / max(len(values) - rank, 1)
    return max(float(np.sqrt(variance * redundancy(residuals))), 0.01)
