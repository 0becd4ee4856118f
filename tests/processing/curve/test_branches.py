import numpy as np
import pytest
from pvlib import pvsystem

from processing.curve import is_usable
from processing.curve.branches import split
from processing.sweep.raw import Points, Sweep
from processing.sweep.result import derive
from simulators.modules import Design, shaded

V = np.linspace(0, 36.78, 80)
REVERSE = pvsystem.i_from_v(V, *Design().diode(1000, 25))
PEAK = Design().truth()["p_mp"]


def result_of(v, i):
    return derive(Sweep("site", "m", None, Points.of(v, i)))


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1)])
@pytest.mark.parametrize("reverse_first", [True, False])
@pytest.mark.parametrize("left_out", [0, 1])
def test_the_branches_are_told_apart_in_any_order_and_sign(signs, reverse_first, left_out):
    ways = [np.array([V, REVERSE])[:, ::-1], np.array([V, 0.9 * REVERSE])]
    first, second = ways if reverse_first else ways[::-1]
    v, i = np.hstack([first, second[:, left_out:]]) * np.array(signs)[:, None]
    result = result_of(v, i)
    assert result.model.flags == ()
    assert result.model.p_mp == pytest.approx(PEAK, rel=2e-4)
    assert result.branches.hysteresis_index == pytest.approx(0.1, abs=2e-4)


def test_an_s_shaped_forward_branch_is_a_result_but_shade_in_both_is_not():
    s_shape = REVERSE * (0.3 + 0.7 / (1 + np.exp((V - 15) / 2.5)))
    result = result_of(np.r_[V[::-1], V], np.r_[REVERSE[::-1], s_shape])
    assert [flag.name for flag in result.model.flags] == ["hysteresis"]
    assert result.branches.forward.p_mp == pytest.approx(np.max(V * s_shape), rel=2e-3)
    module = shaded(lambda: (1000, 25), [1, 1, 0.5])
    stepped = np.array([module.current(x) for x in 0.99 * V]).clip(0)
    flags = result_of(np.r_[V[::-1], V], np.r_[stepped[::-1], 0.9 * stepped]).model.flags
    assert "steps" in [flag.name for flag in flags]
    assert not is_usable(flag.name for flag in flags)


@pytest.mark.parametrize(
    "order",
    [
        np.arange(80),
        np.r_[79, 0:79],  # upwards, after a reading of Voc
        np.r_[79:0:-1, 70, 68, 66, 64],  # with more points round the peak
        np.r_[79:0:-12, 0:80],  # a capacitor's points on its way down
        np.r_[0:80, 0:80],
        *(np.random.default_rng(seed).permutation(80) for seed in range(3)),
    ],
)
def test_an_ordinary_curve_has_no_branches(order):
    assert split(V[order], REVERSE[order]) is None
