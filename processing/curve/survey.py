"""What kind of curve a sweep is: its noise, faults and smooth segments. In units of Isc and Voc."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from processing.curve import noise, shape
from processing.curve.arrays import Array
from processing.curve.diode import Diode, fit_diode
from processing.curve.key_points import Segment

_SHORTEST_SEGMENT = 3


@dataclass(frozen=True)
class Survey:
    v: Array
    i: Array
    diode: Diode
    """The fit to the whole curve, steps and all."""
    rmse: float
    misfit: float
    """The part of `rmse` that noise does not explain."""
    noise: float
    """The standard deviation of the points across the curve."""
    rise: float
    steps: list[shape.Step]
    segments: list[Segment]
    outliers: int


def survey(v: Array, i: Array, min_step: float, outliers: int = 0) -> Survey:
    """Survey at least six points in ascending voltage, leaving out any lone outliers."""
    diode = fit_diode(v, i)
    current, conductance = diode.at(v)
    residual = i - current
    rmse = float(np.sqrt(residual @ residual / len(v)))
    scatter = noise.scatter(v, residual, conductance)
    outline = shape.outline(v, i)
    steps = shape.find_steps(outline, scatter, min_step)

    edges = _segment_edges(v, steps)
    parts = [slice(*pair) for pair in pairwise(edges)]
    diodes = [diode]
    if len(parts) > 1:
        diodes = [fit_diode(v[part], i[part]) for part in parts]
        for part, own in zip(parts, diodes, strict=True):
            current[part], conductance[part] = own.at(v[part])
        residual = i - current
    variance = noise.variance(v, i, residual, conductance)

    if not outliers:
        wild = noise.lone_outliers(v, residual, np.sqrt(variance))
        # The foot of a true step is a corner, which can look like an outlier.
        for edge in edges[1:-1]:
            wild[edge - 1 : edge + 1] &= i[edge - 1 : edge + 1] < i[edge + 1]
        if 0 < wild.sum() <= len(v) - 12:
            return survey(v[~wild], i[~wild], min_step, int(wild.sum()))
    return Survey(
        v,
        i,
        diode,
        rmse,
        misfit=float(np.sqrt(max(rmse**2 - variance.mean(), 0))),
        noise=float(np.sqrt((variance / (1 + conductance**2)).mean())),
        rise=shape.current_rise(outline, scatter[0]),
        steps=steps,
        segments=[
            Segment(v[part], i[part], own, residual[part], conductance[part], variance[part])
            for part, own in zip(parts, diodes, strict=True)
        ],
        outliers=outliers,
    )


def _segment_edges(v: Array, steps: list[shape.Step]) -> list[int]:
    edges = [0]
    for step in steps:
        # The foot may lie on either side of the corner; it goes with the plateau that follows,
        # where it is furthest from any peak.
        edge = int(np.searchsorted(v, step.v - 0.005))
        if min(edge - edges[-1], len(v) - edge) >= _SHORTEST_SEGMENT:
            edges.append(edge)
    return [*edges, len(v)]
