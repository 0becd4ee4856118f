"""The views of a record that the checks look at. No outlier screen acts on them."""

from typing import cast

import pandas as pd

from daq.analysis.coefficients import TYPICAL_GAMMA
from daq.analysis.record import Record
from daq.analysis.sifting import Sifting
from processing.trends.checks.course import Days, daily_logs, thinned
from processing.trends.checks.sky import clear_logs
from processing.trends.timeline import by_day, days_of
from processing.trends.types import Unanswerable


def logs_of(record: Record, parameter: str, breaks: Days = ()) -> pd.Series:
    """Daily logs of a corrected parameter; with no irradiance, of power under a clear sky."""
    key = f"logs of {parameter} {list(breaks)}"
    if key not in record.cache:
        if parameter == "p_mp" and not record.has("poa_global"):
            record.cache[key] = clear_logs(record.power)
        else:
            sifting = Sifting(record, parameter)
            sifting.select("annual_min_poa", record.filters.annual_min_poa)
            values = sifting.corrected(45)
            good = (values > 0).to_numpy()
            if not good.any():
                raise Unanswerable("no sample passes the filters")
            record.cache[key] = daily_logs(values[good], sifting.poa[good], breaks)
    return cast(pd.Series, record.cache[key])


def sky_logs(record: Record) -> pd.Series:
    """Daily logs of the irradiance sensor's readings under a clear sky."""
    if record.is_modelled("poa_global"):
        raise Unanswerable("irradiance is modelled")
    if "sky" not in record.cache:
        record.cache["sky"] = clear_logs(_readings(record))
    return cast(pd.Series, record.cache["sky"])


def _readings(record: Record) -> pd.Series:
    own = (record.samples["poa_global"] / record.rear_gain).dropna()
    if not record.daily:
        return own
    # A clear sky shows in the hours. Any mending of their day is handed on to them.
    light, days = record.light, days_of(record.light)
    weighted = (light**2).groupby(days).sum() / light.groupby(days).sum()
    return (light * (by_day(own) / weighted).reindex(days).to_numpy()).dropna()


def bright(record: Record, least: float, *columns: str) -> pd.DataFrame:
    """Some thousands of the samples in at least this light, with irradiance and `columns`."""
    screen = record.screen()
    screen.within("poa", "poa_global", least, record.filters.poa[1])
    screen.keep_of_all("clipping", ~record.samples["clipped"].to_numpy())
    return thinned(screen.table("poa_global", *columns))


def at_one_temperature(record: Record, samples: pd.DataFrame) -> pd.Series:
    """Power, roughly corrected: enough to compare one hour with another."""
    gamma = TYPICAL_GAMMA if record.system.gamma is None else record.system.gamma
    warmth = samples["temp_module"]
    return samples["p_mp"] / (1 + gamma / 100 * (warmth.fillna(warmth.median()).fillna(25) - 25))
