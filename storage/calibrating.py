"""Apply a site's dated calibrations to raw readings, points and operating points."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from config.calibration import REFERENCE_TEMPERATURE, Calibration, SensorCalibration, in_force
from config.quantities import QUANTITIES
from config.settings import Settings
from storage.records import Power, Sweep

Values = list[float | None]
Floats = NDArray[np.float64]

# Tracers mark an overload with a huge number, which must stay one.
_OVERLOAD = 1e30


def sensor_entry(
    settings: Settings | None, sensor: str, time: float | None
) -> SensorCalibration | None:
    if settings is None or time is None or sensor not in settings.sensors:
        return None
    return in_force(settings.sensors[sensor].calibration, time, settings.zone)


def calibrate(
    settings: Settings | None,
    sensor: str,
    quantity: str | None,
    time: float | None,
    raw: float,
    temperature: float | None = REFERENCE_TEMPERATURE,
) -> float | None:
    """A raw reading's calibrated value, given the sensor's own temperature in °C.

    None when it is outside the sensor's range, or needs a temperature that is None.
    """
    entry = sensor_entry(settings, sensor, time)
    value = entry.apply(raw) if entry else raw
    if entry and entry.temperature_coefficient:
        if temperature is None:
            return None
        value /= entry.temperature_factor(temperature)
    configured = settings.sensors.get(sensor) if settings else None
    if configured and configured.range:
        low, high = configured.range
    elif quantity in QUANTITIES:
        low, high = QUANTITIES[quantity].low, QUANTITIES[quantity].high
    else:
        low, high = -_OVERLOAD, _OVERLOAD
    return value if low <= value <= high else None


def calibrate_readings(sweep: Sweep, settings: Settings | None) -> dict[str, dict[str, Values]]:
    """A sweep's samples by quantity and sensor; None for one that is not to be believed."""

    def values(quantity: str, sensor: str, temperature: float | None) -> Values:
        return [
            None
            if fault or raw is None
            else calibrate(settings, sensor, quantity, sweep.time, raw, temperature)
            for _, raw, fault in sweep.readings[quantity][sensor]
        ]

    of_cell = [
        value
        for sensor in sweep.readings.get("temp_poa", {})
        for value in values("temp_poa", sensor, REFERENCE_TEMPERATURE)
        if value is not None
    ]
    temperature = float(np.mean(of_cell)) if of_cell else None
    return {
        quantity: {name: values(quantity, name, temperature) for name in sensors}
        for quantity, sensors in sweep.readings.items()
    }


def load_entries(
    settings: Settings | None, load: str | None, time: float | None
) -> tuple[Calibration | None, Calibration | None]:
    """A load's voltage and current calibrations."""
    if settings is None or time is None or load not in settings.instruments:
        return None, None
    instrument, zone = settings.instruments[load], settings.zone
    return (
        in_force(instrument.voltage_calibration, time, zone),
        in_force(instrument.current_calibration, time, zone),
    )


def calibrate_points(raw: NDArray[np.float32], entry: Calibration | None) -> Floats:
    values = raw.astype(float)
    if entry:
        real = np.abs(values) < _OVERLOAD
        values[real] = [entry.apply(value) for value in values[real]]
    return values


def calibrate_power(power: Power, settings: Settings) -> Power:
    """An operating point from its raw means."""
    if power.raw_voltage is None or power.raw_current is None or power.raw_power is None:
        return power
    of_voltage, of_current = load_entries(settings, power.load, power.time)
    v = of_voltage.apply(power.raw_voltage) if of_voltage else power.raw_voltage
    i = of_current.apply(power.raw_current) if of_current else power.raw_current
    # The mean of a product is the product of the means, plus a small covariance.
    watts = v * i + power.raw_power - power.raw_voltage * power.raw_current
    energy = watts * (power.duration or 0) / 3600
    return replace(power, voltage=v, current=i, power=watts, energy=energy)


def entries_used(sweep: Sweep, settings: Settings | None) -> dict[str, Calibration]:
    """The entries in force at a sweep, named as in `Settings.calibrations`."""
    if settings is None or sweep.time is None:
        return {}
    names = [name for sensors in sweep.readings.values() for name in sensors]
    names += [f"{sweep.load}.voltage", f"{sweep.load}.current"] if sweep.load else []
    histories, zone = settings.calibrations, settings.zone
    found = {name: in_force(histories.get(name, ()), sweep.time, zone) for name in names}
    return {name: entry for name, entry in found.items() if entry}
