import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.modules import Design, Module, shaded
from tests.sites import flags, flat_site


def sweep_of(source):
    changes = {"modules": {"m1": {"points": 30, "nameplate": None}}}
    with flat_site(sources={"m1": source}, **changes) as bench:
        sink = bench.rig.sinks["load1"]
        sink.noise, sink.volt_step = 0, 1e-4
        return bench.slot()


@given(st.floats(100, 1200), st.floats(-10, 70), st.floats(0.1, 1.5), st.floats(60, 3000))
def test_thirty_points_give_pmp_within_a_twentieth_of_a_percent(poa, temperature, series, shunt):
    design = Design(R_s=series, R_sh_ref=shunt)
    found = sweep_of(Module(lambda: (poa, temperature), design)).result.model.p_mp
    assert found == pytest.approx(design.truth(poa, temperature)["p_mp"], rel=5e-4)


def test_a_healthy_module_gets_just_the_points_asked_for():
    assert len(sweep_of(Module(lambda: (900, 45))).sweep.points.v) == 30


@pytest.mark.parametrize(
    "shares",
    [
        (1, 1, 0.8),
        (1, 1, 0.62),
        (1, 1, 0.55),
        (1, 1, 0.2),
        (1, 0.2, 0.2),
        (1, 0.6, 0.3),
        (1, 0.45, 0.1),
    ],
)
def test_thirty_points_find_the_global_peak_of_a_stepped_curve(shares):
    source = shaded(lambda: (1000, 25), shares)
    v = np.linspace(0, 37, 5000)
    power = v * [source.current(each) for each in v]
    measurement = sweep_of(source)
    assert "steps" in flags(measurement)
    assert measurement.result.model.p_mp == pytest.approx(power.max(), rel=3e-3)
    assert measurement.result.model.v_mp == pytest.approx(v[power.argmax()], abs=0.6)
