"""A record's daily power, once examined and mended: what shapes and lifetimes are fitted to."""

from typing import cast

import pandas as pd

from daq.analysis.checks.examination import examined
from daq.analysis.record import Record
from daq.analysis.sifting import Sifting
from processing.trends.timeline import by_day

__all__ = ["Sifting", "daily_power", "step_warnings", "steps_in"]


def daily_power(record: Record) -> tuple[pd.Series, list[str]]:
    """Each day's power [W] at STC from samples above `annual_min_poa`, and the warnings.

    What is not ageing has been taken out, and so has the time after a failure. An early loss stays.
    """
    if "daily power" not in record.cache:
        sifting = Sifting(examined(record).ageing, "p_mp")
        sifting.select("annual_min_poa", record.filters.annual_min_poa)
        values, _ = sifting.as_in_bright_light(sifting.levelled(sifting.values()))
        record.cache["daily power"] = by_day(values, sifting.poa), sifting.warnings
    daily, warnings = cast(tuple[pd.Series, list[str]], record.cache["daily power"])
    return daily, list(warnings)


def steps_in(record: Record) -> list[tuple[pd.Timestamp, float]]:
    """The day and size [%] of each sudden change of power, whatever its cause."""
    return examined(record).steps


def step_warnings(record: Record) -> list[str]:
    """What the examination found and did about it, a failure first."""
    return [each.text for each in examined(record).findings]
