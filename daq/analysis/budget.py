"""The total uncertainty of a rate: what the scatter of the samples does not show."""

import numpy as np
import pandas as pd

from daq.analysis.checks.findings import Examination
from daq.analysis.coefficients import in_force, margin_in_force
from daq.analysis.sifting import Sifting
from processing.trends.correction import FOLLOWS_LIGHT, POWERS
from processing.trends.seasons import seasonal_design
from processing.trends.timeline import by_week, times_of, years_since

TERMS = {
    "statistical": "scatter",
    "calibration": "calibration",
    "sensor_drift": "drift of the irradiance sensor",
    "thermometer_drift": "drift of the thermometer",
    "temperature_coefficient": "temperature coefficient",
    "method": "choice of method",
}
"""Each with its plain words."""

# A calibration's error cancels in a rate; its change over the record does not. Assumed, in %.
_OF_CURRENT, _OF_VOLTAGE = 0.5, 0.1
# Whole years of sunshine differ in ways that last, which `energy` takes for the module's. %/year.
_SUNSHINE = 0.5


def budget(
    found: Examination,
    sifting: Sifting,
    method: str,
    years: float,
    statistical: float,
    spread: float,
) -> dict[str, float]:
    """95 % half-widths in %/year, by the keys of TERMS. They add in quadrature."""
    record, parameter = found.record, sifting.parameter
    follows_light = parameter in FOLLOWS_LIGHT
    drift = (_SUNSHINE if method == "energy" else found.sensor_drift) * follows_light
    warming = abs(_warming(sifting.screen["temp_module"])) if method != "energy" else 0.0
    slope = unsure = 0.0
    for name, power in POWERS.get(parameter, {}).items():
        if name in sifting.coefficients:
            slope += power * sifting.coefficients[name]
            unsure += margin_in_force(record, name) ** 2
        elif method == "pvusa":
            slope += in_force(record, name)[0] or 0.0
        elif record.has("temp_module"):
            unsure += (in_force(record, name)[0] or margin_in_force(record, name)) ** 2
    terms = (
        statistical,
        (_OF_CURRENT if follows_light else _OF_VOLTAGE) / max(years, 1),
        drift,
        abs(slope) * found.thermometer_drift,
        np.sqrt(unsure) * warming,
        spread,
    )
    return dict(zip(TERMS, map(float, terms), strict=True))


def _warming(temperature: pd.Series) -> float:
    """The trend in K/year of the samples used. Only through it does a wrong coefficient matter."""
    if (temperature := temperature.dropna()).empty:
        return 0.0
    weeks = by_week(temperature)
    design = seasonal_design(years_since(times_of(weeks)[0], weeks))
    return float(np.linalg.lstsq(design, weeks.to_numpy(), rcond=1e-9)[0][0])
