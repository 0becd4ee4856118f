"""Untidy sweeps give the right values; faulty ones give the right flag."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.curve_models import even_sweep, shaded, single_diode
from processing.curve import FLAGS, Thresholds, clean_points, is_usable, model_curve

pytestmark = pytest.mark.filterwarnings("error")

KNOWN = single_diode("module")
TRUTH = KNOWN.truth
VOC, ISC = TRUTH["v_oc"], TRUTH["i_sc"]
V, I = even_sweep(KNOWN, np.random.default_rng(0), 120, 2e-4)  # noqa: E741
NOISE = np.random.default_rng(1).normal(size=120)
ORDER = np.random.default_rng(2).permutation(120)
WIDE = np.linspace(-0.55, 1.35, 200) * VOC
BUNCHED = VOC * (1 - np.exp(-np.linspace(0, 7, 200)))


def names(model):
    return [flag.name for flag in model.flags]


def put(x, places, value):
    changed = x.astype(object if value is None else float)
    changed[places] = value
    return changed


UNTIDY = {
    "shuffled": (V[ORDER], I[ORDER]),
    "negative current": (V, -I),
    "negative voltage": (-V, I),
    "leads swapped": (-V, -I),
    "up and down": (np.r_[V, V[::-1]], np.r_[I, (I + 0.002 * NOISE)[::-1]]),
    "repeats": (V.repeat(3), I.repeat(3)),
    "nan": (put(V, [3, 90], np.nan), put(I, [50], np.inf)),
    "none": (V.tolist(), put(I, [50], None).tolist()),
    "overload": (put(V, [7], 9.9e37), put(I, [0, 97], -9.9e37)),
    "markers": (put(V, [7], 9999), put(I, [20, 97], -9999)),
    "padding": (np.r_[V, np.zeros(80)], np.r_[I, np.zeros(80)]),
    "far beyond both axes": (WIDE, -KNOWN.current(WIDE)),
    "bypass diodes conduct": (np.r_[-1.8, -1.5, -1.2, V], np.r_[25, 13, 9.3, I]),
    "0 A beyond Voc": (1.2 * V, np.maximum(KNOWN.current(1.2 * V), 0)),
    "one set point beyond Voc": (V[::3] * 1.035, np.maximum(KNOWN.current(V[::3] * 1.035), 0)),
    "bunched at Voc": (BUNCHED, KNOWN.current(BUNCHED)),
    "quantised": (V.round(2), KNOWN.current(V).round(2)),
    "short gaps at both ends": (V[8:-1] + 0.15, KNOWN.current(V[8:-1] + 0.15)),
    "switching transient": (V, put(I, [0, 1], 0.992 * ISC)),
    "small glitch at the peak": (V, put(I, [97], I[97] * 1.008)),
}


@pytest.mark.parametrize("case", UNTIDY)
def test_untidy_points_change_nothing(case):
    model = model_curve(*UNTIDY[case])
    assert model.flags == ()
    for key in ("i_sc", "v_oc", "p_mp"):
        assert getattr(model, key) == pytest.approx(TRUTH[key], rel=6e-4), key


@pytest.mark.parametrize("place", [0, 40, 97, 112])
@pytest.mark.parametrize("factor", [0.01, 1.5])
def test_a_spike_is_left_out_and_reported(place, factor):
    model = model_curve(V, put(I, [place], I[place] * factor))
    assert [(flag.name, flag.value) for flag in model.flags] == [("spikes", 1)]
    for key in ("i_sc", "v_oc", "p_mp"):
        assert getattr(model, key) == pytest.approx(TRUTH[key], rel=5e-4), key


HOLE = (V < 0.7 * VOC) | (V > 0.9 * VOC)
FAULTY = [
    ("incomplete_isc", V[30:], I[30:]),
    ("incomplete_voc", V[:-6], I[:-6]),
    ("too_few_points", V[::17], I[::17]),
    ("too_few_points", V[:5], I[:5]),
    ("too_few_points", V[HOLE], I[HOLE]),
    ("noisy", V, I + 0.02 * ISC * NOISE),
    ("noisy", V, put(I, slice(5, 90, 8), 0.0)),
    ("noisy", np.r_[V, V[::-1] + 0.1], np.r_[I, 1.05 * I[::-1]]),
    ("not_monotonic", V, I * (1 + 0.1 * V / VOC)),
    ("not_monotonic", V, I * (1 - 0.06 * np.exp(-(((V - 15) / 4) ** 2)))),
    ("saturated", V, np.minimum(I, 0.9 * ISC)),
    ("saturated", V, np.minimum(I, 0.995 * ISC).round(3)),
    ("saturated", V, np.minimum(I, 0.8 * ISC) + 0.003 * NOISE),
    ("saturated", np.minimum(V, 0.93 * VOC), I),
    ("poor_fit", V, shaded("module", (1, 1, 0.5)).current(V)),
    ("no_curve", [], []),
    ("no_curve", V, I[:-1]),
    ("no_curve", V, 0 * I),
    ("no_curve", V, I - 1.01 * ISC),  # in the dark
    ("no_curve", V, V / 10),  # a resistor
    ("no_curve", VOC + 1e-3 * NOISE, 1e-3 * NOISE[ORDER]),  # left at open circuit
]


@pytest.mark.parametrize(("flag", "v", "i"), FAULTY, ids=[case[0] for case in FAULTY])
def test_a_fault_is_named_and_excludes_the_sweep(flag, v, i):
    flags = names(model_curve(v, i))
    assert flag in flags
    assert not is_usable(flags)


def test_what_the_points_do_not_reach_is_withheld():
    before_knee, after_knee = model_curve(V[:70], I[:70]), model_curve(V[102:], I[102:])
    assert before_knee.i_sc == pytest.approx(ISC, rel=1e-3)
    assert (before_knee.v_oc, before_knee.p_mp, before_knee.ff, before_knee.rmse) == (None,) * 4
    assert after_knee.v_oc == pytest.approx(VOC, rel=1e-3)
    assert (after_knee.i_sc, after_knee.p_mp, after_knee.ff) == (None,) * 3


@pytest.mark.parametrize(
    ("flag", "limit", "v", "i"),
    [
        ("incomplete_isc", {"max_isc_gap": 0.02}, V[6:], I[6:]),
        ("incomplete_voc", {"max_voc_gap": 0.02}, V[:-1], I[:-1]),
        ("too_few_points", {"min_points": 150}, V, I),
        ("too_few_points", {"max_peak_gap": 0.005}, V, I),
        ("noisy", {"max_noise": 1e-4}, V, I),
        ("uncertain", {"max_uncertainty": 1e-5}, V, I),
        ("not_monotonic", {"max_current_rise": 0.005}, V, I * (1 + 0.03 * V / VOC)),
        ("steps", {"min_step": 0.01}, V, shaded("module", (1, 0.975, 0.975)).current(V)),
        ("poor_fit", {"max_fit_error": 0.001}, V, shaded("module", (1, 0.975, 0.975)).current(V)),
    ],
)
def test_each_threshold_moves_its_flag(flag, limit, v, i):
    assert names(model_curve(v, i)) == []
    assert names(model_curve(v, i, thresholds=Thresholds(**limit))) == [flag]


def test_pure_noise_is_never_usable():
    rng = np.random.default_rng(3)
    for points in (6, 12, 30, 200):
        for offset in (0, 1, 10):
            for v in (np.linspace(0, 40, points), rng.normal(size=points), rng.random(points)):
                assert not is_usable(names(model_curve(v, rng.normal(offset, size=points))))


def test_points_for_plots_are_sorted_readings_with_generation_positive():
    v, i = clean_points(put(V, [119], np.nan)[::-1], -put(I, [0], 9.9e37)[::-1])
    assert (v.tolist(), i.tolist()) == (V[1:-1].tolist(), I[1:-1].tolist())


anything = st.floats() | st.floats(-5, 45) | st.integers(-1, 9)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(anything, anything), max_size=30),
    st.sampled_from([120, 17, 5, 1]),
    st.sampled_from(["default", "plain"]),
)
def test_any_points_give_finite_values_or_an_excluding_flag(extra, stride, method):
    v, i = zip(*zip(V[::stride], I[::stride], strict=True), *extra, strict=True)
    model = model_curve(v, i, method=method)
    json.dumps(asdict(model), allow_nan=False)
    assert set(names(model)) <= set(FLAGS)
    if None in (model.ff, model.rmse):
        assert not is_usable(names(model))
