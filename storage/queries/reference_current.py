"""A module's usual Isc in full sun, which stands in for a data sheet that imports lack."""

import math
from collections.abc import Sequence

import numpy as np

from processing.curve import clean_points, reference_current
from processing.sweep.calibration import calibrate
from processing.sweep.raw import Sweep

SAMPLE = 2000
_STEP = 1.01

Evidence = tuple[float, float, float]


def sample_rank(uid: str) -> str:
    """The lowest are sampled. An id ends in a hash, so the order of import does not matter."""
    return uid[-8:]


def evidence(sweep: Sweep, bifaciality: float | None = None) -> Evidence:
    light = _mean(sweep, "poa_global")
    if bifaciality and "poa_rear" in sweep.readings:
        light += bifaciality * _mean(sweep, "poa_rear")
    return _current(sweep), light, _mean(sweep, "temp_module")


def usual_current(rows: Sequence[Evidence]) -> float | None:
    """From raw data alone, so that it is the same whenever and however often it is found."""
    i_sc, poa, temperature = np.array(rows).reshape(-1, 3).T
    found = reference_current(i_sc, poa, temperature) if np.isfinite(poa).any() else None
    # In steps of 1 %, so that one more day of sweeps seldom changes the flags of all before it.
    return _STEP ** round(math.log(found, _STEP)) if found and found > 0 else None


def _current(sweep: Sweep) -> float:
    if sweep.points is None:
        return abs(sweep.reported.get("i_sc", math.nan))
    v, i = clean_points(sweep.points.v, sweep.points.i)
    if not len(v):
        return math.nan
    flat = np.abs(v) <= 0.25 * np.abs(v).max()
    return abs(float(np.median(i[flat]))) if flat.any() else math.nan


def _mean(sweep: Sweep, quantity: str) -> float:
    for sensor, samples in sweep.readings.get(quantity, {}).items():
        raws = [sample.raw for sample in samples if sample.raw is not None]
        value = calibrate(None, sensor, quantity, None, sum(raws) / len(raws)) if raws else None
        return math.nan if value is None else value
    return math.nan
