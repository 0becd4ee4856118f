"""Sweeps with no points, and the correction of parameters."""

import pytest

from benchmarks.curve_models import load_sweep, single_diode
from processing.curve import Conditions, Device, model_curve, model_parameters

WHOLE = {"i_sc": 10.0, "v_oc": 40.0, "i_mp": 9.375, "v_mp": 32.0, "p_mp": 300.0, "ff": 0.75}
SHEET = Device(alpha=0.05, beta=-0.3, gamma=-0.4)


def present(model):
    return {key: getattr(model, key) for key in WHOLE if getattr(model, key) is not None}


@pytest.mark.parametrize("missing", [("p_mp", "ff"), ("i_mp", "ff"), ("v_mp", "p_mp")])
def test_what_follows_from_the_rest_is_filled_in(missing):
    model = model_parameters(WHOLE | dict.fromkeys(missing))
    assert present(model) == pytest.approx(WHOLE)
    assert model.flags == ()


def test_power_alone_is_kept():
    model = model_parameters({"p_mp": 300, "i_sc": float("nan")})
    assert (present(model), model.flags) == ({"p_mp": 300}, ())


@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ({"i_sc": -9999, "v_oc": 40}, {"v_oc"}),
        ({"i_sc": 10, "ff": 75}, {"i_sc"}),
        ({"i_sc": 10, "i_mp": 11, "v_oc": 40}, {"v_oc"}),
        ({"i_sc": 10, "v_oc": 40, "p_mp": 500}, set()),
        ({"i_mp": 9, "v_mp": 32, "p_mp": 200, "v_oc": 40}, {"v_oc"}),
    ],
)
def test_impossible_values_are_refused(values, kept):
    model = model_parameters(values)
    assert set(present(model)) == kept
    assert [flag.name for flag in model.flags] == ["impossible_values"]


@pytest.mark.parametrize("values", [{}, {"p_mp": 0.0}, {"i_sc": None}])
def test_nothing_generated_is_no_curve(values):
    assert [flag.name for flag in model_parameters(values).flags] == ["no_curve"]


@pytest.mark.parametrize(
    ("reference", "i_sc", "v_oc", "p_mp"), [(25, 10, 40, 300), (45, 10.1, 37.6, 276)]
)
def test_a_linear_module_is_corrected_back_to_its_rating(reference, i_sc, v_oc, p_mp):
    # The module of WHOLE and SHEET at 800 W/m² and 65 °C.
    measured = {"i_sc": 8 * 1.02, "v_oc": 40 * 0.88, "p_mp": 240 * 0.84, "v_mp": 27.0}
    model = model_parameters(
        measured, Conditions(800, (), 65), SHEET, reference_temperature=reference
    )
    assert (model.i_sc_corrected, model.v_oc_corrected) == pytest.approx((i_sc, v_oc))
    assert (model.p_mp_corrected, model.ff_corrected) == pytest.approx((p_mp, p_mp / i_sc / v_oc))
    assert model.v_mp_corrected / v_oc == pytest.approx(model.v_mp / model.v_oc)
    assert model.i_mp_corrected / i_sc == pytest.approx(model.i_mp / model.i_sc)


def test_points_are_corrected_only_as_far_as_is_known():
    known = single_diode("module")
    v, i = load_sweep(known, None, noise=0)
    model = model_curve(v, i, Conditions(500, (), 50), Device(gamma=-0.4))
    assert model.p_mp_corrected == pytest.approx(known.truth["p_mp"] * 2 / 0.9, rel=1e-5)
    assert (model.i_sc_corrected, model.ff_corrected) == (None, None)
    for weather in (Conditions(500), Conditions(0, (), 50), Conditions(500, (), -9999)):
        assert model_curve(v, i, weather, SHEET).p_mp_corrected is None
