"""A curve gives the same result alone and among any others."""

import numpy as np
import pytest
from scipy.special import wrightomega

from benchmarks.curve_models import DEVICES, even_sweep, load_sweep, shaded, single_diode
from processing.curve import Conditions, Device, model_curve, model_curves
from processing.curve.arrays import solve
from processing.curve.diode import omega

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def mixed():
    """Good and faulty curves, most of them of a length to share rows of one width."""
    rng = np.random.default_rng(0)
    knowns = [single_diode(name) for name in DEVICES]
    knowns += [shaded("module", light) for light in ((1, 1, 0.5), (1, 0.7, 0.3))]
    curves = [([], []), ([1, 2], [1]), ([np.nan] * 70, [1.0] * 70), rng.normal(size=(2, 80))]
    for known in knowns:
        v, i = even_sweep(known, rng, rng.integers(66, 96), 5e-4)
        spike, transient = np.ones((2, len(v)))
        spike[30], transient[:2] = 0.3, 0.9
        curves += [
            (v, i),
            (-v, i * spike),
            (v[:-20], -(i * transient)[:-20]),
            (v, np.minimum(i, 0.9 * i[0])),
            (1.2 * v - 0.1 * v[-1], np.maximum(known.current(1.2 * v - 0.1 * v[-1]), 0)),
            load_sweep(known, rng, rng.integers(6, 200)),
        ]
    return [curves[k] for k in rng.permutation(len(curves))]


@pytest.mark.parametrize("method", ["default", "plain"])
def test_a_batch_gives_each_curve_its_own_result_to_the_last_bit(mixed, method):
    together = model_curves(mixed, method=method)
    assert together == [model_curve(*curve, method=method) for curve in mixed]
    assert together[::-3] == model_curves(mixed[::-3], method=method)
    raised = {flag.name for model in together for flag in model.flags}
    assert raised >= {"steps", "spikes", "saturated", "no_curve", "incomplete_voc"}


def test_each_curve_gets_its_own_weather_and_device():
    known, rng = single_diode("module"), np.random.default_rng(0)
    curves = [even_sweep(known, rng, points) for points in (200, 40, 200)]
    light = [Conditions(poa_global=poa, temp_module=25) for poa in (1000, 500, 50)]
    models = model_curves(curves, light, [Device(gamma=-0.4), Device(gamma=-0.4), Device()])
    p_mp = known.truth["p_mp"]
    expected = pytest.approx(p_mp, rel=1e-5), pytest.approx(2 * p_mp, rel=1e-5), None
    assert tuple(model.p_mp_corrected for model in models) == expected
    assert [[flag.name for flag in m.flags] for m in models] == [[], [], ["low_irradiance"]]


def test_conditions_must_match_the_curves():
    assert model_curves([]) == []
    with pytest.raises(ValueError, match="2 curves need as many conditions"):
        model_curves([([], [])] * 2, [Conditions()])


def test_omega_agrees_with_scipy():
    z = np.r_[np.linspace(-79, 80, 5000), np.geomspace(80, 1e13, 200)]
    assert omega(z) == pytest.approx(wrightomega(z), rel=1e-10, abs=0)


def test_a_system_with_no_solution_spoils_no_other():
    matrices = np.array([np.zeros((2, 2)), 2 * np.eye(2), [[1e-12, np.nan], [np.nan, np.nan]]])
    singular, sound, unknown = solve(matrices, np.eye(2))
    assert sound.tolist() == [[0.5, 0], [0, 0.5]]
    assert np.isnan([singular, unknown]).all()
