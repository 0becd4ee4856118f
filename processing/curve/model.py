"""From points, or a tracer's own parameters, to a `CurveModel`."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from processing.curve.thresholds import Thresholds
from processing.curve.types import Conditions, CurveModel, Device, Flag

ALGORITHM = "1"
_DEFAULTS = Conditions(), Device(), Thresholds()


def clean_points(v: ArrayLike, i: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    volts, amps = np.asarray(v, dtype=float), np.asarray(i, dtype=float)
    good = np.isfinite(volts) & np.isfinite(amps)
    order = np.argsort(volts[good])
    return volts[good][order], amps[good][order]


def _drift(conditions: Conditions, thresholds: Thresholds) -> tuple[Flag, ...]:
    samples = conditions.poa_samples
    span = round(max(samples) - min(samples), 6) if samples else 0.0
    limit = thresholds.max_irradiance_drift
    return (Flag("irradiance_drift", span, limit),) if span >= limit else ()


def model_curve(
    v: ArrayLike,
    i: ArrayLike,
    conditions: Conditions = _DEFAULTS[0],
    device: Device = _DEFAULTS[1],
    thresholds: Thresholds = _DEFAULTS[2],
    *,
    method: Literal["default", "plain"] = "default",
    reference_temperature: float = 25.0,
) -> CurveModel:
    v, i = clean_points(v, i)
    flags = _drift(conditions, thresholds)
    if len(np.unique(v)) < 12 or (v * i).max() <= 0:
        return CurveModel(flags=(*flags, Flag("no_curve")))
    low = v < max(0.3 * v[-1], np.unique(v)[2])
    i_sc = float(np.polyfit(v[low], i[low], 1)[1])
    v_oc = float(np.polyfit(i[-3:], v[-3:], 1)[1])
    near = np.argsort(-v * i)[: max(6, int((v * i > 0.97 * (v * i).max()).sum()))]
    power = np.polynomial.Polynomial.fit(v[near], (v * i)[near], 4)
    x, p = power.linspace(400)
    v_mp, p_mp = float(x[p.argmax()]), float(p.max())
    return CurveModel(i_sc, v_oc, p_mp / v_mp, v_mp, p_mp, p_mp / i_sc / v_oc, flags=flags)


def model_parameters(
    values: Mapping[str, float | None],
    conditions: Conditions = _DEFAULTS[0],
    device: Device = _DEFAULTS[1],
    thresholds: Thresholds = _DEFAULTS[2],
    *,
    reference_temperature: float = 25.0,
) -> CurveModel:
    i_sc, v_oc, i_mp, v_mp, p_mp, ff = map(values.get, "i_sc v_oc i_mp v_mp p_mp ff".split())
    return CurveModel(i_sc, v_oc, i_mp, v_mp, p_mp, ff, flags=_drift(conditions, thresholds))


def reference_current(
    i_sc: ArrayLike, poa: ArrayLike, temp_module: ArrayLike | None = None
) -> float | None:
    amps, light = np.asarray(i_sc, dtype=float), np.asarray(poa, dtype=float)
    good = (amps > 0) & (light > 200)
    return float(np.median(1000 * amps[good] / light[good])) if good.any() else None
