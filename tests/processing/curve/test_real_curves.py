import json

import numpy as np
import pytest

from benchmarks import curve_data
from benchmarks.curve_reference import optimum
from processing.curve import (
    Conditions,
    Device,
    is_usable,
    model_curve,
    model_curves,
    model_parameters,
    reference_current,
)


@pytest.fixture(scope="module")
def lit(data):
    curves = [(v, i) for v, i in curve_data.sdle(data)[::14] if i[0] > 1]
    return [(*curve, model) for curve, model in zip(curves, model_curves(curves), strict=True)]


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("RTC33D1000W.csv", 7.730063e-4),
        ("PWP", 2.052961e-3),
        ("STM6_4036", 1.772095e-3),
        ("STP6", 1.223107e-2),
    ],
)
def test_classic_curves_reach_their_known_optima(data, name, best):
    assert model_curve(*curve_data.classic(name, data)).rmse == pytest.approx(best, rel=1e-5)


def test_the_exact_ivcurves_cases_come_back(data):
    cases = json.loads((data / "ivcurves-benchmark" / "case1.json").read_text())["IV Curves"]
    assert len(cases) == 32
    for case in cases:
        model = model_curve(case["Voltages"], case["Currents"])
        assert model.flags == ()
        for key in ("i_sc", "v_oc", "p_mp"):
            assert getattr(model, key) == pytest.approx(float(case[key]), rel=1e-5)


def test_smooth_curves_are_usable_and_fitted_at_the_optimum(lit):
    smooth = [(m, best) for v, i, m in lit[::3] if (best := optimum(v, i)) < 0.005 * i.max()]
    assert len(smooth) > 30
    for model, best in smooth:
        assert is_usable(flag.name for flag in model.flags)
        assert model.rmse < 1.01 * best


def test_voc_survives_a_cut_at_30_percent_of_isc(lit):
    errors = []
    for v, i, whole in lit:
        if not whole.flags:
            cut = model_curve(v[i > 0.3 * whole.i_sc], i[i > 0.3 * whole.i_sc])
            assert "incomplete_voc" in [flag.name for flag in cut.flags]
            errors.append(cut.v_oc / whole.v_oc - 1)
    assert len(errors) > 100
    assert np.percentile(np.abs(errors), 95) < 0.0015


def test_weather_from_another_time_is_found_without_a_data_sheet(data):
    i_sc, poa, temperature = curve_data.weather_of_nist(data)
    device = Device(i_sc=reference_current(i_sc, poa, temperature))
    assert device.i_sc == pytest.approx(8.6, rel=0.08)

    def share_flagged(shift):
        rows = zip(i_sc, poa[shift:], temperature[shift:], strict=False)
        models = [model_parameters({"i_sc": a}, Conditions(g, (), t), device) for a, g, t in rows]
        return np.mean([any(f.name == "irradiance_mismatch" for f in m.flags) for m in models])

    assert share_flagged(0) > 0.5
    assert share_flagged(106) < 0.05
