"""From the points of a sweep to its `CurveModel`."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.batch import batches
from processing.curve.cleaning import cleaned, paired
from processing.curve.correction import corrected_values
from processing.curve.thresholds import Thresholds
from processing.curve.types import Conditions, CurveModel, Device, Flag
from processing.curve.verdicts import Verdict, judge
from processing.curve.weather import module_temperature, tolerated_drift, weather_flags

ALGORITHM = "2"
"""Stored with each result. Raise it with any change that moves a value or a flag."""

_POINTS_A_BATCH = 230_000
_VOLTS_PER_KELVIN = 8.617333262e-5  # k/q


def model_curve(
    v: ArrayLike,
    i: ArrayLike,
    conditions: Conditions = Conditions(),  # noqa: B008 (frozen)
    device: Device = Device(),  # noqa: B008
    thresholds: Thresholds = Thresholds(),  # noqa: B008
    *,
    method: Literal["default", "plain"] = "default",
    reference_temperature: float = 25.0,
) -> CurveModel:
    """Model one sweep of voltage [V] and current [A], in any order and with either sign.

    Data never makes it raise or warn: what the points cannot give is None, with a flag.
    `method` chooses how the six parameters are found, and `reference_temperature` [°C] what
    they are corrected to. docs/curves.md describes both.
    """
    return model_curves(
        [(v, i)],
        [conditions],
        [device],
        thresholds,
        method=method,
        reference_temperature=reference_temperature,
    )[0]


def model_curves(
    curves: Sequence[tuple[ArrayLike, ArrayLike]],
    conditions: Sequence[Conditions] | None = None,
    devices: Sequence[Device] | None = None,
    thresholds: Thresholds = Thresholds(),  # noqa: B008
    *,
    method: Literal["default", "plain"] = "default",
    reference_temperature: float = 25.0,
) -> list[CurveModel]:
    """`model_curve` for many (v, i) pairs, with one of `conditions` and `devices` for each.

    The results are the same to the last bit, and come many times faster from some hundred on.
    """
    if method not in ("default", "plain"):
        raise ValueError(f"method must be 'default' or 'plain', not {method!r}")
    weather = [Conditions()] * len(curves) if conditions is None else conditions
    sheets = [Device()] * len(curves) if devices is None else devices
    if not len(curves) == len(weather) == len(sheets):
        raise ValueError(
            f"{len(curves)} curves need as many conditions and devices, "
            f"not {len(weather)} and {len(sheets)}"
        )
    pairs = [paired(v, i) for v, i in curves]
    models = [CurveModel()] * len(pairs)
    for places, width in batches([len(v) for v, _ in pairs], _POINTS_A_BATCH):
        drift = np.array([tolerated_drift(weather[k], thresholds) for k in places])
        with np.errstate(all="ignore"):
            verdicts = judge(cleaned([pairs[k] for k in places], width), thresholds, drift, method)
        for k, verdict in zip(places, verdicts, strict=True):
            models[k] = _in_weather(
                verdict, weather[k], sheets[k], thresholds, reference_temperature
            )
    return models


def ideality(nNsVth: float | None, conditions: Conditions, device: Device) -> float | None:
    """The diode factor n from nNsVth [V]; None without the cell count and the temperature."""
    temperature, cells = module_temperature(conditions), device.cells_in_series
    if nNsVth is None or temperature is None or not cells or cells < 0:
        return None
    return nNsVth / (cells * _VOLTS_PER_KELVIN * (temperature + 273.15))


def _in_weather(
    verdict: Verdict,
    conditions: Conditions,
    device: Device,
    thresholds: Thresholds,
    reference_temperature: float,
) -> CurveModel:
    values: dict[str, Any] = verdict.values
    values["ideality"] = ideality(values.get("nNsVth"), conditions, device)
    values |= corrected_values(values, conditions, device, reference_temperature)
    # Two rules can raise one flag; the first speaks for both.
    unique: dict[str, Flag] = {}
    for flag in verdict.flags + weather_flags(values.get("i_sc"), conditions, device, thresholds):
        unique.setdefault(flag.name, flag)
    return CurveModel(**values, flags=tuple(unique.values()))
