import numpy as np
import pytest

from daq.simulation import flat_out
from processing.sweep.raw import Power
from simulators.modules import Curve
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


def share_of_peak(bench):
    sink = bench.rig.sinks["load1"]
    return (
        np.prod(sink.operating_point()) / bench.rig.designs["m1"].truth(*bench.rig.light())["p_mp"]
    )


def minded(bench, steps):
    station = bench.site.stations["load1"]
    for _ in range(steps):
        bench.clock.sleep(10)
        station.track()
        station.recover()


@pytest.mark.parametrize(
    "habits", [{"refresh": 0.3, "stagger": 0.5}, {"refresh": 0.0, "reading_time": 0.1, "loop": 0.2}]
)
def test_the_tracker_follows_a_warming_module_on_an_imperfect_load(habits):
    time = NOON + np.array([150.0, 160.0])
    weather = Weather.measured(time, np.full(2, 900.0), temp_module=np.array([25.0, 45]))
    with flat_site(weather, **resting("mpp")) as bench:
        bench.rig.give_habits(**habits)
        bench.slot()
        minded(bench, 16)
        assert bench.clock.now() > time[1] + 60
        assert share_of_peak(bench) > 0.999


@pytest.mark.parametrize("left", [0.0, 0.3, 0.7], ids="{} of the voltage".format)
def test_the_tracker_is_back_at_the_peak_after_a_connector_opens(left):
    """The load's input may keep some charge while the module is away."""
    with flat_site(**resting("mpp")) as bench:
        bench.slot()
        sink = bench.rig.sinks["load1"]
        module, charge = sink.source, np.array([0.0, left * sink.set_point])
        sink.source = Curve(charge, np.array([1e-6, 0.0])) if left else None
        minded(bench, 2)
        sink.source = module
        minded(bench, 1)
        assert share_of_peak(bench) > 0.998


@pytest.mark.parametrize("state", ["mpp", "28 V"])
@pytest.mark.parametrize("for_long", [False, True])
def test_resting_resumes_after_the_load_is_power_cycled(state, for_long):
    with flat_site(instruments={"load1": {"timeout": "0.05 s"}}, **resting(state)) as bench:
        bench.slot()
        load, before = bench.rig.instruments["load1"], share_of_peak(bench)
        load.power_cycle()
        load.faults.dead = for_long
        minded(bench, 5 * for_long)
        load.faults.dead = False
        minded(bench, 3)
        assert share_of_peak(bench) == pytest.approx(before, abs=2e-3)


def test_an_input_that_keeps_going_off_is_left_off_until_the_next_sweep():
    with flat_site(**resting("mpp")) as bench:
        bench.slot()
        load, restarts = bench.rig.instruments["load1"], 0
        for _ in range(6):
            load.power_cycle()
            minded(bench, 2)
            restarts += load.sink.on
        assert restarts == 3
        bench.slot()
        assert load.sink.on


def test_nothing_resumes_once_the_load_has_been_made_safe():
    with flat_site(**resting("mpp")) as bench:
        bench.slot()
        bench.rig.instruments["load1"].power_cycle()
        minded(bench, 1)
        bench.site.make_safe()
        minded(bench, 3)
        assert not bench.rig.sinks["load1"].on


def test_tracking_begins_with_the_light_and_does_not_wait_for_a_slot():
    dawn = Weather.measured(NOON + np.array([100.0, 200.0]), np.array([5.0, 60.0]))
    with flat_site(dawn, **resting("mpp")) as bench:
        run(bench, 110)
        assert not bench.rig.sinks["load1"].on
        run(bench, 150)
        assert share_of_peak(bench) > 0.998
