"""The limits beyond which a sweep is flagged. docs/flags.md gives each rule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """Every default. `config.quality.Quality` mirrors the fields."""

    max_irradiance_drift: float = 8.0
    max_temperature_spread: float = 5.0
