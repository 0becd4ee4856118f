"""The single-diode equation.

The usual five parameters are so strongly correlated that a search among them crawls. This
equivalent form does not, in which D is the diode's share of the current:

    I = top - leak·V - D        V = corner + series·(D - 1) + thermal·ln D

Any `leak` and `series` that are not negative map to resistances that are not negative.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from processing.curve.arrays import Array, Index, Mask

PARAMETERS = (
    "photocurrent",
    "saturation_current",
    "resistance_series",
    "resistance_shunt",
    "nNsVth",
)
"""In A, A, ohm, ohm and V, as pvlib names them."""


def omega(z: Array) -> Array:
    """The Wright omega function, the w for which w + ln w = z, to a relative 1e-10.

    It does not overflow where Lambert's W of exp(z) does. scipy's takes four times as long.
    A rational function of ln(1 + exp(z)), good to 1 %, is followed by one fourth-order step of
    Fritsch, Shafer and Crowley.
    """
    z = np.maximum(z, -80.0)
    rough = z.astype(np.float32)
    grown = np.exp(np.minimum(rough, 80.0))
    soft = np.maximum(np.minimum(grown, np.log(grown + 1.00001)), rough)
    w = (soft * (1 - 4.4145 * soft / (9.0325 + soft * (10.1636 + soft)))).astype(float)
    z -= w
    z -= np.log(w)
    slope = w + 1
    step = z / slope
    step *= 1 + step / (2 * slope + z * (4 / 3) - 2 * step)
    step += 1
    return np.asarray(w * step)


@dataclass(frozen=True)
class Diode:
    """Single-diode curves in the form above, each scaled to about 1 V and 1 A."""

    values: Array
    """A row for each curve: top, leak, corner, series and thermal."""

    def __getitem__(self, rows: Index | Mask) -> "Diode":
        return Diode(self.values[rows])

    def at(self, v: Array) -> tuple[Array, Array]:
        """The current, and the conductance -dI/dV, at a row of voltages for each curve."""
        top, leak, corner, series, thermal = self.values.T[:, :, None]
        ratio = series / thermal
        w = omega(v / thermal + ((series - corner) / thermal + np.log(ratio)))
        return np.asarray(top - leak * v - w / ratio), np.asarray(leak + w / (series * (1 + w)))

    def v_oc(self) -> Array:
        # At I = 0 the equation has the same form in D, so it has the same closed solution.
        top, leak, corner, series, thermal = self.values.T
        ratio = (series + 1 / leak) / thermal
        share = omega((top / leak + series - corner) / thermal + np.log(ratio)) / ratio
        through_diode = corner + series * (share - 1) + thermal * np.log(share)
        return np.asarray(np.where(share < 1e-9, top / leak, through_diode))

    def parameters(self, volts: Array, amps: Array) -> Array:
        """A row of `PARAMETERS` for each curve, given its scales; NaN if it is no lit diode."""
        top, leak, corner, series, thermal = self.values.T
        k = 1 + series * leak
        exponent = -(corner + series * (top - 1)) / thermal
        dark, ohms = k * np.exp(exponent), volts / amps
        found = np.array(
            [
                (top * k - dark) * amps,
                dark * amps,
                series / k * ohms,
                ohms / (leak * k),
                thermal / k * volts,
            ]
        )
        lit = (exponent > -600) & (exponent < 0) & (found.min(axis=0) > 0)
        return np.where(lit, found, np.nan).T


def diode_current(
    v: ArrayLike,
    photocurrent: float,
    saturation_current: float,
    resistance_series: float,
    resistance_shunt: float,
    nNsVth: float,
) -> Array:
    """Current [A] at `v` [V] from I = IL - I0·(exp((V + I·Rs)/nNsVth) - 1) - (V + I·Rs)/Rsh."""
    k = 1 + resistance_series / resistance_shunt
    top = (photocurrent + saturation_current) / k
    series, thermal = max(resistance_series, 1e-12) * k, nNsVth * k
    corner = thermal * math.log(k / saturation_current) + series * (1 - top)
    diode = Diode(np.array([[top, 1 / (resistance_shunt * k), corner, series, thermal]]))
    volts = np.asarray(v, dtype=float)
    return diode.at(volts.reshape(1, -1))[0].reshape(volts.shape)
