"""A whole site on loads with a real one's habits: what is stored, and what is remembered."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.site_measuring import LOADS
from daq.simulation import flat_out, scenes
from processing.sweep.raw import Power
from processing.sweep.result import derive
from simulators.modules import Design, Module
from simulators.weather import Weather
from storage.store.records import Event
from tests.sites import (
    NOON,
    flags,
    flat_site,
    hardware,
    module,
    rows,
    settings,
    started,
    stop,
    sweeps,
    until,
    write_site,
)

PARAMETERS = ("i_sc", "v_oc", "p_mp")
FEW = {"modules": {"m1": {"points": 30}}}


def assert_true(model, truth, within=1e-3):
    assert [getattr(model, x) for x in PARAMETERS] == pytest.approx(
        [truth[x] for x in PARAMETERS], rel=within
    )


def measured(bench):
    return [x for x in bench.records if isinstance(x, Event) and x.subject == "response:load1"]


@pytest.mark.parametrize("load", LOADS)
def test_clear_15_march_is_within_two_tenths_when_the_light_changes_fastest(data, load):
    scene = scenes.from_weather_file(data / "nrel-srrl-1min" / "nrel_data.csv", "UTC", 8)
    weather, day = scene.weather, 1_552_633_200  # 2019-03-15 in Denver
    bright = weather.time[(weather.poa_global > 405) & (np.abs(weather.time - day - 43_200) < 4e4)]
    with flat_site(weather, start=bright[0] - 60) as bench:
        bench.rig.give_habits(**LOADS[load])
        for time in (bright[0], bright[-1] - 60):
            bench.clock.sleep(time - 60 - bench.clock.now())
            sweep, result, *_ = measurement = bench.slot()
            middle = sweep.time + sweep.duration / 2
            light = (weather.at(name, middle) for name in ("poa_global", "temp_module"))
            assert_true(result.model, bench.rig.designs["m1"].truth(*light), 2e-3)
            assert flags(measurement) == set()


@pytest.mark.parametrize(("points", "fewest", "most"), [(None, 20, 30), (90, 90, 90)])
def test_a_slow_load_takes_fewer_points_unless_told(points, fewest, most):
    with flat_site(modules={"m1": {"points": points}}) as bench:
        bench.rig.give_habits(refresh=0.3)
        sweep = bench.slot().sweep
    assert fewest <= len(sweep.points.v) <= most
    assert (sweep.duration < 20) == (points is None)


@pytest.mark.parametrize("driver", ["bk8600", "siglent-sdl1000x"])
def test_each_voc_behind_a_relay_is_its_own_modules(driver):
    relays = {"driver": "modbus-relays", "address": "tcp://127.0.0.1:5021"}
    sheets = {"m1": {"v_oc": 38.0}, "m2": {"v_oc": 22.0}}
    modules = {
        name: module(switch="relays", relay=number, points=20, nameplate=sheet)
        for number, (name, sheet) in enumerate(sheets.items())
    }
    with flat_site(
        instruments={"relays": relays, "load1": {"driver": driver}}, modules=modules
    ) as bench:
        bench.rig.give_habits(refresh=0.19, stagger=0.5)
        for name in ("m1", "m2", "m1", "m2"):
            bench.clock.sleep(0.05)
            measurement = bench.slot(name)
            assert measurement.sweep.points.v[0] == pytest.approx(sheets[name]["v_oc"], rel=1e-3)
            assert flags(measurement) == set()
    assert bench.rig.contacts.violations == []


@pytest.mark.parametrize(
    "calibration", [[], [{"from": "2026-01-01", "offset": -0.03}]], ids=["measured", "calibrated"]
)
def test_the_zero_is_taken_off_once_and_stays_in_the_raw_points(calibration):
    changes = {"modules": {"m1": {"points": 30, "between_sweeps": "28 V"}}}
    load = {"load1": {"current_calibration": calibration}}
    with flat_site(Weather.steady(300), instruments=load, **changes) as bench:
        bench.rig.give_habits(zero=0.03)
        sweep, result, *_ = bench.slot()
        bench.clock.sleep(10)
        bench.site.stations["load1"].track()
        amps = bench.rig.sinks["load1"].source.current(28)
    assert_true(result.model, bench.rig.designs["m1"].truth(300))
    assert sweep.points.i[0] == pytest.approx(0.03, abs=1e-3)
    (power,) = (each for each in bench.records if isinstance(each, Power))
    assert (power.current, power.raw_current) == pytest.approx((amps, amps + 0.03), rel=1e-3)
    assert power.power == pytest.approx(28 * amps, rel=1e-3)


def test_a_zero_that_changes_is_followed_at_once():
    with flat_site(Weather.steady(300), **FEW) as bench:
        bench.slot()
        bench.rig.give_habits(zero=-0.02)
        assert_true(bench.slot().result.model, bench.rig.designs["m1"].truth(300))


def test_lead_resistance_gives_back_the_modules_own_curve_from_its_date():
    behind_leads = Module(lambda: (1000.0, 25.0), replace(Design(), R_s=Design().R_s + 0.15))
    with flat_site(sources={"m1": behind_leads}, **FEW) as bench:
        sweep, uncorrected, *_ = bench.slot()
    entries = [{"from": "2026-01-01", "ohm": 0.15}, {"from": "2026-04-02", "ohm": 0.5}]
    for leads in (0.15, entries):
        result = derive(sweep, settings(modules={"m1": {"lead_resistance": leads}}))
        assert_true(result.model, Design().truth())
        assert result.lead_resistance == 0.15
    later = derive(sweep, settings(modules={"m1": {"lead_resistance": entries[1:]}}))
    assert later.model.p_mp == uncorrected.model.p_mp < 0.97 * Design().truth()["p_mp"]


ALONE = {
    "instruments": {"refcell": None},
    "sensors": None,
    "modules": {"m1": {"poa": None, "temperature": None, "wind": None, "points": 30}},
}


@pytest.mark.parametrize("direction", ["down", "up"])
@pytest.mark.parametrize(("change", "drifted"), [(0, False), (5, False), (12, True), (-12, True)])
def test_a_load_alone_judges_drift_by_one_point_measured_again(direction, change, drifted):
    time, poa = NOON + np.array([61.0, 63.0]), np.array([800.0, 800 + change])
    changes = ALONE | {"modules": {"m1": ALONE["modules"]["m1"] | {"direction": direction}}}
    sky = Weather.measured(time, poa, temp_module=np.full(2, 25.0))
    with flat_site(sky, checked=True, **changes) as bench:
        measurement = bench.slot()
    model, weather = measurement.result.model, measurement.result.weather
    assert flags(measurement) == ({"irradiance_drift"} if drifted else set())
    assert (weather.poa_global, model.p_mp_corrected) == (None, None)
    assert len(measurement.sweep.points.v) == 30
    if drifted:
        assert model.flags[0].value == pytest.approx(12, abs=1)


def test_a_load_alone_finds_night_by_the_modules_voltage():
    with flat_site(Weather.steady(0), **ALONE) as bench:
        assert bench.slot().outcome == "dark"
        assert b"INP ON" not in bench.rig.device_of("load1").heard


def test_the_response_is_measured_again_daily_in_better_light_and_when_it_proves_wrong():
    time = NOON + np.array([1000.0, 1001.0])
    with flat_site(Weather.measured(time, np.array([150.0, 900])), **FEW) as bench:

        def count_after(seconds):
            bench.clock.sleep(seconds)
            flat_out.sweep_at(bench.site, "m1", bench.clock.now(), 900)[1]()
            return len(measured(bench))

        assert [count_after(x) for x in (0, 100, 5000, 900, 86_400, 900)] == [1, 1, 2, 2, 3, 3]
        bench.rig.give_habits(loop=0.3)
        assert "unsettled" in flags(bench.slot())
        assert "unsettled" not in flags(bench.slot())
    assert json.loads(measured(bench)[-1].detail)["response"]["loop"] == pytest.approx(0.3, rel=0.2)


@pytest.mark.parametrize("same_unit", [True, False])
def test_a_remembered_response_serves_the_same_unit_only(same_unit):
    with flat_site(**FEW) as first:
        first.slot()
    with flat_site(
        instruments={"load1": {"identity": None if same_unit else "X7"}}, **FEW
    ) as bench:
        bench.site.recall(first.site.responses)
        assert flags(bench.slot()) == set()
    assert len(measured(bench)) == (0 if same_unit else 1)


def test_check_commissions_a_site_and_leaves_it_safe(tmp_path, ivdaq):
    relays = {"driver": "modbus-relays", "address": str(tmp_path / "relays")}
    modules = {
        "m1": {"switch": "relays", "relay": 0},
        "m2": module(switch="relays", relay=1, poa=None, nameplate={"v_oc": 22.0, "gamma": None}),
    }
    config = write_site(
        tmp_path, schedule={"sweep_every": "5 min"}, instruments={"relays": relays}, modules=modules
    )
    with hardware(config) as rig:
        rig.give_habits(refresh=0.1, zero=0.03)
        shown = ivdaq("check", "--config", config).stdout
        assert (rig.sinks["load1"].on, rig.contacts.closed) == (False, set())
    assert rig.contacts.violations == []
    refresh, zero = re.search(r"^load1 +(\d+) ms .* ([\d.]+) mA", shown, re.MULTILINE).groups()
    assert (float(refresh), float(zero)) == pytest.approx((100, 30), rel=0.3)
    v_oc = dict(re.findall(r"^(m\d) +load1 +([\d.]+)", shown, re.MULTILINE))
    assert [float(v_oc["m1"]), float(v_oc["m2"])] == pytest.approx([36.8, 22.0], rel=2e-3)
    assert "m2 needs `poa`, `nameplate.gamma`" in shown
    assert "m1 needs" not in shown


def test_run_against_simulate_gives_the_truth_and_a_later_command_takes_no_steps(tmp_path, ivdaq):
    config = write_site(tmp_path, schedule={"sweep_every": "5 s"}, modules={"m1": {"points": 24}})
    habits = ("--refresh", "100", "--stagger", "0.5", "--loop", "30", "--zero", "30")
    with started("simulate", config, *habits) as simulator:
        until(lambda: "Ready" in simulator.log.read_text())
        with started("run", config) as daemon:
            (sweep, *_) = sweeps(config, 1)
            stop(daemon)
        ivdaq("sweep", "--config", config)
    truth = Design().sized(8.49, 36.8).truth(sweep["poa_global"], sweep["temp_module"])
    assert sweep["flags"] == "[]"
    assert [sweep[x] for x in PARAMETERS] == pytest.approx([truth[x] for x in PARAMETERS], rel=2e-3)
    assert len(rows(tmp_path / "site.db", "SELECT * FROM event WHERE state = 'measured'")) == 1
