"""What the trend functions share: their result, and their way of declining to give one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from processing.trends.distribution import Distribution

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

PARAMETERS = ("p_mp", "i_sc", "v_oc", "ff", "i_mp", "v_mp")
RESISTANCES = ("resistance_series", "resistance_shunt")


class Unanswerable(Exception):
    """The data cannot give this number; the message says why, and what would help."""


@dataclass(frozen=True)
class Trend:
    """A rate and the half-width of its 95 % interval, in %/year of the initial value."""

    rate: float
    margin: float
    points: pd.Series
    """What the rate was found from, as fractions of the initial value."""
    pairs: int | None = None
    """For `yoy`, the number of days compared with a day a year earlier."""
    ends: tuple[Distribution, ...] = ()
    """For `near-stc`, the daily means of the first year and of the last, in their own unit."""

    @classmethod
    def of(cls, slope: float, margin: float, initial: float, points: pd.Series) -> "Trend":
        """From a slope and its margin, both in the points' unit per year."""
        if not (initial > 0 and np.isfinite([slope, margin]).all()):
            raise Unanswerable("the values change too much for a straight line to describe them")
        return cls(float(100 * slope / initial), float(100 * margin / initial), points / initial)
