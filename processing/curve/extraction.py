"""The six parameters of surveyed curves, as far as their points support them."""

from typing import NamedTuple

import numpy as np

from processing.curve import key_points, plain
from processing.curve.arrays import Array, Index, last, pick
from processing.curve.fitted import Segments
from processing.curve.key_points import End, Peak
from processing.curve.points import Points
from processing.curve.regression import Estimate
from processing.curve.rules import Rule
from processing.curve.survey import Survey
from processing.curve.thresholds import Thresholds

# Beyond these a value would be invented rather than extrapolated, and is withheld.
_LONGEST_ISC_GAP = 0.6  # of Voc
_LONGEST_VOC_GAP = 0.7  # of Isc
_LONGEST_PEAK_GAP = 0.3  # of Voc
_LARGEST_UNCERTAINTY = 0.1


class Extraction(NamedTuple):
    """Fields of `CurveModel` in V, A, W and ohm, and the rules that explain each NaN."""

    values: dict[str, Array]
    rules: list[Rule]


def extract(points: Points, curves: Survey, thresholds: Thresholds, method: str) -> Extraction:
    fits = plain if method == "plain" else key_points
    lowest = highest = curves.segments
    if len(curves.segments) > len(points):
        lowest, highest = lowest.take(curves.first_segment), highest.take(curves.last_segment)
    short: End = fits.short_circuit(lowest)
    opened: End = fits.open_circuit(highest)
    peak = _global_peak(curves, fits.maximum_power(curves.segments))
    v_oc = _within_reach(opened.intercept, highest)

    # The gaps are judged against what was measured, so that a wild fit cannot excuse itself.
    v, i, count = points.v, points.i, points.count
    isc_gap = np.maximum(v[:, 0], 0) / v[:, -1]
    voc_gap = np.maximum(pick(i, count[:, None] - np.arange(1, 4)).min(axis=1), 0) / i.max(axis=1)
    voc_limit = thresholds.max_voc_gap * np.where(points.passed_voc, 2.5, 1)
    has_peak = ~np.isnan(peak.p_mp.value)
    after = np.minimum((v < peak.v_mp.value[:, None]).sum(axis=1), count - 1)
    peak_gap = np.where(has_peak, (pick(v, after) - pick(v, after - 1)) / v[:, -1], np.nan)
    short_of_isc, short_of_voc = isc_gap > thresholds.max_isc_gap, voc_gap > voc_limit

    # A sweep that starts beyond the peak has not seen the flat part.
    saw_flat_part = (isc_gap <= _LONGEST_ISC_GAP) & ((v * i).argmax(axis=1) > 1)
    wanted = np.array(
        [
            ~short_of_isc | saw_flat_part,
            voc_gap <= np.maximum(_LONGEST_VOC_GAP, voc_limit),
            peak_gap <= max(_LONGEST_PEAK_GAP, thresholds.max_peak_gap),
        ]
    )
    doubt = _relative(*np.array([short.intercept, v_oc, peak.p_mp]).transpose(1, 0, 2))
    worst = np.where(wanted, doubt, 0.0).max(axis=0)
    sure = wanted & (doubt <= max(_LARGEST_UNCERTAINTY, thresholds.max_uncertainty))
    rules = [
        Rule("incomplete_isc", short_of_isc, isc_gap, thresholds.max_isc_gap),
        Rule("incomplete_voc", short_of_voc, voc_gap, voc_limit),
        Rule.above("too_few_points", peak_gap, thresholds.max_peak_gap),
        Rule("uncertain", ~(has_peak | short_of_isc | short_of_voc)),
        Rule(
            "uncertain",
            worst > thresholds.max_uncertainty,
            np.minimum(worst, 1.0),
            thresholds.max_uncertainty,
        ),
    ]

    of_isc, of_voc, of_peak = np.where(sure, 1.0, np.nan)
    ff = peak.p_mp.value / (short.intercept.value * v_oc.value)
    ohms = points.volts / points.amps
    values = {"r_sc": short.resistance * of_isc * ohms, "r_oc": opened.resistance * of_voc * ohms}
    for name, (value, u), scale in (
        ("i_sc", short.intercept, of_isc * points.amps),
        ("v_oc", v_oc, of_voc * points.volts),
        ("i_mp", peak.i_mp, of_peak * points.amps),
        ("v_mp", peak.v_mp, of_peak * points.volts),
        ("p_mp", peak.p_mp, of_peak * points.volts * points.amps),
        ("ff", (ff, ff * np.sqrt((doubt**2).sum(axis=0))), of_isc * of_voc * of_peak),
    ):
        values[name], values[f"u_{name}"] = value * scale, u * scale
    return Extraction(values, rules)


def _relative(value: Array, u: Array) -> Array:
    return np.where((value > 0) & (value < np.inf) & (u >= 0), u / value, np.inf)


def _within_reach(v_oc: Estimate, final: Segments) -> Estimate:
    """Refuse a Voc that the last points rule out, as a fit to a short final step can give."""
    v, i = final.v, final.i
    flowing = (i > 0.01 + 5 * np.sqrt(final.variance)) & final.real
    gap = np.minimum(np.maximum(i[:, -1], 0) / np.abs(i).max(axis=1), 0.9)
    # A concave curve meets the axis no later than the line from its top through its end.
    latest = v[:, -1] + 0.02 + (v[:, -1] - v[:, 0]) * gap / (1 - gap)
    earliest = pick(v, last(flowing) * flowing.any(axis=1)) - 0.01
    reached = (earliest <= v_oc.value) & (v_oc.value <= latest)
    trusted = reached & (v_oc.u < 0.02)
    if trusted.all():
        return v_oc
    # Where the last point is all there is of the final fall, the chord bounds its distance to Voc.
    v_before, i_before, variance = (pick(x, final.count - 2) for x in (v, i, final.variance))
    by_chord = ~trusted & (i_before > 3 * np.abs(i[:, -1]))
    distance = np.sqrt(i[:, -1] ** 2 + variance) * (v[:, -1] - v_before) / (i_before - i[:, -1])
    return Estimate(
        np.where(by_chord, v[:, -1], v_oc.value),
        np.where(by_chord, distance, np.where(reached, v_oc.u, np.inf)),
    )


def _global_peak(curves: Survey, peaks: Peak) -> Peak:
    """Each curve's highest peak, unless the points themselves say that it is not the maximum."""
    segments, starts = curves.segments, curves.first_segment
    v, i = segments.v, segments.i
    # Current never rises, so between two points it is at most that of the first.
    within = np.where(segments.real[:, 1:], v[:, 1:] * i[:, :-1], -np.inf).max(axis=1)
    across = np.append(v[1:, 0] * i[:-1, -1], 0)
    across[curves.last_segment] = -np.inf
    lowest = np.maximum.reduceat((v * i).max(axis=1), starts)
    highest = np.maximum.reduceat(np.maximum(within, across), starts)

    best = np.array(peaks)[:, :, _highest(peaks.p_mp.value, starts)]
    slack = 0.01 * best[2, 0] + 5 * curves.noise
    possible = (lowest - slack <= best[2, 0]) & (best[2, 0] <= highest + slack)
    return Peak(*(Estimate(*pair) for pair in np.where(possible, best, np.nan)))


def _highest(power: Array, starts: Index) -> Index:
    """Of each curve's segments, the one with the most power."""
    curve = np.searchsorted(starts, np.arange(len(power)), side="right")
    return np.lexsort((-power, curve))[starts]
