"""The single-diode equation."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import wrightomega


def diode_current(
    v: ArrayLike,
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> NDArray[np.float64]:
    v = np.asarray(v, dtype=float)
    rs = max(resistance_series, 1e-12)
    k = 1 + rs / resistance_shunt
    total = photocurrent + saturation_current
    z = np.log(rs * saturation_current / (nNsVth * k)) + (v + rs * total) / (nNsVth * k)
    return np.asarray((total - v / resistance_shunt) / k - nNsVth / rs * wrightomega(z))
