"""How a year's daily values are spread."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd


class Distribution(NamedTuple):
    first: date
    last: date
    days: int
    mean: float
    sd: float
    p5: float
    p25: float
    median: float
    p75: float
    p95: float

    @classmethod
    def of(cls, daily: pd.Series) -> "Distribution":
        first, last = pd.DatetimeIndex(daily.index).date[[0, -1]]
        moments = float(daily.mean()), float(np.nan_to_num(daily.std()))
        return cls(first, last, len(daily), *moments, *np.percentile(daily, _PERCENTS).tolist())

    def as_row(self) -> dict[str, object]:
        """In the types of JSON."""
        return self._asdict() | {"first": self.first.isoformat(), "last": self.last.isoformat()}


_PERCENTS = (5, 25, 50, 75, 95)
