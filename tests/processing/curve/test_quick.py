"""The six parameters alone: as right as the targets ask, and never invented."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.curve_models import DEVICES, even_sweep, load_sweep, shaded, single_diode
from processing.curve import KeyParameters, key_parameters, key_parameters_of

pytestmark = pytest.mark.filterwarnings("error")

KNOWN = single_diode("module")
TRUTH = KNOWN.truth
V, I = even_sweep(KNOWN, np.random.default_rng(0), 150, 2e-4)  # noqa: E741
MAIN = ("i_sc", "v_oc", "p_mp")


def test_known_curves_with_noise_are_within_a_tenth_of_a_percent():
    rng, errors = np.random.default_rng(0), []
    for known in map(single_diode, DEVICES):
        found = key_parameters_of([even_sweep(known, rng, 100, 1e-3) for _ in range(100)])
        errors.append(np.array(found) / [known.truth[name] for name in KeyParameters._fields] - 1)
    limits = {"i_sc": 1e-3, "v_oc": 1e-3, "i_mp": 4e-3, "v_mp": 4e-3, "p_mp": 1e-3, "ff": 2e-3}
    assert (np.percentile(np.abs(np.vstack(errors)), 95, axis=0) < list(limits.values())).all()


def beyond_voc(reach, points=150):
    v = np.linspace(0, reach * TRUTH["v_oc"], points)
    return v, np.maximum(KNOWN.current(v), 0)


UNTIDY = {
    "descending": (V[::-1], I[::-1]),
    "negative current": (V, -I),
    "leads swapped": (-V, -I),
    "a load's sweep": load_sweep(KNOWN, np.random.default_rng(0), 40),
    "nan": (V, np.where(np.arange(150) == 9, np.nan, I)),
    "overload": (V, np.where(np.arange(150) == 9, 9.9e37, I)),
    "padding": (np.r_[V, np.zeros(40)], np.r_[I, np.zeros(40)]),
    "spike at the peak": (V, np.where(np.arange(150) == 121, 1.2 * I, I)),
    "cut at 30 % of Isc": (V[I > 2.7], I[I > 2.7]),
    "0 A just beyond Voc": beyond_voc(1.015),
    "0 A far beyond Voc": beyond_voc(1.6, 3000),
    "sparse": (V[::-10], I[::-10]),
}


@pytest.mark.parametrize("case", UNTIDY)
def test_untidy_points_change_nothing(case):
    alone, among_others = key_parameters(*UNTIDY[case]), key_parameters_of([*UNTIDY.values()])
    assert among_others[list(UNTIDY).index(case)] == pytest.approx(alone, rel=1e-6)
    for name in MAIN:
        assert getattr(alone, name) == pytest.approx(TRUTH[name], rel=1.5e-3), name


@pytest.mark.parametrize("light", [(1, 1, 0.8), (1, 1, 0.2), (1, 0.6, 0.3)])
def test_the_peak_of_a_stepped_curve_is_the_global_one(light):
    known = shaded("module", light)
    found = key_parameters(*even_sweep(known, np.random.default_rng(0), 200, 2e-4))
    for name in MAIN:
        assert getattr(found, name) == pytest.approx(known.truth[name], rel=3e-3), name


@pytest.mark.parametrize(("glitch", "within"), [(1.0, 1e-6), (1.1, 0.02), (0.8, 0.02)])
def test_at_a_sharp_corner_the_highest_point_is_the_peak_unless_it_is_a_spike(glitch, within):
    v = np.linspace(0, 40, 201)
    i = np.interp(v, [0, 25, 26, 39.4, 40], [5, 4.9, 0.7, 0.68, 0])
    i[123] *= glitch
    found = key_parameters(v, i)
    assert (found.v_oc, found.p_mp) == pytest.approx((40, 25 * 4.9), rel=within)


def test_what_the_points_do_not_give_is_withheld():
    noise = np.random.default_rng(0).normal(size=(2, 100))
    for v, i in (([], []), (V, I[1:]), (V, 0 * I), noise, (V, V / 10)):
        assert key_parameters(v, i) == (None,) * 6
    assert key_parameters(V[:90], I[:90]) == (pytest.approx(TRUTH["i_sc"], rel=1e-3), *[None] * 5)
    assert key_parameters(V, np.minimum(I, 0.9 * I[0])).i_sc is None


anything = st.floats() | st.floats(-5, 45) | st.integers(-1, 9)


@settings(max_examples=60)
@given(st.lists(st.tuples(anything, anything), max_size=30), st.sampled_from([150, 17, 1]))
def test_any_points_give_finite_values_or_none(extra, stride):
    v, i = zip(*zip(V[::stride], I[::stride], strict=True), *extra, strict=True)
    for found in (key_parameters(v, i), *key_parameters_of([(v, i)])):
        assert all(value is None or 0 < value < np.inf for value in found)
