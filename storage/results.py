"""Calibrate, model and flag: the one path for live sweeps, imports and reprocessing."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from config.quality import Quality
from config.settings import Settings
from processing.curve import (
    ALGORITHM,
    Conditions,
    CurveModel,
    Device,
    Flag,
    Thresholds,
    model_curve,
    model_parameters,
)
from processing.curve.drift import correct_drift
from storage.calibrating import (
    Values,
    calibrate_points,
    calibrate_readings,
    entries_used,
    load_entries,
)
from storage.records import Sweep

log = logging.getLogger(__name__)

Curve = tuple[NDArray[np.float64], NDArray[np.float64]]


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


@dataclass(frozen=True)
class Result:
    """All that is derived from a sweep. `model.flags` holds every flag, the sensors' too."""

    weather: Weather
    model: CurveModel
    algorithm: str
    calibrations: Mapping[str, str]
    temp_reference: float


def derive(sweep: Sweep, settings: Settings | None = None, device: Device | None = None) -> Result:
    """Work out a sweep's result. Never raises: a sweep must outlive a fault in modelling.

    `device` stands in for the data sheet in `settings`. Without settings, readings are taken
    as already calibrated and the thresholds are the defaults.
    """
    quality = settings.quality if settings else Quality()
    weather = Weather()
    flags = [Flag(name) for name in sweep.flags]
    entries = entries_used(sweep, settings)
    if settings and any(e.is_overdue(sweep.time or 0, settings.zone) for e in entries.values()):
        flags.append(Flag("calibration_expired"))
    try:
        thresholds = thresholds_of(quality)
        values = calibrate_readings(sweep, settings)
        weather = _summarise(values)
        flags += _sensor_flags(values, weather, thresholds)
        poa = _first(values, "poa_global")
        conditions = Conditions(
            poa_global=weather.poa_global,
            poa_samples=tuple(value for value in poa if value is not None),
            temp_module=weather.temp_module,
            temp_air=weather.temp_air,
        )
        device = device or device_of(settings, sweep.module)
        curve = _curve(sweep, settings, poa, weather)
        model = _model(sweep, curve, conditions, device, thresholds, quality)
    except Exception:
        log.exception("%s: modelling failed; the raw sweep is kept", sweep.module)
        model = CurveModel(flags=(Flag("model_failed"),))
    every_flag = {flag.name: flag for flag in (*flags, *model.flags)}
    return Result(
        weather,
        replace(model, flags=tuple(every_flag.values())),
        f"{ALGORITHM}/{quality.method}",
        {name: entry.label for name, entry in entries.items()},
        quality.reference_temperature,
    )


def derive_many(
    sweeps: Sequence[Sweep],
    settings: Settings | None = None,
    devices: Sequence[Device | None] | None = None,
) -> list[Result]:
    """`derive` for many sweeps of one site, with the same results."""
    sheets = devices or [None] * len(sweeps)
    return [derive(sweep, settings, sheet) for sweep, sheet in zip(sweeps, sheets, strict=True)]


def thresholds_of(quality: Quality) -> Thresholds:
    choices = {"method", "reference_temperature"}
    return Thresholds(**quality.model_dump(exclude_none=True, exclude=choices))


def device_of(settings: Settings | None, module: str) -> Device:
    configured = settings.modules.get(module) if settings else None
    if configured is None:
        return Device()
    return Device(cells_in_series=configured.cells_in_series, **configured.nameplate.model_dump())


def modelled_points(sweep: Sweep, settings: Settings | None) -> Curve | None:
    """The points that `derive` fits with these settings."""
    values = calibrate_readings(sweep, settings)
    return _curve(sweep, settings, _first(values, "poa_global"), _summarise(values))


def _curve(sweep: Sweep, settings: Settings | None, poa: Values, weather: Weather) -> Curve | None:
    """The calibrated points, corrected to the mean irradiance if the module asks for that."""
    if sweep.points is None:
        return None
    of_voltage, of_current = load_entries(settings, sweep.load, sweep.time)
    v = calibrate_points(sweep.points.v, of_voltage)
    i = calibrate_points(sweep.points.i, of_current)
    module = settings.modules.get(sweep.module) if settings else None
    offsets = sweep.points.offsets
    if (
        not (module and module.correct_drift and weather.poa_global)
        or offsets is None
        or None in poa
    ):
        return v, i
    samples = next(iter(sweep.readings["poa_global"].values()))
    irradiance = np.interp(offsets, [sample.offset for sample in samples], np.array(poa, float))
    return correct_drift(v, i, irradiance, weather.poa_global)


def _model(
    sweep: Sweep,
    curve: Curve | None,
    conditions: Conditions,
    device: Device,
    thresholds: Thresholds,
    quality: Quality,
) -> CurveModel:
    reference = quality.reference_temperature
    if curve is None:
        return model_parameters(
            sweep.reported, conditions, device, thresholds, reference_temperature=reference
        )
    return model_curve(
        *curve,
        conditions,
        device,
        thresholds,
        method=quality.method,
        reference_temperature=reference,
    )


def _first(values: Mapping[str, Mapping[str, Values]], quantity: str) -> Values:
    return next(iter(values.get(quantity, {}).values()), [])


def _mean(values: Values) -> float | None:
    """The mean, provided that the readings before and after the sweep are both good."""
    if not values or values[0] is None or values[-1] is None:
        return None
    return fmean(value for value in values if value is not None)


def _temperatures(values: Mapping[str, Mapping[str, Values]]) -> dict[str, float]:
    """The healthy module temperature sensors, in order of preference."""
    means = {name: _mean(samples) for name, samples in values.get("temp_module", {}).items()}
    return {name: mean for name, mean in means.items() if mean is not None}


def _summarise(values: Mapping[str, Mapping[str, Values]]) -> Weather:
    poa = _first(values, "poa_global")
    temp_sensor, temp_module = next(iter(_temperatures(values).items()), (None, None))
    return Weather(
        poa_before=poa[0] if len(poa) > 1 else None,
        poa_after=poa[-1] if len(poa) > 1 else None,
        # A file may state the mean beside the readings before and after.
        poa_global=_mean(_first(values, "poa_mean") or poa),
        temp_module=temp_module,
        temp_sensor=temp_sensor,
        temp_air=_mean(_first(values, "temp_air")),
        wind_speed=_mean(_first(values, "wind_speed")),
    )


def _sensor_flags(
    values: Mapping[str, Mapping[str, Values]], weather: Weather, thresholds: Thresholds
) -> list[Flag]:
    flags = []
    covered = {"temp_module"} if weather.temp_sensor else set()
    if any(None in _first(values, quantity) for quantity in values.keys() - covered):
        flags.append(Flag("sensor_fault"))
    if covered and weather.temp_sensor != next(iter(values["temp_module"])):
        flags.append(Flag("sensor_fallback"))
    temperatures = _temperatures(values).values()
    spread = max(temperatures, default=0) - min(temperatures, default=0)
    if spread > thresholds.max_temperature_spread:
        flags.append(Flag("temperature_mismatch", spread, thresholds.max_temperature_spread))
    return flags
