"""Drift of an irradiance sensor: one that loses 0.3 % a year looks like modules gaining it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from processing.trends.filters import ordinary
from processing.trends.timeline import interpolated, times_of

Interval = tuple[float, float]

VERDICTS = {
    "losing": "it reads less every year, which hides that much of the modules' loss: recalibrate",
    "gaining": "it reads more every year, which adds that much to the modules' loss: recalibrate",
    "disagrees": "it drifts against another sensor, and the record cannot tell which is right",
    "steady": "it keeps in step with another sensor",
    "unchecked": "no sound sensor checks it, and the modules' own loss may hide a drift",
}
_LONGEST_GAP = pd.Timedelta(minutes=15)
# Less than this, in %/year, is no drift worth a recalibration.
_NEGLIGIBLE = 0.03


def ratio(log: pd.Series, reference: pd.Series, sigmas: float) -> pd.Series:
    """A log over a reference, at the reference's times and without outliers."""
    found: pd.Series = (interpolated(log, times_of(reference), _LONGEST_GAP) / reference).dropna()
    return found[ordinary(found, sigmas)] if len(found) else found


def common_response(responses: Sequence[pd.Series]) -> pd.Series:
    """What a sensor's daily readings over each module's Isc have in common: their median.

    Each module's level is fitted beside the days', so one that joins late makes no step.
    """
    days = [np.log(each) for each in responses if len(each)]
    if not days:
        return pd.Series([], pd.DatetimeIndex([]), dtype=float)
    table = pd.concat(days, axis=1, ignore_index=True, sort=True)
    levels = table.median()
    for _ in range(20):
        common = (table - levels).median(axis=1)
        levels = table.sub(common, axis=0).median()
    return pd.Series(np.exp(common))


def verdict(sensors: Sequence[Interval], modules: Interval | None) -> str | None:
    """A key of VERDICTS, from the intervals [%/year] of a sensor's drift against each reference.

    Modules lose current and do not gain it, so a sensor that falls against them is losing, while
    one that rises against them may be sound.
    """
    if modules and modules[1] < -_NEGLIGIBLE:
        return "losing"
    if not sensors:
        return "unchecked" if modules else None
    falls = [high < -_NEGLIGIBLE for _, high in sensors]
    rises = [low > _NEGLIGIBLE for low, _ in sensors]
    if sum(falls) + sum(rises) < len(sensors):
        return "steady"
    if len(sensors) > 1 and (all(falls) or all(rises)):
        return "losing" if all(falls) else "gaining"
    return "disagrees"
