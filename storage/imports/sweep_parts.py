"""A file's sweep as a record, and the joining of points to details from another file."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from config.quantities import QUANTITIES
from processing.sweep.raw import AREA, Points, Sample, Sweep
from storage.files import FileSweep
from storage.files.contents import Floats

# No configured sensor can have this name, so no calibration is applied to a file's values.
IN_FILE = "(file)"
_AGREEMENT = 0.1


def as_record(
    found: FileSweep, site: str, module: str, points: Callable[[Floats, Floats], Points] = Points.of
) -> Sweep:
    weather = dict(found.weather)
    before, after = weather.pop("poa_before", None), weather.pop("poa_after", None)
    samples = {quantity: [value] for quantity, value in weather.items()}
    if before is not None and after is not None:
        mean = weather.get("poa_global")
        samples["poa_global"] = [before, after]
        if (
            mean is not None
            and QUANTITIES["poa_global"].low <= mean <= QUANTITIES["poa_global"].high
        ):
            samples["poa_mean"] = [mean]
    elif (lone := after if before is None else before) is not None:
        samples.setdefault("poa_global", [lone])
    if found.area:
        samples[AREA] = [found.area]
    return Sweep(
        site,
        module,
        None if found.time is None else round(found.time, 3),
        None if found.v is None or found.i is None else points(found.v, found.i),
        found.duration,
        readings={name: {IN_FILE: [Sample(0, x) for x in xs]} for name, xs in samples.items()},
        reported=found.reported,
        flags=tuple(name for name in found.flags if name != "not_modelled"),
        label=found.label,
    )


def merged(kept: Sweep, other: Sweep) -> Sweep | None:
    """`kept` with what only `other` knows; None if that is nothing."""
    readings = {**other.readings, **kept.readings}
    if "poa_global" in kept.readings and "poa_mean" not in kept.readings:
        readings.pop("poa_mean", None)
    both = replace(
        kept,
        time=other.time if kept.time is None else kept.time,
        points=kept.points or other.points,
        readings=readings,
        # Values of two origins are not mixed.
        reported=kept.reported or other.reported,
        flags=tuple(dict.fromkeys((*kept.flags, *other.flags))),
        label=kept.label or other.label,
    )

    def extent(sweep: Sweep) -> tuple[object, ...]:
        return (
            sweep.time,
            sweep.points is None,
            len(sweep.readings),
            len(sweep.reported),
            sweep.flags,
        )

    return None if extent(both) == extent(kept) else both


def same_sweep(sweep: Sweep, candidates: Sequence[Sweep]) -> int | None:
    """Which candidate, sharing its time or its label, is the same measurement."""
    distances = [_distance(sweep, other) for other in candidates]
    best = min(distances, default=math.inf)
    # With nothing to compare, the match must be the only one.
    if best > _AGREEMENT or (best > 0 and distances.count(best) > 1):
        return None
    return distances.index(best)


def _distance(one: Sweep, other: Sweep) -> float:
    dated = one.time is not None and other.time is not None
    if dated and abs((one.time or 0) - (other.time or 0)) > 0.002:
        return math.inf
    if one.points and other.points:
        pairs = (one.points.v, other.points.v), (one.points.i, other.points.i)
        return 0 if all(np.array_equal(a, b, equal_nan=True) for a, b in pairs) else math.inf
    ours, theirs = _landmarks(one), _landmarks(other)
    errors = [
        abs(ours[name] - theirs[name]) / max(abs(ours[name]), abs(theirs[name]), 1e-12)
        for name in ours.keys() & theirs.keys()
    ]
    if not errors:
        return _AGREEMENT
    if not one.points and not other.points:
        return 0 if max(errors) < 1e-9 else math.inf
    # Module and time all but settle it, and a tracer's own values are sometimes wild.
    return min(*errors, _AGREEMENT) if dated and one.label == other.label else median(errors)


def _landmarks(sweep: Sweep) -> dict[str, float]:
    if sweep.points is None:
        return {k: abs(x) for k, x in sweep.reported.items() if k in ("i_sc", "v_oc", "p_mp")}
    v, i = sweep.points.v.astype(float), sweep.points.i.astype(float)
    good = np.isfinite(v) & np.isfinite(i)
    if not good.any():
        return {}
    v, i = v[good], i[good]
    i_sc = float(i[np.abs(v).argmin()])
    i = i * (np.sign(i_sc) or 1)
    v_oc = float(np.abs(v[i >= 0]).max())
    return {"i_sc": abs(i_sc), "v_oc": v_oc, "p_mp": float((np.abs(v) * i).max())}
