"""Weather stamped by a clock that is out: mornings then gain what afternoons lose."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from processing.trends.checks.sky import solar_hours
from processing.trends.timeline import DAY, HOUR, days_of, interpolated, times_of
from processing.trends.types import Mask

BLOCK = 14 * DAY
"""A spell's ends are known to within this."""

_TURN = np.pi / 12  # of the sun, in an hour
_NOON = 1.5  # hours either side
_LEAST = 0.15  # hours
# A sensor that faces a little east or west of the module looks like a lag that never changes.
_LEAST_THROUGHOUT = 0.5
_LONGEST_GAP = 1.1 * HOUR


class Lag(NamedTuple):
    first: pd.Timestamp
    end: pd.Timestamp
    hours: float
    """Roughly how late the weather is stamped."""


def lags(output: pd.Series, poa: pd.Series) -> list[Lag]:
    """The spells in which irradiance belongs to another time than the `output` beside it."""
    if len(output) < 200:
        return []
    hours, times = solar_hours(output), times_of(output)
    start = times[0].normalize()
    table = pd.DataFrame(
        {
            "log": np.log(output.to_numpy() / poa.to_numpy()),
            # By this share the light of a clear day grows in an hour.
            "rise": -_TURN * np.tan(_TURN * hours.clip(-4.5, 4.5)),
            "block": (times - start) // BLOCK,
            "side": np.sign(hours) * (np.abs(hours) > _NOON),
        }
    )[poa.to_numpy() >= 200]
    groups = table.groupby(["side", "block"])
    cells = groups.median().assign(spread=groups["log"].quantile(0.8) - groups["log"].quantile(0.2))
    found = pd.DataFrame(cells[groups.size() >= 3].unstack("side")).dropna()
    if len(found) < 6 or found.shape[1] < 9:
        return []
    gains, rises = (found[x][[-1, 1]].sub(found[x][0], axis=0) for x in ("log", "rise"))
    sides = pd.DataFrame(gains / rises)
    lag = sides.mean(axis=1)
    usual = sides[lag.abs() <= lag.abs().quantile(0.2) + _LEAST / 2].median()
    if abs(usual.mean()) < _LEAST_THROUGHOUT:
        sides -= usual
    morning, afternoon = sides[-1], sides[1]
    least, most = sides.abs().min(axis=1), sides.abs().max(axis=1)
    # Shade tilts a day too, but leaves the readings of its better half in close agreement.
    spread = found["spread"][-1].where(morning > 0, found["spread"][1])
    out = (morning * afternoon > 0) & (least > np.maximum(_LEAST / 2, most / 5))
    wide = np.maximum(0.05 * least, 2 * found["spread"].stack().quantile(0.1))
    out &= (sides.mean(axis=1).abs() > _LEAST) & (spread > wide)
    out = out.astype(float).rolling(5, center=True, min_periods=3).mean() > 0.5
    if out.sum() < 3:
        return []
    hours_out = sides.mean(axis=1)[out]
    return [
        Lag(start + run[0] * BLOCK, start + (run[-1] + 1) * BLOCK, float(own.median()))
        for run in _runs(table, out)
        if len(own := hours_out[hours_out.index.isin(run)]) >= 3
    ]


def _runs(table: pd.DataFrame, out: pd.Series) -> list[pd.Index]:
    """The runs of blocks that are out. Scatter tells of those whose days are too short to tilt."""
    apart = (table["log"] - table.groupby("block")["log"].transform("median")).abs()
    scatter = apart.groupby(table["block"]).mean()
    wide, narrow = scatter[out.index[out]].median(), scatter[out.index[~out]].quantile(0.3)
    if wide > 3 * narrow:
        out = scatter.rolling(3, center=True, min_periods=1).median() > np.sqrt(wide * narrow)
    return [run.index for _, run in out[out].groupby((~out).cumsum()[out])]


def best_shift(output: pd.Series, poa: pd.Series) -> float | None:
    """The hours by which weather is late: zero if no shift helps, as for a sensor in another plane.

    None if the readings are too far apart to be paired anew.
    """
    some, poa = output.iloc[:: max(len(output) // 1500, 1)], poa.dropna()
    poa = poa[times_of(some)[0] - DAY : times_of(some)[-1] + DAY]
    if len(poa) < 2 or ((times_of(poa)[1:] - times_of(poa)[:-1]) <= _LONGEST_GAP).mean() < 0.6:
        return None

    def misfit(hours: float) -> float:
        light = shifted(poa, times_of(some), hours)
        logs = np.log(some.to_numpy()[light >= 200] / light[light >= 200])
        if len(logs) < max(len(some) / 5, 20):
            return np.inf
        return float(np.abs(logs - np.median(logs)).clip(0, 0.2).mean())

    rough = min(np.arange(-24, 25) / 2, key=misfit)
    fine = min(rough + np.arange(-3, 4) / 12, key=misfit)
    # Clocks are mostly out by whole hours, and the module's temperature is still mispaired here.
    best = fine if misfit(fine) < 0.7 * misfit(rough) else rough
    return float(best) if misfit(best) < 0.7 * misfit(0) else 0.0


def late_days(output: pd.Series, poa: pd.Series, hours: float) -> Mask:
    """For each sample, whether its days fit the weather better if that is taken as `hours` late."""
    days = days_of(output)

    def misfit(shift: float) -> pd.Series:
        light = shifted(poa, times_of(output), shift)
        logs = pd.Series(np.log(output.to_numpy() / np.where(light >= 100, light, np.nan)))
        apart = logs - logs.groupby(days).transform("median")
        return pd.Series(apart.abs().groupby(days).mean())

    better = np.sign(misfit(0) - misfit(hours)).rolling("5D", center=True).mean().ffill() > 0
    return np.asarray(better.to_numpy()[better.index.searchsorted(days)])


def shifted(readings: pd.Series, times: pd.DatetimeIndex, hours: float) -> np.ndarray:
    """What was read at `times`, of readings that are stamped `hours` late."""
    return interpolated(readings.dropna(), times + (hours * HOUR).round("s"), _LONGEST_GAP)
