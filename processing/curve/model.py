"""From the points of a sweep to its `CurveModel`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.arrays import Array
from processing.curve.correction import corrected_values
from processing.curve.extraction import extract
from processing.curve.points import FEWEST_POINTS, Points, clean_points, select_points
from processing.curve.saturation import clipped, looks_clipped
from processing.curve.survey import Survey, survey
from processing.curve.thresholds import Thresholds
from processing.curve.types import Conditions, CurveModel, Device, Flag
from processing.curve.weather import module_temperature, tolerated_drift, weather_flags

ALGORITHM = "1"
"""Stored with each result. Raise it with any change that moves a value or a flag."""

_VOLTS_PER_KELVIN = 8.617333262e-5  # k/q
_HIGHEST_FILL_FACTOR = 0.93  # an ideal GaAs cell has 0.89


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
    if method not in ("default", "plain"):
        raise ValueError(f"method must be 'default' or 'plain', not {method!r}")
    drift = tolerated_drift(conditions, thresholds)
    with np.errstate(all="ignore"):
        values, flags = _model_points(*clean_points(v, i), thresholds, drift, method)

    values["ideality"] = ideality(values.get("nNsVth"), conditions, device)
    values |= corrected_values(values, conditions, device, reference_temperature)
    flags += weather_flags(values.get("i_sc"), conditions, device, thresholds)
    # Two rules can raise one flag; the first speaks for both.
    unique: dict[str, Flag] = {}
    for flag in flags:
        unique.setdefault(flag.name, flag)
    return CurveModel(**values, flags=tuple(unique.values()))


def model_curves(
    curves: Sequence[tuple[ArrayLike, ArrayLike]],
    conditions: Sequence[Conditions] | None = None,
    devices: Sequence[Device] | None = None,
    thresholds: Thresholds = Thresholds(),  # noqa: B008
    *,
    method: Literal["default", "plain"] = "default",
    reference_temperature: float = 25.0,
) -> list[CurveModel]:
    """`model_curve` for many (v, i) pairs, with one of `conditions` and `devices` for each."""
    return [
        model_curve(
            *curve,
            weather,
            device,
            thresholds,
            method=method,
            reference_temperature=reference_temperature,
        )
        for curve, weather, device in zip(
            curves,
            conditions or [Conditions()] * len(curves),
            devices or [Device()] * len(curves),
            strict=True,
        )
    ]


def ideality(nNsVth: float | None, conditions: Conditions, device: Device) -> float | None:
    """The diode factor n from nNsVth [V]; None without the cell count and the temperature."""
    temperature, cells = module_temperature(conditions), device.cells_in_series
    if nNsVth is None or temperature is None or not cells or cells < 0:
        return None
    return nNsVth / (cells * _VOLTS_PER_KELVIN * (temperature + 273.15))


def _model_points(
    v: Array, i: Array, thresholds: Thresholds, drift: float, method: str
) -> tuple[dict[str, Any], list[Flag]]:
    """`drift` is the fraction by which the light may have moved the current."""
    points = select_points(v, i)
    if points is None:
        count = len(np.unique(v + 1j * i))
        few = [Flag("too_few_points", count, thresholds.min_points)] * (count < FEWEST_POINTS)
        return {}, few if few and (v * i > 0).any() else [Flag("no_curve"), *few]

    flags = []
    stuck = clipped(points.v, points.i)
    if stuck.any():
        flags.append(Flag("saturated", int(stuck.sum())))
        points = replace(points, v=points.v[~stuck], i=points.i[~stuck])
    v, i = points.v, points.i
    # Points within 0.5 % of each other along the curve tell no more of its shape than one.
    count = len(np.unique(np.rint((v - i) * 200)))
    if count < thresholds.min_points:
        flags.append(Flag("too_few_points", count, thresholds.min_points))
    if len(v) and v[-1] - v[0] < 0.02 * abs(v[-1]):
        return {}, [Flag("no_curve"), *flags]
    if count < FEWEST_POINTS or v[-1] <= 0 or i.max() <= 0:
        return {}, flags or [Flag("no_curve")]

    curve = survey(v, i, thresholds.min_step + drift)
    if _is_noise(curve, i):
        return {}, [Flag("no_curve")]
    found = extract(points, curve, thresholds, method)
    if found.values.get("ff", 0) > _HIGHEST_FILL_FACTOR:
        return {}, [Flag("no_curve"), *flags]
    flags += found.flags + _shape_flags(curve, points, thresholds, drift)

    values: dict[str, Any] = {**found.values, "steps": len(curve.steps)}
    # Without the knee, the points say nothing of the diode.
    if "p_mp" in values:
        diode = curve.diode.parameters(points.volts, points.amps)
        limit = thresholds.max_fit_error + drift / 2
        if diode is not None:
            values |= diode._asdict() | {"rmse": curve.rmse * points.amps}
        if diode is None or curve.misfit > limit:
            flags.append(Flag("poor_fit", curve.misfit, limit))
    return values, flags


def _is_noise(curve: Survey, i: Array) -> bool:
    """Whether the points are too rough for any curve, or rough and without a trend."""
    trendless = curve.noise > 0.02 and i.std() < 2 * curve.noise
    return not (curve.noise < 0.1 and curve.rise < 0.5) or bool(trendless)


def _shape_flags(curve: Survey, points: Points, thresholds: Thresholds, drift: float) -> list[Flag]:
    flags = []
    if curve.steps:
        tallest = max(step.height for step in curve.steps)
        flags.append(Flag("steps", tallest, thresholds.min_step + drift))
    elif looks_clipped(curve.diode, curve.misfit):
        flags.append(Flag("saturated"))
    if curve.rise > thresholds.max_current_rise + drift:
        flags.append(Flag("not_monotonic", curve.rise, thresholds.max_current_rise + drift))
    if curve.noise > thresholds.max_noise:
        flags.append(Flag("noisy", curve.noise, thresholds.max_noise))
    if spikes := points.spikes + curve.spikes:
        flags.append(Flag("spikes", spikes))
        # So many are no longer accidents, and the rest cannot be trusted either.
        if spikes > max(2, 0.05 * len(points.v)):
            flags.append(Flag("noisy"))
    return flags
