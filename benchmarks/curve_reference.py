"""What the curve benchmarks and tests compare with: pvlib, and scipy's optimiser over pvlib."""

import warnings

import numpy as np
from pvlib.ivtools.sde import fit_sandia_simple
from pvlib.ivtools.utils import astm_e1036
from pvlib.pvsystem import i_from_v
from scipy.optimize import least_squares

DIODE = ("photocurrent", "saturation_current", "resistance_series", "resistance_shunt", "nNsVth")


def astm(v, i):
    """pvlib's parameters under our names; empty where it raises."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = astm_e1036(v, i)
    except (ValueError, TypeError, np.linalg.LinAlgError):
        return {}
    return {"i_sc": found["isc"], "v_oc": found["voc"], "p_mp": found["pmp"]}


def sandia(v, i):
    """pvlib's five parameters; None where it raises or gives a negative one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            found = fit_sandia_simple(v, i)
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    return found if min(found) >= 0 else None


def rmse(v, i, parameters):
    with warnings.catch_warnings(action="ignore"):
        return float(np.sqrt(np.mean((i_from_v(v, *parameters) - i) ** 2)))


def optimum(v, i):
    """The least RMSE that scipy finds, from a start that owes nothing to our fit."""
    volts, amps = v.max(), i.max()

    def residual(x):
        light, exponent, series, leak, thermal = x
        return i_from_v(v / volts, light, np.exp(exponent), series, 1 / leak, thermal) - i / amps

    bounds = [0, -250, 0, 1e-9, 0.004], [2, -1, 2, 5, 0.5]
    with warnings.catch_warnings(action="ignore"):
        found = least_squares(residual, [1, -20, 0.05, 0.01, 0.05], bounds=bounds, x_scale="jac")
    return amps * float(np.sqrt(np.mean(found.fun**2)))
