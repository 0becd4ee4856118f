"""What kind of curve a sweep is: its noise, faults and smooth segments. In units of Isc and Voc."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from processing.curve import noise, shape
from processing.curve.arrays import Array, Index, pick
from processing.curve.batch import Batch
from processing.curve.diode import Diode
from processing.curve.fitted import Fitted, Segments, fitted
from processing.curve.points import SPIKE

_SHORTEST_SEGMENT = 3


@dataclass(frozen=True)
class Survey:
    """Each array holds a value for each curve."""

    diode: Diode
    """The fit to the whole curve, steps and all."""
    rmse: Array
    misfit: Array
    """The part of `rmse` that noise does not explain."""
    noise: Array
    """The standard deviation of the points across the curve."""
    rise: Array
    steps: dict[int, list[shape.Step]]
    spikes: Index
    """Outliers so large that the diode fit leaves them out too."""
    segments: Segments
    """Those of every curve, in order and without outliers."""
    first_segment: Index
    last_segment: Index


def survey(points: Batch, min_step: Array) -> Survey:
    """Survey curves of at least six points."""
    curves = fitted(points)
    scatter = noise.scatter(curves)
    start = noise.settling(curves, scatter[0])
    jump = np.abs(curves.residual[:, :4] - pick(curves.residual, start)[:, None])
    spikes = start * ((jump > SPIKE) & (np.arange(4) < start[:, None])).any(axis=1)
    if (spiked := spikes > 0).any():
        rest = points.take(spiked).keep(points.position >= spikes[spiked, None])
        curves = curves.refitted(spiked, rest)
        scatter[:, spiked] = noise.scatter(again := curves.take(spiked))
        start[spiked] = noise.settling(again, scatter[0, spiked])
    rmse = np.sqrt(_mean(curves.residual**2, curves))
    curves = curves.keep(curves.position >= start[:, None])

    outline = shape.outline(curves)
    steps = shape.find_steps(outline, scatter, min_step)
    pieces, sizes = _split(curves, steps)
    if len(pieces) > len(curves):
        curves = replace(
            curves,
            residual=_laid_out(pieces.residual, pieces, curves),
            conductance=_laid_out(pieces.conductance, pieces, curves),
        )
        scatter[:, sizes > 1] = noise.scatter(curves.take(sizes > 1))
    variance = noise.variance(curves, scatter)
    shared = {field.name: getattr(pieces, field.name) for field in fields(Fitted)}
    segments = Segments(**shared, variance=_laid_out(variance, curves, pieces))
    return Survey(
        curves.diode,
        rmse,
        misfit=np.sqrt(np.maximum(rmse**2 - _mean(variance, curves), 0)),
        noise=np.sqrt(_mean(variance / (1 + curves.conductance**2), curves)),
        rise=shape.current_rise(outline, scatter[0]),
        steps=steps,
        spikes=spikes,
        segments=segments.keep(~noise.lone_outliers(segments)),
        first_segment=sizes.cumsum() - sizes,
        last_segment=sizes.cumsum() - 1,
    )


def _mean(x: Array, batch: Batch) -> Array:
    return np.asarray((x * batch.real).sum(axis=1) / batch.count)


def _laid_out(x: Array, old: Batch, new: Batch) -> Array:
    """Values for the same points in the same order, in the rows of `new`."""
    if len(new) == len(old):
        return x
    moved = np.ones_like(new.v)
    moved[new.real] = x[old.real]
    return moved


def _split(curves: Fitted, steps: dict[int, list[shape.Step]]) -> tuple[Fitted, Index]:
    """The stretches between steps, each with a fit of its own, and how many each curve has."""
    sizes = np.ones(len(curves), dtype=np.intp)
    cuts = {k: at for k, found in steps.items() if (at := _cuts(curves.row(k)[0], found))}
    if not cuts:
        return curves, sizes
    sizes[list(cuts)] = [len(at) + 1 for at in cuts.values()]
    edges = ([0, *cuts.get(k, ()), count] for k, count in enumerate(curves.count.tolist()))
    low, high = np.array([pair for own in edges for pair in pairwise(own)]).T[:, :, None]
    owner = np.arange(len(curves)).repeat(sizes)
    pieces = curves.take(owner).keep((curves.position >= low) & (curves.position < high))
    stepped = sizes[owner] > 1
    return pieces.refitted(stepped, pieces.take(stepped), rough=True), sizes


def _cuts(v: Array, steps: list[shape.Step]) -> list[int]:
    """The first point of each segment after the first."""
    cuts = [0]
    # The foot may lie on either side of the corner; it goes with the plateau that follows,
    # where it is furthest from any peak.
    for cut in v.searchsorted([step.v - 0.005 for step in steps]).tolist():
        if min(cut - cuts[-1], len(v) - cut) >= _SHORTEST_SEGMENT:
            cuts.append(cut)
    return cuts[1:]
