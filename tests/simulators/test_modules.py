import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import pvsystem

from simulators.modules import Curve, Design, Module, shaded


@given(st.floats(0, 1400), st.floats(-40, 90), st.floats(0, 1.1), st.sampled_from([0.6, 37, 1000]))
def test_a_module_gives_pvlibs_current_and_voc(poa, temperature, fraction, v_oc):
    design, voltage = Design().sized(v_oc=v_oc), fraction * v_oc
    expected = pvsystem.i_from_v(voltage, *design.diode(poa, temperature))
    module = Module(lambda: (poa, temperature), design)
    assert module.current(voltage) == pytest.approx(expected, abs=1e-9)
    open_circuit = pvsystem.v_from_i(0.0, *design.diode(poa, temperature)) if poa else 0.0
    assert module.v_oc() == pytest.approx(open_circuit, abs=1e-8)


def test_a_design_is_sized_to_a_nameplate():
    truth = Design().sized(i_sc=13.2, v_oc=50.4).truth()
    assert (truth["i_sc"], truth["v_oc"]) == pytest.approx((13.2, 50.4))


def test_a_shaded_substring_is_bypassed_until_the_current_falls_to_its_own():
    module, whole = shaded(lambda: (1000, 25), (1, 1, 0.5)), Design().truth()
    assert module.current(5) == pytest.approx(whole["i_sc"], rel=0.01)
    assert module.current(28) == pytest.approx(whole["i_sc"] / 2, rel=0.02)


def test_a_measured_curve_may_come_in_any_order_and_sign():
    curve = Curve.through(np.array([31.0, 0, np.nan, 29, 20]), np.array([1.0, -8, 0, -1, -7]))
    assert (curve.current(10), curve.v_oc()) == (7.5, 30)
