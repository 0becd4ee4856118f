"""Temperature coefficients from outdoor sweeps (Smith, Jordan and Kurtz 2012)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from processing.trends.correction import corrected
from processing.trends.filters import robust_sd
from processing.trends.noise import student
from processing.trends.regression import clustered_fit
from processing.trends.timeline import DAY, times_of
from processing.trends.types import Array, Unanswerable

_FEWEST = 12
_LEAST_SPREAD = 1.5  # K, as a standard deviation
_ONE_SEASON = 60  # days


@dataclass(frozen=True)
class FieldCoefficient:
    """In %/K of the value at 25 °C."""

    value: float
    uncertainty: float
    """One standard error."""
    margin: float
    """The half-width of the 95 % interval."""
    plain: float
    """From the study's single line through all the samples."""
    n: int
    confounded: bool
    """Whether it rests on the change of season, which also changes spectrum and dirt."""


def field_coefficient(samples: pd.DataFrame, parameter: str) -> FieldCoefficient:
    """The slope of a parameter at 1000 W/m² against `temp_module`.

    The study draws one line. Spectrum, dirt and age change with the seasons too, and that line
    takes them for temperature; so where temperature varies enough within months, each month has
    a level of its own. Failing that, a record of over a year has a trend. Samples may be undated.
    """
    if len(samples) < _FEWEST:
        raise Unanswerable(f"only {len(samples)} samples pass the filters; it takes {_FEWEST}")
    values = corrected(samples, parameter, {}).to_numpy()
    warmth = samples["temp_module"].to_numpy() - 25
    light = np.log(samples["poa_global"].to_numpy() / 1000)
    times = times_of(samples)
    days = np.nan_to_num(np.asarray((times - times.min()) / DAY, dtype=float))
    if warmth.std() < _LEAST_SPREAD:
        raise Unanswerable("the module's temperature varies too little")
    plain = np.polyfit(warmth, values, 1)

    keep = np.ones(len(values), dtype=bool)
    # Errors are alike within a week; in a short or undated record, within what there is.
    groups = next(
        each for each in (days // 7, days // 1, np.arange(len(days))) if len(np.unique(each)) >= 10
    )
    for _ in range(3):
        design, centred, shrinking, by_month = _design(
            warmth[keep], light[keep], days[keep], values[keep]
        )
        fitted, errors = clustered_fit(design.__getitem__, centred, groups[keep])
        residuals = (centred - design @ fitted) * np.sqrt(shrinking)
        at_25 = values[keep].mean() - fitted[0] * warmth[keep].mean()
        used = keep.copy()
        keep[used] = np.abs(residuals) <= max(4 * robust_sd(residuals), 0.005 * abs(at_25))
    error = float(100 * errors[0] * np.sqrt(shrinking) / at_25)
    return FieldCoefficient(
        float(100 * fitted[0] / at_25),
        error,
        error * student(max(len(np.unique(groups[used])) - 1, 1)),
        float(100 * plain[0] / plain[1]),
        int(used.sum()),
        not by_month and bool(np.ptp(days) > _ONE_SEASON),
    )


def _design(
    warmth: Array, light: Array, days: Array, values: Array
) -> tuple[Array, Array, float, bool]:
    """The fullest model that leaves temperature a spread of its own, with its levels taken out.

    Returns the design, the values, the factor by which fitting shrinks the residuals' variance,
    and whether each month has its own level.
    """
    table = pd.DataFrame({"warmth": warmth, "light": light, "days": days, "values": values})
    table["cos"], table["sin"] = (
        np.cos(2 * np.pi * days / 365.25),
        np.sin(2 * np.pi * days / 365.25),
    )
    overall = table - table.mean()
    monthly = table - table.groupby(days // 30).transform("mean")
    trend = ["days"] if np.ptp(days) > 400 else []
    models = [
        # The season moves on within a month too.
        (monthly, ["light", "cos", "sin"], len(np.unique(days // 30))),
        (overall, ["light", *trend], 1),
        (overall, trend, 1),
    ]
    for centred, others, levels in models:
        design = centred[["warmth", *others]].to_numpy()
        own = design[:, 0] - design[:, 1:] @ (np.linalg.pinv(design[:, 1:]) @ design[:, 0])
        spare = len(days) - levels - design.shape[1]
        if own.std() >= _LEAST_SPREAD and spare >= len(days) / 3:
            return design, centred["values"].to_numpy(), len(days) / spare, centred is monthly
    raise Unanswerable("the module's temperature varies too little")
