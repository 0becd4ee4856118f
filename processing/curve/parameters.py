"""Sweeps that come as a tracer's own parameters, with no points."""

import math
from collections.abc import Mapping
from typing import Any

from processing.curve.correction import corrected_values
from processing.curve.thresholds import Thresholds
from processing.curve.types import SIX_PARAMETERS, Conditions, CurveModel, Device, Flag
from processing.curve.weather import known, weather_flags

_AGREEMENT = 0.03  # room for values rounded to two or three digits


def model_parameters(
    values: Mapping[str, float | None],
    conditions: Conditions = Conditions(),  # noqa: B008 (frozen)
    device: Device = Device(),  # noqa: B008
    thresholds: Thresholds = Thresholds(),  # noqa: B008
    *,
    reference_temperature: float = 25.0,
) -> CurveModel:
    """Check, complete, flag and correct any of `i_sc`, `v_oc`, `i_mp`, `v_mp`, `p_mp` and `ff`.

    Units are A, V and W, and `ff` is a fraction. Values that are impossible, or that contradict
    each other, become None under `impossible_values`. The slopes at the two ends, `r_sc` and
    `r_oc` [ohm], are kept if they are positive.
    """
    given = {name: x for name in SIX_PARAMETERS if (x := known(values.get(name))) is not None}
    flags = []
    if not any(x > 0 for x in given.values()):
        found: dict[str, float] = {}
        flags.append(Flag("no_curve"))
    else:
        possible = {n: x for n, x in given.items() if 1e-12 < x < (1 if n == "ff" else 1e12)}
        found = _completed(possible)
        if refused := _contradictions(found):
            # What was derived may rest on a refused value, so it goes too.
            found = {name: x for name, x in possible.items() if name not in refused}
        if refused or len(possible) < len(given):
            flags.append(Flag("impossible_values"))
    flags += weather_flags(found.get("i_sc"), conditions, device, thresholds)
    fields: dict[str, Any] = found | corrected_values(
        found, conditions, device, reference_temperature
    )
    slopes = {name: known(values.get(name)) for name in ("r_sc", "r_oc")}
    fields |= {name: x for name, x in slopes.items() if found and x is not None and x > 0}
    return CurveModel(**fields, flags=tuple(flags))


def _completed(given: dict[str, float]) -> dict[str, float]:
    x = dict(given)
    if "i_mp" in x and "v_mp" in x:
        x.setdefault("p_mp", x["i_mp"] * x["v_mp"])
    if "i_sc" in x and "v_oc" in x:
        if "p_mp" in x:
            x.setdefault("ff", x["p_mp"] / (x["i_sc"] * x["v_oc"]))
        elif "ff" in x:
            x["p_mp"] = x["ff"] * x["i_sc"] * x["v_oc"]
    for one, other in (("i_mp", "v_mp"), ("v_mp", "i_mp")):
        if "p_mp" in x and one in x:
            x.setdefault(other, x["p_mp"] / x[one])
    return x


def _contradictions(x: dict[str, float]) -> set[str]:
    """Every party to a contradiction, since nothing tells which of them is wrong."""
    refused: set[str] = set()
    for inner, outer in (("i_mp", "i_sc"), ("v_mp", "v_oc")):
        if inner in x and outer in x and x[inner] > x[outer]:
            refused |= {inner, outer, "ff"}
    for factors in (("i_mp", "v_mp"), ("i_sc", "v_oc", "ff")):
        if all(name in x for name in (*factors, "p_mp")):
            product = math.prod(x[name] for name in factors)
            if abs(product / x["p_mp"] - 1) > _AGREEMENT or ("ff" in factors and x["ff"] >= 1):
                refused |= {*factors, "p_mp"}
    return refused
