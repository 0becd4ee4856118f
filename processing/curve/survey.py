"""What kind of curve a sweep is: its noise, faults and smooth segments. In units of Isc and Voc."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from processing.curve import noise, shape
from processing.curve.arrays import Array
from processing.curve.diode import Diode, fit_diode
from processing.curve.key_points import Segment
from processing.curve.points import SPIKE

_SHORTEST_SEGMENT = 3


@dataclass(frozen=True)
class Survey:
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
    spikes: int
    """Outliers so large that the diode fit leaves them out too."""


def survey(v: Array, i: Array, min_step: float, spikes: int = 0) -> Survey:
    """Survey at least six points in ascending voltage. Outliers are left out of the segments."""
    diode = fit_diode(v, i)
    current, conductance = diode.at(v)
    residual = i - current
    rmse = float(np.sqrt(residual @ residual / len(v)))
    scatter = noise.scatter(v, residual, conductance)
    if start := noise.settling(v, residual, scatter[0]):
        if not spikes and np.abs(residual[:start] - residual[start]).max() > SPIKE:
            return survey(v[start:], i[start:], min_step, start)
        v, i, residual, conductance = v[start:], i[start:], residual[start:], conductance[start:]
    outline = shape.outline(v, i)
    steps = shape.find_steps(outline, scatter, min_step)

    parts = [slice(*pair) for pair in pairwise(_segment_edges(v, steps))]
    diodes = [diode]
    if len(parts) > 1:
        diodes = [fit_diode(v[part], i[part]) for part in parts]
        for part, own in zip(parts, diodes, strict=True):
            current, conductance[part] = own.at(v[part])
            residual[part] = i[part] - current
        scatter = noise.scatter(v, residual, conductance)
    variance = noise.variance(v, i, residual, conductance, scatter)

    segments = []
    for part, own in zip(parts, diodes, strict=True):
        columns = [x[part] for x in (v, i, residual, conductance, variance)]
        wild = noise.lone_outliers(v[part], residual[part], np.sqrt(variance[part]))
        segments.append(Segment(own, *([x[~wild] for x in columns] if wild.any() else columns)))
    return Survey(
        diode,
        rmse,
        misfit=float(np.sqrt(max(rmse**2 - variance.mean(), 0))),
        noise=float(np.sqrt((variance / (1 + conductance**2)).mean())),
        rise=shape.current_rise(outline, scatter[0]),
        steps=steps,
        segments=segments,
        spikes=spikes,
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
