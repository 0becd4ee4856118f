"""Translated curves against pvlib's De Soto model of a CS5P-220M at the target conditions."""

import numpy as np
import pytest
from pvlib import pvsystem

from processing.curve import iec60891_procedure_1, iec60891_procedure_2, iec60891_procedure_4

ALPHA, RS = 0.004539, 1.065


def diode(poa, temperature):
    return pvsystem.calcparams_desoto(poa, temperature, ALPHA, 2.6373, 5.114, 8.196e-10, 381.68, RS)


def rating(poa, temperature):
    return pvsystem.singlediode(*diode(poa, temperature))


def translate(number, poa, temperature, **more):
    here, stc = rating(poa, temperature), rating(1000, 25)
    v = np.linspace(0, here["v_oc"], 500)
    beta = (rating(1000, 50)["v_oc"] - stc["v_oc"]) / 25
    procedure, own = {
        1: (iec60891_procedure_1, {"i_sc": here["i_sc"], "alpha_abs": ALPHA, "beta_abs": beta}),
        2: (
            iec60891_procedure_2,
            {
                "v_oc_stc": stc["v_oc"],
                "alpha": 100 * ALPHA / stc["i_sc"],
                "beta": 100 * beta / stc["v_oc"],
                "b1": (stc["v_oc"] / rating(500, 25)["v_oc"] - 1) / np.log(2),
            },
        ),
        4: (
            iec60891_procedure_4,
            {"i_sc": here["i_sc"], "alpha_abs": ALPHA, "cells_in_series": 96},
        ),
    }[number]
    i = pvsystem.i_from_v(v, *diode(poa, temperature))
    return procedure(v, i, poa=poa, temp_module=temperature, resistance_series=RS, **own, **more)


@pytest.mark.parametrize("number", [1, 2, 4])
@pytest.mark.parametrize(
    ("source", "target"),
    [((800, 50), (1000, 25)), ((400, 40), (1000, 25)), ((1000, 60), (800, 45))],
)
def test_a_translated_curve_has_the_power_and_current_of_the_target(number, source, target):
    v, i = translate(number, *source, target_poa=target[0], target_temperature=target[1])
    # The procedures hold Rsh fixed where the model does not, and kappa is left at 0.
    assert (v * i).max() == pytest.approx(rating(*target)["p_mp"], rel=0.02)
    assert i[0] == pytest.approx(rating(*target)["i_sc"], rel=0.005)


@pytest.mark.parametrize("number", [1, 4])
def test_a_shift_in_light_alone_is_exact_for_a_single_diode(number):
    v, i = translate(number, 500, 25)
    light, *rest = diode(500, 25)
    assert i == pytest.approx(
        pvsystem.i_from_v(v, light + rating(500, 25)["i_sc"], *rest), abs=1e-9
    )


@pytest.mark.parametrize("number", [1, 2])
def test_kappa_is_a_resistance_that_grows_with_temperature(number):
    (v, i), (with_kappa, _) = (translate(number, 1000, 55, kappa=k) for k in (0.0, 0.002))
    # Cooling by 30 K takes 0.06 ohm away.
    assert with_kappa - v == pytest.approx(0.06 * i, abs=0.01)


def test_darkness_cannot_be_translated():
    with pytest.raises(ValueError, match="above 0"):
        translate(1, 800, 25, target_poa=0)
