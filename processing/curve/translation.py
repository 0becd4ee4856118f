"""Whole curves translated to another irradiance and temperature.

The equations are those of IEC 60891:2021 procedures 1, 2 and 4 as LBNL's IVcorrection package
(github.com/lbj2011/IVcorrection) gives them. The standard itself was not read.

Each function takes voltage [V] and current [A], generation positive, measured at `poa` [W/m²]
and `temp_module` [°C], and returns the translated voltage and current point for point.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.arrays import Array


def iec60891_procedure_1(
    v: ArrayLike,
    i: ArrayLike,
    *,
    i_sc: float,
    poa: float,
    temp_module: float,
    alpha_abs: float,
    beta_abs: float,
    resistance_series: float,
    kappa: float = 0.0,
    target_poa: float = 1000.0,
    target_temperature: float = 25.0,
) -> tuple[Array, Array]:
    """Shift the curve, by `alpha_abs` [A/K], `beta_abs` [V/K], Rs [ohm] and `kappa` [ohm/K].

    `i_sc` [A] is that of the measured curve. Translated to more light, the curve ends short of Voc.
    """
    v1, i1 = np.asarray(v, dtype=float), np.asarray(i, dtype=float)
    warming = target_temperature - temp_module
    i2 = i1 + i_sc * (_gain(poa, target_poa) - 1) + alpha_abs * warming
    return v1 - resistance_series * (i2 - i1) - kappa * i2 * warming + beta_abs * warming, i2


def iec60891_procedure_2(
    v: ArrayLike,
    i: ArrayLike,
    *,
    v_oc_stc: float,
    poa: float,
    temp_module: float,
    alpha: float,
    beta: float,
    resistance_series: float,
    b1: float,
    b2: float = 0.0,
    kappa: float = 0.0,
    target_poa: float = 1000.0,
    target_temperature: float = 25.0,
) -> tuple[Array, Array]:
    """Scale the current and shift the voltage, by `alpha` and `beta` [%/K] as on a data sheet.

    `b1` and `b2` give Voc at 25 °C as `v_oc_stc` [V] over f(G) = 1 + b1·ln(1000/G) +
    b2·ln²(1000/G). Rs [ohm] is that at 25 °C, and `kappa` [ohm/K] its slope. The source covers
    1000 W/m² and 25 °C only; other targets use the same terms for both conditions.
    """
    v1, i1 = np.asarray(v, dtype=float), np.asarray(i, dtype=float)
    t1, t2 = temp_module - 25, target_temperature - 25
    i2 = i1 * _gain(poa, target_poa) * (1 + alpha / 100 * t2) / (1 + alpha / 100 * t1)
    f1, f2 = (1 + b1 * x + b2 * x**2 for x in (math.log(1000 / poa), math.log(1000 / target_poa)))
    shift = v_oc_stc * (beta / 100 * (f2 * t2 - f1 * t1) + 1 / f2 - 1 / f1)
    return v1 - (resistance_series + kappa * t1) * (i2 - i1) - kappa * i2 * (t2 - t1) + shift, i2


def iec60891_procedure_4(
    v: ArrayLike,
    i: ArrayLike,
    *,
    i_sc: float,
    poa: float,
    temp_module: float,
    alpha_abs: float,
    cells_in_series: int,
    resistance_series: float,
    epsilon: float = 1.232,
    target_poa: float = 1000.0,
    target_temperature: float = 25.0,
) -> tuple[Array, Array]:
    """Translate with no voltage coefficient; `epsilon` [V] is that of crystalline silicon.

    `i_sc` [A] and Rs [ohm] are the measured curve's own, as `model_curve` gives them, and
    `alpha_abs` is in A/K. Translated to more light, the curve ends short of Voc.
    """
    v1, i1 = np.asarray(v, dtype=float), np.asarray(i, dtype=float)
    added = i_sc * (_gain(poa, target_poa) - 1)
    warming = target_temperature - temp_module
    lit = v1 - resistance_series * added
    v2 = lit + warming / (temp_module + 273.15) * (lit - cells_in_series * epsilon)
    return v2, i1 + added + alpha_abs * warming


def _gain(poa: float, target_poa: float) -> float:
    if not (poa > 0 and target_poa > 0):
        raise ValueError(f"irradiance must be above 0 W/m², not {poa} and {target_poa}")
    return target_poa / poa
