"""Parameters of pvlib's ADR, PVsyst and De Soto models, from a power matrix.

A matrix has the columns `irradiance` [W/m²], `temperature` [°C], `p_mp` [W] and, for the diode
models, `i_sc`, `v_oc`, `i_mp` and `v_mp`. Exactly one row is at STC.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from pvlib import pvarray, pvsystem
from pvlib.ivtools import sdm
from scipy.optimize import least_squares

from processing.trends.field.isc_voc import THERMAL_VOLTAGE
from processing.trends.types import Array, Unanswerable

Parameters = dict[str, float]

_SILICON_GAP = 1.121  # eV
# A silicon cell's Voc, carried on in a line to absolute zero.
_SILICON_AT_ZERO = 1.206  # V
# RMS errors of power in %: pvlib's own fit is refined above the first, and refused above the last.
_GOOD, _WORST = 1.0, 5.0
_POINTS = ("p_mp", "i_sc", "v_oc", "v_mp")
_POSITIVE = ("I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "R_sh_0", "a_ref", "gamma_ref", "EgRef")


class Model(NamedTuple):
    parameters: Parameters
    """Keyword arguments of pvlib's function."""
    rmse: float
    """Of its power against the matrix, in %."""


def adr(matrix: pd.DataFrame) -> Model:
    """For `pvefficiency_adr` (Driesse, Theristis and Stein 2021); `k_a` is the power at STC."""
    light, temperature = _conditions(matrix)
    rated = float(_at_stc(matrix)["p_mp"])
    # Relative, since the solver's tolerances are not made for milliwatts.
    relative = matrix["p_mp"].to_numpy() / rated * 1000 / light
    try:
        with warnings.catch_warnings(action="ignore"):
            found = pvarray.fit_pvefficiency_adr(light, temperature, relative, max_nfev=2000)
    except (RuntimeError, ValueError):
        raise Unanswerable("the ADR model does not fit the matrix") from None
    parameters = {name: float(x) for name, x in found.items()}
    parameters["k_a"] *= rated
    return Model(parameters, _rmse(adr_power(parameters, light, temperature), matrix))


def adr_power(parameters: Parameters, irradiance: Array, temperature: Array) -> Array:
    efficiency = pvarray.pvefficiency_adr(irradiance, temperature, **parameters)
    return np.asarray(irradiance / 1000 * efficiency).clip(0)


def silicon_cells(matrix: pd.DataFrame) -> int:
    """How many silicon cells in series would have this Voc and its temperature coefficient."""
    at_zero = _at_stc(matrix)["v_oc"] - 298.15 * _per_kelvin(matrix, "v_oc")
    return max(round(float(at_zero) / _SILICON_AT_ZERO), 1)


def pvsyst(matrix: pd.DataFrame, cells: int) -> Model:
    """For `calcparams_pvsyst`, by Sandia's method of 2025."""

    def direct() -> Parameters:
        points = (matrix[name].to_numpy() for name in ("i_sc", "v_oc", "i_mp", "v_mp"))
        return dict(sdm.fit_pvsyst_iec61853_sandia_2025(*_conditions(matrix), *points, cells))

    start = _rough(matrix)
    start["gamma_ref"] = start.pop("a_ref") / cells / THERMAL_VOLTAGE
    start["EgRef"] *= start["gamma_ref"]
    start |= {"mu_gamma": 0.0, "R_sh_0": 4 * start["R_sh_ref"], "R_sh_exp": 5.5}
    start["cells_in_series"] = cells
    found = _best("PVsyst", pvsystem.calcparams_pvsyst, matrix, direct, start)
    return found._replace(parameters=found.parameters | {"cells_in_series": cells})


def desoto(matrix: pd.DataFrame) -> Model:
    """For `calcparams_desoto`, from the values at STC and the temperature coefficients."""
    stc, start = _at_stc(matrix), _rough(matrix)

    def direct() -> Parameters:
        names = {"IL_0": "I_L_ref", "Io_0": "I_o_ref", "Rs_0": "R_s", "Rsh_0": "R_sh_ref"}
        guess = {theirs: start[ours] for theirs, ours in (names | {"a_0": "a_ref"}).items()}
        points = (stc[name] for name in ("v_mp", "i_mp", "v_oc", "i_sc"))
        slopes = start["alpha_sc"], _per_kelvin(matrix, "v_oc")
        # The number of cells serves only the first guess, which is given.
        return dict(sdm.fit_desoto(*points, *slopes, 1, init_guess=guess)[0])

    return _best("De Soto", pvsystem.calcparams_desoto, matrix, direct, start)


