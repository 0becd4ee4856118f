"""The six parameters of a surveyed curve, as far as its points support them."""

import math
from dataclasses import dataclass, field

import numpy as np

from processing.curve import key_points, plain
from processing.curve.key_points import End, Peak, Segment
from processing.curve.points import Points
from processing.curve.regression import Estimate
from processing.curve.survey import Survey
from processing.curve.thresholds import Thresholds
from processing.curve.types import Flag

# Beyond these a value would be invented rather than extrapolated, and is withheld.
_LONGEST_ISC_GAP = 0.6  # of Voc
_LONGEST_VOC_GAP = 0.7  # of Isc
_LONGEST_PEAK_GAP = 0.3  # of Voc
_LARGEST_UNCERTAINTY = 0.1


@dataclass
class Extraction:
    """Fields of `CurveModel` in V, A, W and ohm, and the flags that explain missing ones."""

    values: dict[str, float] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)

    def add(self, name: str, estimate: Estimate, scale: float) -> None:
        self.values[name] = float(estimate.value * scale)
        self.values[f"u_{name}"] = float(estimate.u * scale)


def extract(points: Points, curve: Survey, thresholds: Thresholds, method: str) -> Extraction:
    fits = plain if method == "plain" else key_points
    short: End = fits.short_circuit(curve.segments[0])
    opened: End = fits.open_circuit(curve.segments[-1])
    peak = _global_peak(curve, [fits.maximum_power(segment) for segment in curve.segments])
    v, i = points.v, points.i
    result = Extraction()

    # The gaps are judged against what was measured, so that a wild fit cannot excuse itself.
    isc_gap = float(max(v[0], 0) / v[-1])
    voc_gap = float(max(i[-3:].min(), 0) / i.max())
    voc_limit = thresholds.max_voc_gap * (2.5 if points.passed_voc else 1)
    if isc_gap > thresholds.max_isc_gap:
        result.flags.append(Flag("incomplete_isc", isc_gap, thresholds.max_isc_gap))
    if voc_gap > voc_limit:
        result.flags.append(Flag("incomplete_voc", voc_gap, voc_limit))

    wanted = {}
    # A sweep that starts beyond the peak has not seen the flat part.
    if isc_gap <= thresholds.max_isc_gap or (isc_gap <= _LONGEST_ISC_GAP and (v * i).argmax() > 1):
        wanted["i_sc"] = short.intercept
    if voc_gap <= max(_LONGEST_VOC_GAP, voc_limit):
        wanted["v_oc"] = _within_reach(opened.intercept, curve.segments[-1])
    if peak is not None:
        after = min(int(np.searchsorted(v, peak.v_mp.value)), len(v) - 1)
        peak_gap = float((v[after] - v[after - 1]) / v[-1])
        if peak_gap > thresholds.max_peak_gap:
            result.flags.append(Flag("too_few_points", peak_gap, thresholds.max_peak_gap))
        if peak_gap <= max(_LONGEST_PEAK_GAP, thresholds.max_peak_gap):
            wanted["p_mp"] = peak.p_mp
    elif not result.flags:
        result.flags.append(Flag("uncertain"))

    doubt = {name: _relative(estimate) for name, estimate in wanted.items()}
    if (worst := max(doubt.values(), default=0.0)) > thresholds.max_uncertainty:
        result.flags.append(Flag("uncertain", min(worst, 1.0), thresholds.max_uncertainty))
    sure = {
        n for n, u in doubt.items() if u <= max(_LARGEST_UNCERTAINTY, thresholds.max_uncertainty)
    }

    for name, slope, end, scale in (
        ("i_sc", "r_sc", short, points.amps),
        ("v_oc", "r_oc", opened, points.volts),
    ):
        if name in sure:
            result.add(name, wanted[name], scale)
            if end.resistance is not None:
                result.values[slope] = float(end.resistance * points.volts / points.amps)
    if peak is not None and "p_mp" in sure:
        result.add("i_mp", peak.i_mp, points.amps)
        result.add("v_mp", peak.v_mp, points.volts)
        result.add("p_mp", peak.p_mp, points.volts * points.amps)
        if len(sure) == 3:
            ff = peak.p_mp.value / (wanted["i_sc"].value * wanted["v_oc"].value)
            result.add("ff", Estimate(1.0, math.hypot(*doubt.values())), ff)
    return result


def _relative(estimate: Estimate) -> float:
    ratio = estimate.u / estimate.value if 0 < estimate.value < math.inf else math.inf
    return float(ratio) if ratio >= 0 else math.inf


def _within_reach(v_oc: Estimate, last: Segment) -> Estimate:
    """Refuse a Voc that the last points rule out, as a fit to a short final step can give."""
    v, i = last.v, last.i
    flowing = v[i > 0.01 + 5 * np.sqrt(last.variance)]
    gap = min(max(i[-1], 0) / np.abs(i).max(), 0.9)
    # A concave curve meets the axis no later than the line from its top through its end.
    latest = v[-1] + 0.02 + (v[-1] - v[0]) * gap / (1 - gap)
    earliest = (flowing[-1] if len(flowing) else v[0]) - 0.01
    if earliest <= v_oc.value <= latest and v_oc.u < 0.02:
        return v_oc
    if i[-2] > 3 * abs(i[-1]):
        # The last point is all there is of the final fall; the chord bounds its distance to Voc.
        current = np.hypot(i[-1], np.sqrt(last.variance[-2]))
        return Estimate(v[-1], current * (v[-1] - v[-2]) / (i[-2] - i[-1]))
    return Estimate(v_oc.value, v_oc.u if earliest <= v_oc.value <= latest else math.inf)


def _global_peak(curve: Survey, peaks: list[Peak | None]) -> Peak | None:
    """The highest peak, unless the points themselves say that it is not the maximum."""
    best = max((p for p in peaks if p is not None), key=lambda p: p.p_mp.value, default=None)
    if best is None:
        return None
    slack = 0.01 * best.p_mp.value + 5 * curve.noise
    # Current never rises, so between two points it is at most that of the first.
    v, i = (np.concatenate(x) for x in zip(*((s.v, s.i) for s in curve.segments), strict=True))
    lowest, highest = (v * i).max(), (v[1:] * i[:-1]).max()
    return best if lowest - slack <= best.p_mp.value <= highest + slack else None
