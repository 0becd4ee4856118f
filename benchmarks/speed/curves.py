"""One curve and many, beside pvlib and scipy, in CPU time on one core."""

import time

import numpy as np

from benchmarks import curve_data
from benchmarks.curve_reference import astm
from benchmarks.speed import Row
from benchmarks.speed.peers import scipy_fit
from processing.curve import key_parameters, key_parameters_of, model_curve, model_curves
from processing.curve.batch import Batch, batches
from processing.curve.diode_fit import fit_diode

_ROUNDS = 16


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


def one_by_one(work):
    return lambda curves: [work(*curve) for curve in curves]


def mean_times(curves):
    """Seconds a curve. The works take turns, so that a change in the machine's speed hits all."""
    singly = {
        "astm": one_by_one(astm),
        "scipy": one_by_one(scipy_fit),
        "six": one_by_one(key_parameters),
        "diode": one_by_one(lambda v, i: diode_fits([(v, i)])),
        "all": one_by_one(model_curve),
    }
    together = {
        "six batch": key_parameters_of,
        "diode batch": diode_fits,
        "all batch": model_curves,
    }
    seconds = dict.fromkeys(singly | together, 0.0)
    for turn in range(_ROUNDS):
        for name, work in (singly | together).items():
            some = curves[turn::_ROUNDS] if name in singly else curves
            work(some[:3])
            start = time.process_time()
            work(some)
            seconds[name] += (time.process_time() - start) / len(some) / _ROUNDS
    return seconds


def rows(scratch):
    curves = [(v, i) for v, i in curve_data.sdle() if np.median(i) > 1]
    seconds = mean_times(curves)
    seconds["both"] = seconds["astm"] + seconds["scipy"]
    peers = {"astm": "`astm_e1036`", "scipy": "scipy over `i_from_v`", "both": "both"}
    for work, ours, peer, target in (
        ("Six parameters, `key_parameters`", "six", "astm", 8),
        (f"The same, {len(curves):,} curves at once", "six batch", "astm", 30),
        ("Optimal diode fit", "diode", "scipy", 15),
        (f"The same, {len(curves):,} curves at once", "diode batch", "scipy", 40),
        ("`model_curve`: both, uncertainties and flags", "all", "both", None),
        (f"The same, {len(curves):,} curves at once", "all batch", "both", None),
    ):
        ratio = seconds[peer] / seconds[ours]
        yield Row(
            work,
            f"{1e3 * seconds[ours]:.3f} ms, {ratio:.1f}×",
            f"{peers[peer]}, {1e3 * seconds[peer]:.1f} ms",
            f"{target}×" if target else "",
            ratio >= target if target else None,
        )
