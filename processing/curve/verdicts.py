"""All that a batch of curves gives by its points alone: values, and the flags of its faults."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from processing.curve.arrays import Array, Index, Mask
from processing.curve.batch import Batch
from processing.curve.diode import PARAMETERS
from processing.curve.extraction import extract
from processing.curve.points import FEWEST_POINTS, Points, distinct, select_points
from processing.curve.rules import Rule
from processing.curve.saturation import clipped, looks_clipped
from processing.curve.survey import Survey, survey
from processing.curve.thresholds import Thresholds
from processing.curve.types import Flag

_HIGHEST_FILL_FACTOR = 0.93  # an ideal GaAs cell has 0.89


@dataclass
class Verdict:
    values: dict[str, float | None] = field(default_factory=dict)
    """Fields of `CurveModel`."""
    flags: list[Flag] = field(default_factory=list)


def judge(batch: Batch, thresholds: Thresholds, drift: Array, method: str) -> list[Verdict]:
    """`drift` is the fraction by which the light may have moved each curve's current."""
    verdicts = [Verdict() for _ in range(len(batch))]

    def apply(rules: Iterable[Rule], place: Index) -> None:
        for rule in rules:
            for row, flag in rule.flags():
                verdicts[place[row]].flags.append(flag)

    batch = distinct(batch)
    points = select_points(batch)
    if len(points) < len(batch):
        unlit = np.setdiff1d(np.arange(len(batch)), points.place)
        apply(_unlit_rules(batch.take(unlit), thresholds), unlit)
    if not len(points):
        return verdicts

    at_limit = clipped(points)
    points, stuck = points.keep(~at_limit), at_limit.sum(axis=1)
    count = _places_along(points)
    coverage = _coverage_rules(stuck, count, thresholds)
    start, end = points.v[:, 0], points.v[:, -1]
    still = (end - start < 0.02 * np.abs(end)) & (count > 0)
    hopeless = still | (count < FEWEST_POINTS) | (end <= 0) | (points.i.max(axis=1) <= 0)
    if hopeless.any():
        explained = coverage[0].broken | coverage[1].broken
        rules = Rule("no_curve", still | ~explained), *coverage
        apply((rule.only(hopeless) for rule in rules), points.place)
        coverage = _coverage_rules(stuck[~hopeless], count[~hopeless], thresholds)
        if not len(points := points.take(~hopeless)):
            return verdicts

    drift = drift[points.place]
    curves = survey(points, thresholds.min_step + drift)
    values, rules_of_values = extract(points, curves, thresholds, method)
    noise = _is_noise(curves, points)
    valid = ~noise & ~(values["ff"] > _HIGHEST_FILL_FACTOR)
    apply([Rule("no_curve", ~valid), *(rule.only(~noise) for rule in coverage)], points.place)

    # Without the knee, the points say nothing of the diode.
    knee = ~np.isnan(values["p_mp"])
    diode = np.where(knee, curves.diode.parameters(points.volts, points.amps).T, np.nan)
    described = ~np.isnan(diode[0])
    values |= dict(zip(PARAMETERS, diode, strict=True))
    values["rmse"] = np.where(described, curves.rmse * points.amps, np.nan)
    limit = thresholds.max_fit_error + drift / 2
    poor = Rule("poor_fit", knee & (~described | (curves.misfit > limit)), curves.misfit, limit)
    faults = *rules_of_values, *_shape_rules(curves, points, thresholds, drift), poor
    apply((rule.only(valid) for rule in faults), points.place)

    table = np.array(list(values.values())).T
    rows = np.where(np.isfinite(table), table.astype(object), np.array(None)).tolist()
    for k in np.flatnonzero(valid).tolist():
        found = dict(zip(values, rows[k], strict=True), steps=len(curves.steps.get(k, ())))
        verdicts[points.place[k]].values = found
    return verdicts


def _unlit_rules(batch: Batch, thresholds: Thresholds) -> list[Rule]:
    few = batch.count < FEWEST_POINTS
    generates = ((batch.v * batch.i > 0) & batch.real).any(axis=1)
    return [
        Rule("no_curve", ~(few & generates)),
        Rule("too_few_points", few, batch.count, thresholds.min_points),
    ]


def _coverage_rules(stuck: Index, count: Index, thresholds: Thresholds) -> list[Rule]:
    return [
        Rule("saturated", stuck > 0, stuck),
        Rule("too_few_points", count < thresholds.min_points, count, thresholds.min_points),
    ]


def _places_along(points: Points) -> Index:
    """Points within 0.5 % of each other along the curve tell no more of its shape than one."""
    places = np.rint((points.v - points.i) * 200)
    places.sort(axis=1)
    return np.asarray(((places[:, 1:] != places[:, :-1]).sum(axis=1) + 1) * (points.count > 0))


def _is_noise(curves: Survey, points: Points) -> Mask:
    """Whether the points are too rough for any curve, or rough and without a trend."""
    trendless = curves.noise > 0.02
    if trendless.any():
        trendless &= np.std(points.i, axis=1, where=points.real) < 2 * curves.noise
    return ~((curves.noise < 0.1) & (curves.rise < 0.5)) | trendless


def _shape_rules(
    curves: Survey, points: Points, thresholds: Thresholds, drift: Array
) -> list[Rule]:
    tallest = np.full(len(points), np.nan)
    tallest[list(curves.steps)] = [max(s.height for s in own) for own in curves.steps.values()]
    smooth = np.isnan(tallest)
    spikes = points.spikes + curves.spikes
    return [
        Rule("steps", ~smooth, tallest, thresholds.min_step + drift),
        Rule("saturated", smooth & looks_clipped(curves.diode, curves.misfit)),
        Rule.above("not_monotonic", curves.rise, thresholds.max_current_rise + drift),
        Rule.above("noisy", curves.noise, thresholds.max_noise),
        Rule("spikes", spikes > 0, spikes),
        # So many are no longer accidents, and the rest cannot be trusted either.
        Rule("noisy", spikes > np.maximum(2, 0.05 * points.count)),
    ]
