"""The `[quality]` table: how curves are modelled and when they are flagged."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from config.section import Section

# The upper bound catches a percentage written where a fraction belongs.
Fraction = Annotated[float, Field(gt=0, lt=1)]


class Quality(Section):
    """A threshold left as None takes the default of `processing.curve.Thresholds`."""

    method: Literal["default", "plain"] = "default"
    reference_temperature: Literal[25, 45] = 25
    max_irradiance_drift: PositiveFloat | None = None
    min_irradiance: Annotated[NonNegativeFloat, Field(le=1500)] | None = None
    max_temperature_spread: PositiveFloat | None = None
    max_snow_temperature: Annotated[float, Field(ge=-90, le=30)] | None = None
    min_current_ratio: Annotated[float, Field(ge=0, lt=1)] | None = None
    max_current_ratio: Annotated[float, Field(gt=1)] | None = None
    min_points: Annotated[int, Field(ge=6)] | None = None
    max_isc_gap: Fraction | None = None
    max_peak_gap: Fraction | None = None
    max_voc_gap: Fraction | None = None
    min_step: Fraction | None = None
    max_current_rise: Fraction | None = None
    max_noise: Fraction | None = None
    max_fit_error: Fraction | None = None
    max_uncertainty: Fraction | None = None
