"""The `[analysis]` table: the filters of `ivdaq analyze`."""

from typing import Annotated

from pydantic import AfterValidator, Field, PositiveFloat

from config.section import Section


def _low_then_high(band: list[float]) -> list[float]:
    if band[0] >= band[1]:
        raise ValueError("write the lower limit first")
    return band


Irradiance = Annotated[float, Field(gt=0, le=2000)]
_PAIR = Field(min_length=2, max_length=2)
IrradianceBand = Annotated[list[Irradiance], _PAIR, AfterValidator(_low_then_high)]
TemperatureBand = Annotated[list[float], _PAIR, AfterValidator(_low_then_high)]
Months = Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)]
# The upper bound catches a percentage written where a fraction belongs.
Loss = Annotated[float, Field(ge=0, lt=0.5)]
Sigmas = Annotated[float, Field(ge=1)]


class Analysis(Section):
    """A key left as None takes the default of `processing.trends.filters.Filters`."""

    max_drift: PositiveFloat | None = None
    coefficients_poa: IrradianceBand | None = None
    coefficients_min_air: float | None = None
    coefficients_min_rise: float | None = None
    weekly_poa: IrradianceBand | None = None
    poa: IrradianceBand | None = None
    near_stc_poa: IrradianceBand | None = None
    near_stc_temperature: TemperatureBand | None = None
    near_stc_sigmas: Sigmas | None = None
    annual_min_poa: Irradiance | None = None
    annual_max_aoi: Annotated[float, Field(gt=0, le=180)] | None = None
    spectral_min_poa: Irradiance | None = None
    monthly_min_poa: Irradiance | None = None
    steady_months: Months | None = None
    mismatch_loss: Loss | None = None
    wiring_loss: Loss | None = None
    yoy_min_poa: Irradiance | None = None
    inverter_efficiency: Annotated[float, Field(gt=0, le=1)] | None = None
    pvusa_min_poa: Irradiance | None = None
    outlier_sigmas: Sigmas | None = None
    min_step: Annotated[float, Field(gt=0, lt=1)] | None = None
