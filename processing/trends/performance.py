"""Performance ratio and index, spectral factor, availability and insolation."""

import numpy as np
import pandas as pd

from processing.trends.filters import Filters
from processing.trends.seasons import without_seasons
from processing.trends.timeline import (
    by_week,
    days_apart,
    days_of,
    hours_each,
    times_of,
    week_numbers,
)

_USUALLY = 0.75
_COARSEST_HOURS = 3.0


def delivered_share(source: str, filters: Filters) -> float:
    """What the Arizona study expects to reach a meter on the `dc` or `ac` side.

    `sweeps` are taken at one module's terminals, where none of its losses apply.
    """
    if source == "sweeps":
        return 1.0
    inverter = filters.inverter_efficiency if source == "ac" else 1.0
    return (1 - filters.mismatch_loss) * (1 - filters.wiring_loss) * inverter


def daily_yields(samples: pd.DataFrame, gamma: float | None = None) -> pd.DataFrame:
    """Each day's `measured` energy [Wh] and the energy `expected` of one watt of nameplate.

    Their ratio over the nameplate is the performance ratio or, with `gamma` [%/K], the index
    before `delivered_share` (the Arizona study). Both are sums over the same samples, each
    for its `hours` if there is such a column.
    """
    expected = samples["poa_global"] / 1000
    if gamma is not None:
        expected = expected * (1 + gamma / 100 * (samples["temp_module"] - 25))
    both = pd.DataFrame({"measured": samples["p_mp"], "expected": expected})
    known = both.notna().all(axis=1).to_numpy()
    both = both[known]
    hours = samples["hours"].to_numpy()[known] if "hours" in samples else hours_each(both)
    return both.mul(hours, axis=0).groupby(days_of(both)).sum()


def spectral_profile(i_sc: pd.Series) -> pd.Series:
    """For each sample, the yearly cycle of the spectral factor, with a mean of one.

    The Agder study divides each sweep by its own factor, Isc·1000/(Isc_STC·G), which cancels any
    loss of current along with the spectrum. This profile repeats each year, so a loss survives.
    `i_sc` is corrected to 1000 W/m² and one temperature.
    """
    weeks = by_week(i_sc, "median")
    cycle = (weeks / without_seasons(weeks)).to_numpy()
    return pd.Series(cycle[np.unique(week_numbers(i_sc), return_inverse=True)[1]], i_sc.index)


def hours_working(times: pd.DatetimeIndex) -> pd.DataFrame:
    """By day, the hours `due` and those `served`, from the `times` at which there was output.

    An hour of the day is due if it has output on most working days of that month of the year, so
    an outage counts the same whether its rows are absent, empty or zero.
    """
    seen = pd.Series(1, times).groupby([times.normalize(), times.hour]).size().unstack() > 0
    working = times_of(seen)
    usual = seen.groupby(working.month).mean() >= _USUALLY
    days = pd.date_range(working[0], working[-1])
    due = usual.reindex(days.month).fillna(usual.any()).to_numpy(dtype=bool)
    served = (due & seen.reindex(days, fill_value=False).to_numpy(dtype=bool)).sum(axis=1)
    hours = pd.DataFrame({"due": due.sum(axis=1), "served": served}, days)
    # A record of every seventh day is not down on the other six.
    pace = days_apart(working)
    idle = np.asarray((days - working[working.searchsorted(days, side="right") - 1]).days)
    return hours.iloc[np.flatnonzero(idle % pace == 0)]


def yearly_insolation(poa: pd.Series) -> float | None:
    """kWh/m² in a mean year; None unless samples three hours apart or less cover every month."""
    hours = hours_each(poa)
    if len(poa) < 2 or np.median(hours) > _COARSEST_HOURS * 1.01:
        return None
    daily = (poa * hours).groupby(days_of(poa)).sum()
    # A record of the hours round noon alone would pass for a dull site.
    if pd.Series(hours).groupby(days_of(poa)).sum().median() < 7:
        return None
    months = daily.groupby(times_of(daily).month).mean()
    return float(months.mean() * 365.25 / 1000) if len(months) == 12 else None
