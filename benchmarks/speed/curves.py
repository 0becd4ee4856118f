"""One curve and many, beside pvlib and scipy, on one core."""

import time

import numpy as np

from benchmarks import curve_data
from benchmarks.curve_reference import astm
from benchmarks.speed import Row
from benchmarks.speed.peers import scipy_fit
from processing.curve import key_parameters, key_parameters_of, model_curve, model_curves
from processing.curve.batch import Batch, batches
from processing.curve.diode_fit import fit_diode

_TURNS = 48


def diode_fits(curves):
    """The diode stage of `model_curves`, from unsorted volts and amps to the five parameters."""
    found = np.empty((len(curves), 5))
    with np.errstate(all="ignore"):
        for places, width in batches([len(v) for v, _ in curves], 200_000):
            v, i = np.empty((2, len(places), width))
            for row, k in enumerate(places):
                order = curves[k][0].argsort().take(np.arange(width), mode="clip")
                v[row], i[row] = curves[k][0][order], curves[k][1][order]
            volts, amps = v[:, -1], i.max(axis=1)
            count = np.array([len(curves[k][0]) for k in places])
            fit = fit_diode(Batch(count, v / volts[:, None], i / amps[:, None]))
            found[places] = fit.parameters(volts, amps)
    return found


def seconds_for(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def times(curves):
    """Seconds a curve. The works take turns, so that a change in the machine's speed hits all."""
    singly = {
        "astm": astm,
        "scipy": scipy_fit,
        "six": key_parameters,
        "diode": lambda v, i: diode_fits([(v, i)]),
        "all": model_curve,
    }
    together = {
        "six batch": key_parameters_of,
        "diode batch": diode_fits,
        "all batch": model_curves,
    }
    seconds = {name: [] for name in singly | together}
    for turn in range(_TURNS):
        for name, work in singly.items():
            work(*curves[0])
            seconds[name] += [seconds_for(work, *curve) for curve in curves[turn::_TURNS]]
        for name, work in together.items() if turn % 4 == 0 else ():
            seconds[name].append(seconds_for(work, curves) / len(curves))
    return seconds | {"both": np.add(seconds["astm"], seconds["scipy"])}


def rows(scratch):
    curves = [(v, i) for v, i in curve_data.sdle() if np.median(i) > 1]
    seconds = times(curves)
    peers = {"astm": "`astm_e1036`", "scipy": "scipy over `i_from_v`", "both": "both"}
    at_once = f"The same, {len(curves):,} curves at once"
    for work, ours, peer, target in (
        ("Six parameters, `key_parameters`", "six", "astm", 8),
        (at_once, "six batch", "astm", 30),
        ("Optimal diode fit", "diode", "scipy", 15),
        (at_once, "diode batch", "scipy", 40),
        ("`model_curve`: both, uncertainties and flags", "all", "both", None),
        (at_once, "all batch", "both", None),
    ):
        own, theirs = 1e3 * np.mean(seconds[ours]), 1e3 * np.mean(seconds[peer])
        yield Row(
            work,
            f"{own:.3f} ms, {theirs / own:.1f} times faster",
            f"{peers[peer]}, {theirs:.1f} ms",
            f"{target} times" if target else "",
            bool(theirs / own >= target) if target else None,
        )
