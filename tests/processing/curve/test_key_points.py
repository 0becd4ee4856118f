"""The six parameters and their uncertainties, against curves that pvlib computes."""

import numpy as np
import pytest

from benchmarks.curve_models import (
    DEVICES,
    diode_parameters,
    even_sweep,
    load_sweep,
    shaded,
    single_diode,
    two_diode,
)
from processing.curve import Conditions, model_curve, model_curves

MAIN = ("i_sc", "v_oc", "p_mp")


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("kind", [single_diode, two_diode])
def test_thirty_exact_points_from_a_load_are_enough(name, kind):
    known = kind(name)
    model = model_curve(*load_sweep(known, None, 30, floor=0.07, noise=0))
    assert model.flags == ()
    for key, truth in known.truth.items():
        assert getattr(model, key) == pytest.approx(truth, rel=5e-4 if key in MAIN else 1e-3), key


def test_noisy_curves_are_accurate_and_their_uncertainties_honest():
    rng = np.random.default_rng(1)
    errors, scores = [], []
    for known in map(single_diode, DEVICES):
        truth = known.truth
        for model in map(
            vars, model_curves([even_sweep(known, rng, 100, 1e-3) for _ in range(40)])
        ):
            assert model["flags"] == ()
            errors.append([model[key] / truth[key] - 1 for key in MAIN])
            scores.append([(model[key] - x) / model[f"u_{key}"] for key, x in truth.items()])
    assert np.percentile(np.abs(errors), 95, axis=0).max() < 1e-3
    assert (np.abs(scores) < 1).mean(axis=0) == pytest.approx(0.683, abs=0.1)
    assert (np.abs(scores) < 2).mean(axis=0) == pytest.approx(0.954, abs=0.045)


@pytest.mark.parametrize("name", DEVICES)
def test_live_sweeps_in_light_that_passes_as_steady_are_not_flagged(name):
    rng, known = np.random.default_rng(2), single_diode(name)
    for poa in (110, 400, 1000):
        for change in (-7.9, 0, 7.9):
            drift, points = change / poa, rng.integers(30, 201)
            v, i = load_sweep(known, rng, points, 0.07, drift=drift, upward=rng.random() < 0.5)
            model = model_curve(v, i, Conditions(poa, (poa - change / 2, poa + change / 2)))
            assert model.flags == ()
            assert model.i_sc == pytest.approx(known.truth["i_sc"], rel=1e-3 + 0.6 * abs(drift))


@pytest.mark.parametrize("name", DEVICES)
def test_end_slopes_are_those_of_the_diode_equation(name):
    known = single_diode(name)
    _, dark, series, shunt, thermal = diode_parameters(name)
    model = model_curve(*even_sweep(known, np.random.default_rng(0)))
    for found, junction in (
        (model.r_sc, known.truth["i_sc"] * series),
        (model.r_oc, known.truth["v_oc"]),
    ):
        conductance = 1 / shunt + dark / thermal * np.exp(junction / thermal)
        assert found == pytest.approx(series + 1 / conductance, rel=2e-3)


def test_a_cut_voc_end_is_extrapolated_without_the_bias_of_a_straight_line():
    known = two_diode("module")
    v, i = even_sweep(known, np.random.default_rng(0), 200, 1e-4)
    kept = i > 0.3 * i[0]
    default, plain = (model_curve(v[kept], i[kept], method=m) for m in ("default", "plain"))
    assert default.v_oc == pytest.approx(known.truth["v_oc"], rel=1.5e-3)
    assert plain.v_oc > 1.003 * known.truth["v_oc"]


def test_the_plain_method_is_accurate_on_a_whole_curve():
    known = single_diode("module")
    model = model_curve(*even_sweep(known, np.random.default_rng(0), 200, 2e-4), method="plain")
    assert model.flags == ()
    for key in MAIN:
        assert getattr(model, key) == pytest.approx(known.truth[key], rel=1e-3)


def test_the_plain_method_owns_up_to_its_bias_on_a_sparse_curve():
    known = single_diode("module")
    model = model_curve(*even_sweep(known, np.random.default_rng(0), 35), method="plain")
    assert 0.005 * model.v_oc < abs(model.v_oc - known.truth["v_oc"]) < 2 * model.u_v_oc
    assert [flag.name for flag in model.flags] == ["uncertain"]


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match="plain"):
        model_curve([], [], method="astm")


@pytest.mark.parametrize("light", [(1, 1, 0.85), (1, 1, 0.3), (1, 0.7, 0.4), (1, 0.2, 0.2)])
def test_a_stepped_curve_gives_its_global_peak_and_count(light):
    known = shaded("module", light)
    model = model_curve(*even_sweep(known, np.random.default_rng(0), 150, 5e-4))
    assert model.steps == len(set(light)) - 1
    assert "steps" in [flag.name for flag in model.flags]
    for key in MAIN:
        assert getattr(model, key) == pytest.approx(known.truth[key], rel=3e-3)
    assert model.v_mp == pytest.approx(known.truth["v_mp"], rel=0.01)


@pytest.mark.parametrize("points", [6, 10_000])
def test_the_fewest_and_the_most_points(points):
    known = single_diode("thin film")
    model = model_curve(*even_sweep(known, np.random.default_rng(0), points))
    assert model.p_mp == pytest.approx(known.truth["p_mp"], rel=1e-3)
    assert [flag.name for flag in model.flags] == ["too_few_points"] * (points == 6)
