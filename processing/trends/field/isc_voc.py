"""Series resistance and temperature from how Voc follows Isc, as in SDLE's SunsVoc.

    Voc = V0 + slope · (T / T_STC in kelvin) · ln(Isc / Isc_STC) + b · (T − 25)

No current flows at Voc, so this is the curve of the module without its series resistance. Tables
have `suns`, which here is Isc / Isc_STC, with `temp_module`, `i_sc`, `v_oc`, `i_mp` and `v_mp`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from processing.trends.field.days import day_numbers
from processing.trends.field.matrix import belief_in, surface_of
from processing.trends.field.surface import (
    FEWEST,
    Belief,
    Surface,
    around,
    fit_surface,
    margin_of,
    terms,
)
from processing.trends.projection import Estimate
from processing.trends.regression import clustered_fit
from processing.trends.types import Array, Unanswerable

THERMAL_VOLTAGE = 0.025693  # V at 25 °C
BRIGHT = 0.4  # suns
_NARROWEST = 1.8  # the brightest Isc over the dimmest
_WEEKS_TO_SEE_CHANGE = 6
_OF_A_SWEEP = ["suns", "temp_module", "i_sc", "i_mp", "v_oc", "v_mp"]
_UNUSED = ((0.0, 1e-7),) * 3
# Of 1 + Rs·Isc/Voc. It is left little room to follow the light, as a resistance should not.
_OF_RESISTANCE = Belief(((0, 2e-4), (0, 0.005), (0, 0.005), *_UNUSED[1:]), 0.001)


class VocLaw(NamedTuple):
    v0: float
    """V."""
    slope: float
    """n·Ns·kT/q at 25 °C, in V."""
    b: float
    """V/K."""

    def temperature(self, samples: pd.DataFrame) -> pd.Series:
        """The cells' temperature [°C] that each sweep's Voc points to."""
        light = self.slope * np.log(samples["suns"].to_numpy())
        return 25 + (samples["v_oc"] - self.v0 - light) / (self.b + light / 298.15)

    def fill_factor(self) -> float:
        """At STC, without series resistance."""
        current = np.linspace(0.5, 0.999, 500)
        return float(np.max(current * (1 + self.slope / self.v0 * np.log1p(-current))))


def fit_voc(samples: pd.DataFrame, beta: float | None) -> Surface:
    """Its first three coefficients are V0, b and the slope. `beta` [%/K] is the data sheet's."""
    belief = belief_in("v_oc", {"beta": beta}, sensor=False)
    return surface_of(samples, "v_oc", belief._replace(terms=(*belief.terms[:2], *_UNUSED)))


def law_of(surface: Surface) -> VocLaw:
    v0, b, slope = surface.coefficients[:3].tolist()
    return VocLaw(v0, slope, b)


def series_resistance(samples: pd.DataFrame, beta: float | None) -> tuple[Estimate, Array]:
    """In ohm at STC, of the record and of each sweep; NaN for the dim ones.

    It is the resistance-free curve's voltage at Imp, less Vmp, over Imp. That voltage is Voc in
    about a fourteenth of the light. A shunt bends Voc down there, so the curve may bend too: by
    the straight law, Rs would seem to double in dim light.
    """
    dim, brightest = samples["suns"].quantile([0.02, 0.98])
    if not brightest >= _NARROWEST * dim:
        raise Unanswerable("the light varies too little: it takes both dim and bright sweeps")
    whole = samples[_OF_A_SWEEP].notna().all(axis=1) & (samples["i_mp"] < samples["i_sc"])
    taken = (whole & (samples["suns"] >= BRIGHT)).to_numpy()
    if len(bright := samples[taken]) < FEWEST:
        raise Unanswerable(f"it takes {FEWEST} sweeps with Imp above {1000 * BRIGHT:g} W/m²")
    voc = surface_of(samples, "v_oc", belief_in("v_oc", {"beta": beta}, sensor=False))
    suns, temperature, i_sc, i_mp, v_oc, v_mp = bright[_OF_A_SWEEP].to_numpy().T
    # From each sweep's own Voc, so that an error of the thermometer cancels.
    fall = terms(suns * (1 - i_mp / i_sc), temperature) - terms(suns, temperature)
    # The term in s is the cells' heat over the thermometer's, which is the same along one curve.
    fall[:, 3] = 0
    drop = fall @ voc.coefficients + fall[:, 2] * _steepening(samples, voc)[taken]
    each = (v_oc + drop - v_mp) / i_mp
    unit = voc.coefficients[0] / np.median(i_sc / suns)
    found = fit_surface(1 + each / unit, suns, temperature, day_numbers(bright), _OF_RESISTANCE)
    by_curve = voc.estimate(np.average(fall / i_mp[:, None], axis=0, weights=suns**2))
    margin = np.hypot(unit * margin_of(found.term(0)), margin_of(by_curve))
    by_sweep = np.full(len(samples), np.nan)
    by_sweep[taken] = unit * (found.at_stc() - 1)
    return around(unit * (found.coefficients[0] - 1), margin), by_sweep


def _steepening(samples: pd.DataFrame, voc: Surface) -> Array:
    """At each sample, the slope [V] less its mean, if it clearly changes over the record.

    Otherwise a growing shunt, or more recombination, would pass for series resistance.
    """
    days = day_numbers(samples)
    age, kept = days - days.mean(), voc.steady
    if len(np.unique(days[kept] // 7)) < _WEEKS_TO_SEE_CHANGE:
        return np.zeros(len(days))
    light = terms(samples["suns"], samples["temp_module"])[:, 2]
    table = pd.DataFrame(np.column_stack([age * light, light, voc.misses])[kept])
    within = (table - table.groupby(days[kept]).transform("mean")).to_numpy()
    fitted, errors = clustered_fit(within[:, :2].__getitem__, within[:, 2], days[kept] // 7)
    return np.asarray(age * fitted[0] * voc.coefficients[0] * (abs(fitted[0]) > 3 * errors[0]))
