"""Daily efficiency and T80 as Sandia's PACT centre defines them, with no correction."""

import numpy as np
import pandas as pd

from processing.trends.timeline import DAY, days_of, times_of

LEAST_LIGHT = 100.0  # W/m²
_LEAST_COVERAGE = 0.8


def daily_efficiency(samples: pd.DataFrame, light: pd.Series) -> pd.DataFrame:
    """By day: `per_light`, ΣP/ΣG in m²; `insolation` in kWh/m²; `n`; and whether it is `whole`.

    `samples` have `p_mp` and `poa_global`. `light` is the irradiance of every sample that was
    taken, usable or not: a whole day has 80 % as many as the fuller days around it.
    """
    sums = samples[["p_mp", "poa_global"]].groupby(days_of(samples)).agg(["sum", "size"])
    days = pd.DataFrame({"per_light": sums["p_mp", "sum"] / sums["poa_global", "sum"]})
    lit = light.groupby(days_of(light)).agg(["sum", "size"]).reindex(days.index)
    usual = lit["size"].rolling(15, center=True, min_periods=1).quantile(0.75)
    gaps = np.diff(times_of(light)) / (DAY / 24)
    return days.assign(
        insolation=lit["sum"] * (np.median(gaps) if len(gaps) else np.nan) / 1000,
        n=sums["p_mp", "size"],
        whole=~(lit["size"] < _LEAST_COVERAGE * usual),
    )


def pact_t80(days: pd.DataFrame) -> float | None:
    """Days until the first of three whole days running under 80 % of the peak so far.

    The peak is that of a centred median of five such days. A void day does not break a run.
    """
    values = days["per_light"][days["whole"]]
    peak = values.rolling(5, center=True, min_periods=3).median().cummax()
    ends = np.flatnonzero((values < 0.8 * peak).rolling(3).sum() == 3)
    return float((values.index[ends[0] - 2] - days.index[0]) / DAY) if len(ends) else None
