"""A curve's parameters at 1000 W/m² and a reference temperature."""

from collections.abc import Mapping

from processing.curve.types import SIX_PARAMETERS, Conditions, Device
from processing.curve.weather import known, module_temperature

_NAMES = [(name, f"{name}_corrected") for name in SIX_PARAMETERS]


def corrected_values(
    values: Mapping[str, float | None],
    conditions: Conditions,
    device: Device,
    reference_temperature: float,
) -> dict[str, float | None]:
    """The `*_corrected` fields of `CurveModel` that the weather and coefficients allow.

    After Smith, Jordan and Kurtz 2012 (NREL/CP-5200-53713), with G [W/m²] and T [°C]:

        Isc0 = Isc·(1000/G)/(1 + α(T - T0))     Imp0 = Imp·Isc0/Isc
        Voc0 = Voc/(1 + β(T - T0))              Vmp0 = Vmp·Voc0/Voc
        Pmp0 = Pmp·(1000/G)/(1 + γ(T - T0))     FF0 = Pmp0/(Isc0·Voc0)

    The device's coefficients are relative to 25 °C, and are converted to T0.
    """
    poa, temperature = known(conditions.poa_global), module_temperature(conditions)
    if poa is None or not 1 <= poa <= 2000 or temperature is None:
        return {}

    def factor(coefficient: float | None, light: float) -> float | None:
        if coefficient is None:
            return None
        wanted = 1 + coefficient / 100 * (reference_temperature - 25)
        found = 1 + coefficient / 100 * (temperature - 25)
        return light * wanted / found if wanted > 0 and found > 0 else None

    current = factor(device.alpha, 1000 / poa)
    voltage = factor(device.beta, 1.0)
    power = factor(device.gamma, 1000 / poa)
    fill = power / current / voltage if power and current and voltage else None
    factors = current, voltage, current, voltage, power, fill
    return {
        corrected: known(value * scale)
        for (name, corrected), scale in zip(_NAMES, factors, strict=True)
        if scale is not None and (value := values.get(name)) is not None
    }
