"""The limits beyond which a sweep is flagged. docs/flags.md gives each rule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """Every default. `config.quality.Quality` mirrors the fields."""

    # Weather, in W/m², K and °C.
    max_irradiance_drift: float = 8.0
    min_irradiance: float = 100.0
    max_temperature_spread: float = 5.0
    max_snow_temperature: float = 3.0
    # Isc over the Isc expected from POA. The lower limit leaves room for a module that has
    # lost a fifth of its current, on a day when spectrum and dirt take a tenth of the rest.
    min_current_ratio: float = 0.7
    max_current_ratio: float = 1.25

    min_points: int = 12
    # Fractions of Voc.
    max_isc_gap: float = 0.10
    max_peak_gap: float = 0.07
    # Fractions of Isc.
    max_voc_gap: float = 0.10
    min_step: float = 0.04
    max_current_rise: float = 0.02
    max_noise: float = 0.01
    max_fit_error: float = 0.015
    # A fraction of Isc, Voc or Pmp.
    max_uncertainty: float = 0.005
