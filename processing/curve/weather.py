"""Flags that judge a sweep by its weather."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.thresholds import Thresholds
from processing.curve.types import Conditions, Device, Flag

_TYPICAL_ALPHA = 0.05  # %/K; good enough for a test whose limits are tens of percent


def known(value: float | None) -> float | None:
    """`value` as a plain float, or None if it is missing or not finite."""
    return float(value) if value is not None and math.isfinite(value) else None


def module_temperature(conditions: Conditions) -> float | None:
    """None also for what no module reaches, such as a logger's -9999."""
    temperature = known(conditions.temp_module)
    return temperature if temperature is not None and -90 <= temperature <= 130 else None


def irradiance_span(conditions: Conditions) -> float:
    """Highest less lowest POA reading [W/m²], rounded so that 808.1 - 800.1 is 8."""
    samples: Sequence[float] = conditions.poa_samples
    if None in samples or not all(map(math.isfinite, samples)):
        samples = [x for x in map(known, samples) if x is not None]
    return round(float(max(samples)) - float(min(samples)), 6) if len(samples) else 0.0


def tolerated_drift(conditions: Conditions, thresholds: Thresholds) -> float:
    """The fraction by which light that passes as steady may have moved the current."""
    poa = known(conditions.poa_global)
    span = min(irradiance_span(conditions), thresholds.max_irradiance_drift)
    return span / max(poa, thresholds.min_irradiance, 1.0) if poa is not None else 0.0


def weather_flags(
    i_sc: float | None, conditions: Conditions, device: Device, thresholds: Thresholds
) -> list[Flag]:
    flags = []
    span = irradiance_span(conditions)
    if span >= thresholds.max_irradiance_drift:
        flags.append(Flag("irradiance_drift", known(span), thresholds.max_irradiance_drift))
    poa, rated = known(conditions.poa_global), known(device.i_sc)
    if poa is None:
        return flags
    if poa < thresholds.min_irradiance:
        flags.append(Flag("low_irradiance", poa, thresholds.min_irradiance))
    if i_sc is None or rated is None or rated <= 0:
        return flags

    temperature, alpha = module_temperature(conditions), known(device.alpha)
    if temperature is not None:
        rated *= max(
            1 + (_TYPICAL_ALPHA if alpha is None else alpha) / 100 * (temperature - 25), 0.5
        )
    seen = 1000 * i_sc / rated
    # At dusk offsets swamp the ratio; but a dark sensor beside a lit module is a mismatch.
    if max(poa, seen) < thresholds.min_irradiance:
        return flags
    ratio = seen / max(poa, 1.0)
    if ratio > thresholds.max_current_ratio:
        flags.append(Flag("irradiance_mismatch", known(ratio), thresholds.max_current_ratio))
    elif ratio < thresholds.min_current_ratio:
        flags.append(Flag("irradiance_mismatch", ratio, thresholds.min_current_ratio))
        cold = known(conditions.temp_air) if temperature is None else temperature
        if cold is not None and -90 <= cold <= thresholds.max_snow_temperature:
            flags.append(Flag("snow", cold, thresholds.max_snow_temperature))
    return flags


def reference_current(
    i_sc: ArrayLike, poa: ArrayLike, temp_module: ArrayLike | None = None
) -> float | None:
    """A module's Isc [A] at 1000 W/m² and 25 °C, from its own sweeps; None from fewer than five.

    `i_sc` [A], `poa` [W/m²] and `temp_module` [°C] hold one value a sweep, None or NaN where
    missing. Sweeps whose weather is right agree on Isc/POA while the others scatter, so this
    is the middle of the tightest cluster, which holds even where the others are the majority.
    It serves `irradiance_mismatch`, and is no calibration.
    """
    amps, light = np.asarray(i_sc, dtype=float), np.asarray(poa, dtype=float)
    if temp_module is not None:
        temperature = np.asarray(temp_module, dtype=float)
        warmth = np.where((temperature >= -90) & (temperature <= 130), temperature - 25, 0.0)
        amps = amps / (1 + _TYPICAL_ALPHA / 100 * warmth)
    good = np.isfinite(amps) & (amps > 0) & (light >= 100) & (light <= 2000)
    if good.sum() < 5:
        return None
    amps, light = amps[good], light[good]
    # The brighter sweeps suffer least from offsets, low sun and shade.
    bright = light >= min(np.median(light), np.sort(light)[-5])
    ratios = np.sort(np.log(amps[bright]) - np.log(light[bright] / 1000))
    size = max(3, len(ratios) // 4)
    start = int(np.argmin(ratios[size - 1 :] - ratios[: len(ratios) - size + 1]))
    return float(np.exp(np.median(ratios[start : start + size])))