def _best(
    name: str,
    translate: Callable[..., tuple[Array, ...]],
    matrix: pd.DataFrame,
    direct: Callable[[], Parameters],
    start: Parameters,
) -> Model:
    """pvlib's own fit or, where that is unphysical or poor, least squares through its model."""

    def points(parameters: Parameters) -> dict[str, Array]:
        diode = translate(*_conditions(matrix), **parameters)
        return dict(pvsystem.singlediode(*diode, method="newton"))

    def judged(parameters: Parameters) -> Model:
        plain = {key: float(x) for key, x in parameters.items()}
        if not all(plain[key] > 0 for key in _POSITIVE if key in plain):
            raise ValueError("unphysical")
        return Model(plain, _rmse(points(plain)["p_mp"], matrix))

    found = []
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for fit in (direct, lambda: _refined(start, points, matrix)):
            with suppress(RuntimeError, ValueError, np.linalg.LinAlgError):
                found.append(judged(fit()))
            if found and found[0].rmse <= _GOOD:
                break
    if not (fair := [each for each in found if each.rmse <= _WORST]):
        raise Unanswerable(f"the {name} model does not fit the matrix to within {_WORST:g} %")
    return min(fair, key=lambda each: each.rmse)


def _refined(
    start: Parameters, points: Callable[[Parameters], dict[str, Array]], matrix: pd.DataFrame
) -> Parameters:
    free = [key for key in _POSITIVE if key in start and key != "I_o_ref"]
    ideality = "a_ref" if "a_ref" in start else "gamma_ref"
    exponent = np.log(start["I_L_ref"] / start["I_o_ref"])

    # Power counts most, and STC most of all.
    weights = np.outer([3, 1, 1, 1], np.where(matrix.index == _at_stc(matrix).name, 5, 1))

    def parameters(x: Array) -> Parameters:
        found = start | {key: start[key] * np.exp(x[k]) for k, key in enumerate(free)}
        # Voc is varied in place of the saturation current, which is bound up with the ideality.
        voltage = exponent * (1 + x[-1] / 20) * start[ideality] / found[ideality]
        return found | {"I_o_ref": found["I_L_ref"] * np.exp(-voltage)}

    def misses(x: Array) -> Array:
        found = points(parameters(x))
        shares = np.array([np.asarray(found[key]) / matrix[key].to_numpy() - 1 for key in _POINTS])
        # The slight pull to the start keeps idle parameters in place.
        return np.append(np.nan_to_num(shares * weights, nan=1.0), 1e-3 * x)

    limits = np.array([1.0 if key in (ideality, "EgRef") else 5.0 for key in (*free, "voltage")])
    fitted = least_squares(misses, 0 * limits, bounds=(-limits, limits), ftol=1e-4, max_nfev=40)
    return parameters(fitted.x)


def _rough(matrix: pd.DataFrame) -> Parameters:
    """A De Soto module with this Isc and Voc, and ordinary resistances."""
    stc = _at_stc(matrix)
    i_sc, v_oc = float(stc["i_sc"]), float(stc["v_oc"])
    slope = (v_oc - 298.15 * _per_kelvin(matrix, "v_oc")) / 50
    return {
        "alpha_sc": _per_kelvin(matrix, "i_sc"),
        "a_ref": slope,
        "I_L_ref": i_sc,
        "I_o_ref": i_sc * np.exp(-v_oc / slope),
        "R_s": 0.05 * v_oc / i_sc,
        "R_sh_ref": 50 * v_oc / i_sc,
        "EgRef": _SILICON_GAP,
    }


def _conditions(matrix: pd.DataFrame) -> tuple[Array, Array]:
    return matrix["irradiance"].to_numpy(float), matrix["temperature"].to_numpy(float)


def _at_stc(matrix: pd.DataFrame) -> pd.Series:
    return matrix[(matrix["irradiance"] == 1000) & (matrix["temperature"] == 25)].iloc[0]


def _per_kelvin(matrix: pd.DataFrame, name: str) -> float:
    bright = matrix[matrix["irradiance"] == 1000]
    return float(np.polyfit(bright["temperature"], bright[name], 1)[0])


def _rmse(power: Array, matrix: pd.DataFrame) -> float:
    return float(100 * np.sqrt(np.mean((np.asarray(power) / matrix["p_mp"].to_numpy() - 1) ** 2)))
