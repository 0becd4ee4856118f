import numpy as np
import pytest

from daq.simulation import flat_out
from processing.sweep.raw import Power
from simulators.weather import Weather, sun_and_cloud
from tests.sites import NOON, flat_site


def resting(state):
    return {"modules": {"m1": {"between_sweeps": state, "points": 30}}}


def run(bench, seconds):
    now = bench.clock.now()
    flat_out.run(bench.site, flat_out.scheduled(bench.site, now - 1, now + seconds - 1))
    return [record for record in bench.records if isinstance(record, Power)]


def test_a_fixed_voltage_is_held_and_its_power_and_energy_logged():
    with flat_site(**resting("28 V")) as bench:
        log = run(bench, 600)
        sink = bench.rig.sinks["load1"]
        assert sink.on
        watts = 28 * sink.source.current(28)
    assert not sink.on
    assert [entry.voltage for entry in log] == pytest.approx([28] * 9, rel=1e-3)
    assert [entry.power for entry in log] == pytest.approx([watts] * 9, rel=1e-3)
    assert [entry.time for entry in log[1:]] == pytest.approx(NOON + 60 * np.arange(1, 9), abs=0.5)
    assert [entry.energy for entry in log[1:]] == pytest.approx([watts / 60] * 8, rel=5e-3)


def test_tracking_collects_the_available_energy_under_broken_cloud():
    weather = sun_and_cloud(39.74, -105.18, 40, 180, NOON, 0.1)
    with flat_site(weather, start=NOON + 3600, **resting("mpp")) as bench:
        sink, design, taken, available = bench.rig.sinks["load1"], bench.rig.designs["m1"], [], []
        now = bench.clock.now()
        for time, work in flat_out.scheduled(bench.site, now, now + 1800):
            bench.clock.sleep(time - bench.clock.now())
            # Just before each step, where the set point is at its stalest.
            if sink.on and time % 30 == 0:
                taken.append(np.prod(sink.operating_point()))
                available.append(design.truth(*bench.rig.light())["p_mp"])
            work()
    assert max(available) > 2 * min(available)
    assert 0.995 < sum(taken) / sum(available) <= 1


def test_the_tracker_finds_the_peak_again_when_voc_falls_below_it():
    time = NOON + np.array([100.0, 101.0])
    weather = Weather.measured(time, np.array([1000.0, 300]), temp_module=np.array([-10.0, 75]))
    with flat_site(weather, **resting("mpp")) as bench:
        log = run(bench, 400)
        assert log[-1].power == pytest.approx(bench.rig.designs["m1"].truth(300, 75)["p_mp"], 2e-3)


def test_a_dark_slot_ends_the_rest():
    dusk = Weather.measured(NOON + np.array([0.0, 800.0]), np.array([300.0, 5.0]))
    with flat_site(dusk, **resting("mpp")) as bench:
        run(bench, 890)
        assert bench.rig.sinks["load1"].on
        run(bench, 30)
        assert not bench.rig.sinks["load1"].on


@pytest.mark.parametrize("limit", ["rating", "trip"])
def test_a_resting_module_that_outgrows_its_load_is_switched_off(limit):
    rising = Weather.measured(NOON + np.array([20.0, 200.0]), np.array([300.0, 1000.0]))
    changes = {"modules": {"m1": {"between_sweeps": "28 V", "nameplate": None}}}
    rating = {"load1": {"max_power": 150}} if limit == "rating" else {}
    with flat_site(rising, instruments=rating, **changes) as bench:
        bench.rig.sinks["load1"].max_power = 150 if limit == "trip" else 750
        log = run(bench, 300)
        assert not bench.rig.sinks["load1"].on
        assert not bench.site.stations["load1"].is_resting
    assert 0 < max(entry.power for entry in log) < 150
