"""Curves with known answers, from pvlib, for the curve benchmarks and tests."""

from typing import NamedTuple

import numpy as np
from pvlib import pvsystem

# Photocurrent [A], Voc [V], and in units of those two: nNsVth, Rs and Rsh.
DEVICES = {
    "module": (9.0, 38.0, 0.042, 0.07, 90.0),
    "cell": (0.76, 0.6, 0.065, 0.05, 70.0),
    "string": (10.0, 1000.0, 0.045, 0.08, 120.0),
    "heterojunction": (6.0, 70.0, 0.035, 0.03, 600.0),
    "thin film": (1.2, 90.0, 0.075, 0.14, 15.0),
    "low fill factor": (5.0, 21.0, 0.07, 0.35, 4.0),
    "low light": (0.4, 33.0, 0.05, 0.004, 25.0),
}


class Known(NamedTuple):
    """A curve as a dense table in ascending voltage, which runs beyond both axes."""

    v: np.ndarray
    i: np.ndarray

    def current(self, v):
        return np.interp(v, self.v, self.i)

    @property
    def truth(self):
        i_sc, v_oc = self.current(0), np.interp(0, self.i[::-1], self.v[::-1])
        best = np.argmax(self.v * self.i)
        i_mp, v_mp = self.i[best], self.v[best]
        peak = {"i_mp": i_mp, "v_mp": v_mp, "p_mp": i_mp * v_mp}
        return {"i_sc": i_sc, "v_oc": v_oc, **peak, "ff": i_mp * v_mp / i_sc / v_oc}


def diode_parameters(name):
    """pvlib's five parameters for one of DEVICES."""
    amps, volts, thermal, series, shunt = DEVICES[name]
    ohms = volts / amps
    return amps, amps * np.exp(-1 / thermal), series * ohms, shunt * ohms, thermal * volts


def single_diode(name):
    v = np.linspace(-0.6, 1.4, 40001) * DEVICES[name][1]
    return Known(v, pvsystem.i_from_v(v, *diode_parameters(name)))


def two_diode(name, share=0.25):
    """With a second diode of twice the ideality, which takes `share` of the current at Voc."""
    light, dark, series, shunt, thermal = diode_parameters(name)
    junction = np.linspace(-0.3, 1.05, 40001) * DEVICES[name][1]
    first = (1 - share) * dark * np.expm1(junction / thermal)
    second = share * np.sqrt(light * dark) * np.expm1(junction / thermal / 2)
    i = light - first - second - junction / shunt
    return Known(junction - i * series, i)


def shaded(name, light):
    """Equal substrings under the fractions `light` of the sun, each with a bypass diode."""
    amps, dark, series, shunt, thermal = diode_parameters(name)
    i = np.linspace(1.01 * max(light), -0.1, 6001) * amps
    bypass = -0.013 * DEVICES[name][1] * min(3, len(light))
    levels, counts = np.unique(light, return_counts=True)
    v = sum(
        count * np.maximum(pvsystem.v_from_i(i, amps * level, dark, series, shunt, thermal), bypass)
        for level, count in zip(levels, counts, strict=True)
    )
    return Known(v / len(light), i)


def even_sweep(known, rng, points=100, current_noise=0.0, voltage_noise=0.0, relative=False):
    """From 0 V to Voc. Noise is a fraction of Isc and Voc, or if `relative` of each reading."""
    truth = known.truth
    v = np.linspace(0, truth["v_oc"], points)
    i = known.current(v)
    volts, amps = (v, i) if relative else (truth["v_oc"], truth["i_sc"])
    return (
        v + volts * voltage_noise * rng.normal(size=points),
        i + amps * current_noise * rng.normal(size=points),
    )


def load_sweep(known, rng, points=100, floor=0.05, noise=2e-4, drift=0.0, upward=False):
    """As an electronic load sweeps: open circuit first, dense at the knee, stuck at a floor.

    `floor` is a fraction of Voc, and `drift` the fraction by which the light changes meanwhile.
    """
    truth = known.truth
    place = np.interp(np.linspace(0, 1, points), [0, 0.45, 0.9, 1], [0, 0.65, 0.95, 1])[:-1]
    v = np.maximum(np.r_[1, place if upward else place[::-1]], floor) * truth["v_oc"]
    i = known.current(v) * (1 + drift * np.linspace(-0.5, 0.5, points))
    if noise:
        v = np.round(v * (1 + noise * rng.normal(size=points)), 3)
        i = np.round(i * (1 + noise * rng.normal(size=points)), 3 if truth["i_sc"] > 3 else 4)
    return v, i
