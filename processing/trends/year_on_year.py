"""The method `yoy`: the median change from each day to the same day a year later."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from processing.trends.noise import margin, student
from processing.trends.seasons import seasonal_design
from processing.trends.timeline import DAY, by_week, times_of, week_numbers, years_since
from processing.trends.types import Array, Trend, Unanswerable

_REACH = 8 * DAY
_RESAMPLES = 1000
_FEWEST_PAIRS = 10
_FEWEST_MONTHS = 3


def year_on_year(daily: pd.Series, start: pd.Timestamp, seed: int = 0) -> Trend:
    """The rate of daily values, paired as RdTools pairs them.

    Two things differ. The rate is relative to the value at `start`, not to the first year's
    median. And the bootstrap draws whole months of the year, not single pairs, since neighbouring
    days share their weather and each day is in two pairs; where noise outlasts a month, the
    interval is widened to what `noise.margin` finds.
    """
    days = times_of(daily)
    anniversaries = days + pd.DateOffset(years=1)
    before = anniversaries.searchsorted(days, side="right") - 1
    later = np.flatnonzero((before >= 0) & (days - anniversaries[before] <= _REACH))
    earlier = before[later]
    months = days.month.to_numpy()[later]
    if len(later) < _FEWEST_PAIRS or len(set(months)) < _FEWEST_MONTHS:
        raise Unanswerable(
            f"only {len(later)} days, in {len(set(months))} months of the year, have a day "
            "a year earlier to compare with"
        )
    years, values = years_since(start, daily), daily.to_numpy()
    apart = years[later] - years[earlier]
    changes = (values[later] - values[earlier]) / apart
    slope = float(np.median(changes))

    weights = np.zeros(len(days))
    np.add.at(weights, later, 1 / apart / len(later))
    np.add.at(weights, earlier, -1 / apart / len(later))
    weeks = by_week(daily, "median")
    weekly_weights = np.asarray(pd.Series(weights).groupby(week_numbers(daily)).sum(), dtype=float)
    when = years_since(start, weeks)
    lasting = margin(when, weeks.to_numpy(), seasonal_design(when), weekly_weights)

    initial = float(np.median((values - slope * years)[years < years[0] + 1]))
    trend = Trend.of(slope, max(_bootstrap(changes, months, seed), lasting), initial, daily)
    return replace(trend, pairs=len(later))


def _bootstrap(changes: Array, months: NDArray[np.int32], seed: int) -> float:
    """The half-width of the median's 95 % interval."""
    order = np.argsort(changes)
    ranks = np.cumsum(months[order] == np.unique(months)[:, None], axis=1, dtype=np.float32)
    count = len(ranks)
    drawn = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    below = drawn.astype(np.float32) @ ranks
    medians = changes[order][(below >= below[:, -1:] / 2).argmax(axis=1)]
    return float(medians.std() * np.sqrt(count / (count - 1)) * student(count - 1))
