"""A sweep's weather, and the flags of its sensors, from its calibrated readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import fsum

from processing.curve import Device, Flag, Thresholds
from processing.sweep.calibration import Values

Calibrated = Mapping[str, Mapping[str, Values]]
"""Values by quantity, then by sensor in order of preference."""


@dataclass(frozen=True)
class Weather:
    """A sweep's calibrated weather; None where no healthy sensor gave it."""

    poa_before: float | None = None
    poa_after: float | None = None
    poa_global: float | None = None
    temp_module: float | None = None
    temp_sensor: str | None = None
    temp_air: float | None = None
    wind_speed: float | None = None
    poa_rear: float | None = None
    poa_effective: float | None = None
    """Front and rear together, for a module whose bifaciality is known."""


def preferred(values: Calibrated, quantity: str) -> Values:
    """The values of a quantity's first sensor."""
    return next(iter(sensors.values())) if (sensors := values.get(quantity)) else []


def summarise(
    values: Calibrated, max_spread: float, bifaciality: float | None = None
) -> tuple[Weather, list[Flag]]:
    """`max_spread` is by how many kelvins the module's temperature sensors may differ."""
    poa, thermometers = preferred(values, "poa_global"), values.get("temp_module", {})
    healthy = {name: mean for name, xs in thermometers.items() if (mean := _mean(xs)) is not None}
    temp_sensor, temp_module = next(iter(healthy.items()), (None, None))
    # A file may state the mean beside the readings before and after.
    front = _mean(preferred(values, "poa_mean") or poa)
    behind = [_mean(each) for each in values.get("poa_rear", {}).values()]
    lit = [mean for mean in behind if mean is not None]
    rear = fsum(lit) / len(lit) if lit else None
    weather = Weather(
        poa_before=poa[0] if len(poa) > 1 else None,
        poa_after=poa[-1] if len(poa) > 1 else None,
        poa_global=front,
        temp_module=temp_module,
        temp_sensor=temp_sensor,
        temp_air=_mean(preferred(values, "temp_air")),
        wind_speed=_mean(preferred(values, "wind_speed")),
        poa_rear=rear,
        poa_effective=effective(front, rear, bifaciality),
    )
    flags = [Flag("sensor_fault")] if None in behind else []
    if bifaciality and behind and not lit:
        flags.append(Flag("rear_unknown"))
    for quantity in values:
        if not (quantity == "temp_module" and healthy) and None in preferred(values, quantity):
            flags.append(Flag("sensor_fault"))
            break
    if healthy and temp_sensor != next(iter(thermometers)):
        flags.append(Flag("sensor_fallback"))
    if healthy and (spread := max(healthy.values()) - min(healthy.values())) > max_spread:
        flags.append(Flag("temperature_mismatch", spread, max_spread))
    return weather, flags


def effective(front: float | None, rear: float | None, bifaciality: float | None) -> float | None:
    """The irradiance on the front alone that would give a bifacial module the same current."""
    if front is None or rear is None or bifaciality is None:
        return None
    return front + bifaciality * rear


def drift_of_current(currents: Values, device: Device, thresholds: Thresholds) -> list[Flag]:
    """Judge the light by the module's own current at one voltage, before and after the curve.

    The change is put in W/m² by the rated Isc or, with none, as though the light were 1000 W/m².
    """
    known = [each for each in currents if each is not None]
    if len(known) < 2 or (full_sun := device.i_sc or max(known)) <= 0:
        return []
    span, limit = 1000 * (max(known) - min(known)) / full_sun, thresholds.max_irradiance_drift
    return [Flag("irradiance_drift", span, limit)] if span >= limit else []


def _mean(values: Values) -> float | None:
    """The mean, provided that the readings before and after the sweep are both good."""
    if not values or values[0] is None or values[-1] is None:
        return None
    good = [value for value in values if value is not None]
    return fsum(good) / len(good)
