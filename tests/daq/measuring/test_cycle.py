import time

import numpy as np
import pytest

from daq.measuring.records import Measurement
from simulators.weather import Weather
from storage.store.records import Event, Slot
from tests.sites import NOON, document, flags, flat_site, until

SWEEP_BEGINS = NOON + 60.1


def sky(*points):
    """POA through (seconds after the first sweep begins, W/m²), at 40 °C."""
    seconds, poa = np.array(points, dtype=float).T
    return Weather.measured(SWEEP_BEGINS + seconds, poa, temp_module=np.full_like(poa, 40.0))


def test_a_sweep_carries_its_weather_matches_the_truth_and_leaves_the_load_off():
    with flat_site(Weather.steady(800, 45), modules={"m1": {"points": 100}}) as bench:
        sweep, result, _, slot = measurement = bench.slot()
        assert not bench.rig.sinks["load1"].on
        truth = bench.rig.designs["m1"].truth(800, 45)
    assert (slot.outcome, flags(measurement), len(sweep.points.v)) == ("swept", set(), 100)
    weather = result.weather
    assert (weather.poa_before, weather.poa_after, weather.poa_global) == (800, 800, 800)
    assert (weather.temp_module, weather.temp_sensor, weather.wind_speed) == (45, "back1", 2.5)
    for name, value in truth.items():
        assert getattr(result.model, name) == pytest.approx(value, rel=1e-3)
    before, *during, after = (sample.offset for sample in sweep.readings["poa_global"]["poa"])
    assert before <= 0 < min(during) < max(during) <= sweep.duration <= after
    assert 0 < sweep.points.offsets[0] < sweep.points.offsets[-1] < sweep.duration


@pytest.mark.parametrize(
    ("weather", "limit", "drifted"),
    [
        (sky((1, 800.1), (2, 808.1)), 8, True),
        (sky((1, 800.1), (2, 808.0)), 8, False),
        (sky((1, 800), (2, 780), (3, 780), (4, 800)), 8, True),
        (sky((1, 800), (2, 815)), 20, False),
    ],
    ids=["at the limit", "just under", "only in mid-sweep", "configured"],
)
def test_drift_is_the_span_of_the_readings_before_during_and_after(weather, limit, drifted):
    with flat_site(weather, checked=True, quality={"max_irradiance_drift": limit}) as bench:
        assert ("irradiance_drift" in flags(bench.slot())) == drifted


def test_the_dated_calibration_is_applied_and_named_and_the_raw_reading_kept():
    entries = [
        {"from": "2025-01-01", "gain": 2.0},
        {"from": "2026-03-01", "gain": 1.02, "offset": -1.5},
        {"from": "2027-01-01", "gain": 3.0},
    ]
    with flat_site(Weather.steady(800), sensors={"poa": {"calibration": entries}}) as bench:
        sweep, result, *_ = bench.slot()
    assert result.weather.poa_global == pytest.approx(814.5)
    assert result.calibrations == {"poa": "2026-03-01"}
    assert {sample.raw for sample in sweep.readings["poa_global"]["poa"]} == {800}


@pytest.mark.parametrize(("gain", "outcome"), [(1.0, "dark"), (1.5, "swept")])
def test_a_slot_is_dark_by_the_calibrated_poa(gain, outcome):
    calibration = [{"from": "2026-01-01", "gain": gain}]
    with flat_site(Weather.steady(15), sensors={"poa": {"calibration": calibration}}) as bench:
        record = bench.slot()
        assert (b"INP ON" in bench.rig.device_of("load1").heard) == (outcome == "swept")
    assert getattr(record, "slot", record).outcome == outcome


def test_failed_sensors_give_nulls_and_the_sweep_is_still_taken():
    with flat_site(instruments={"refcell": {"timeout": "0.5 s"}}) as bench:
        bench.slot()
        bench.rig.device_of("refcell").faults.dead = True
        blind = bench.slot()
        bench.rig.device_of("refcell").faults.dead = False
        # It is revived in the background, in real time.
        until(lambda: not flags(bench.slot()))
        again = bench.slot()
    assert flags(blind) == {"sensor_fault"}
    assert set(vars(blind.result.weather).values()) == {None}, "no stale reading, and no zero"
    assert blind.result.model.p_mp == pytest.approx(again.result.model.p_mp, rel=1e-3)
    assert flags(again) == set()
    states = [r.state for r in bench.records if isinstance(r, Event) and r.subject == "refcell"]
    assert states == ["up", "down", "up"]


def test_a_poa_sensor_that_fails_in_mid_sweep_gives_no_poa():
    with flat_site(checked=True, instruments={"refcell": {"timeout": "0.5 s"}}) as bench:
        device = bench.rig.device_of("refcell")
        load = bench.rig.instruments["load1"]
        load.handlers["STAT:QUES:COND?"] = lambda _: setattr(device.faults, "dead", True) or "0"
        measurement = bench.slot()
    weather = measurement.result.weather
    assert (weather.poa_before, weather.poa_after, weather.poa_global) == (1000, None, None)
    assert "sensor_fault" in flags(measurement)


def test_with_no_poa_a_module_without_voltage_is_dark_and_in_sunshine_it_is_missed():
    with flat_site(instruments={"refcell": {"timeout": "0.5 s"}}) as bench:
        bench.rig.sinks["load1"].source = None
        assert bench.slot().outcome == "missed"
        bench.rig.device_of("refcell").faults.dead = True
        assert bench.slot().outcome == "dark"


TWO_THERMOMETERS = {
    "instruments": {"spare": document()["instruments"]["refcell"] | {"unit": 2}},
    "sensors": {"back2": {"instrument": "spare", "channel": "external_temperature"}},
    "modules": {"m1": {"temperature": ["back2", "back1"]}},
}


@pytest.mark.parametrize(
    ("reads", "served", "flagged"),
    [
        (260, ("back2", 26), set()),
        (350, ("back2", 35), {"temperature_mismatch"}),
        (1200, ("back1", 25), {"sensor_fallback"}),
        (0, ("back1", 25), {"sensor_fallback"}),
    ],
    ids=["healthy", "come loose", "out of range", "not fitted"],
)
def test_the_first_healthy_temperature_sensor_serves(reads, served, flagged):
    with flat_site(**TWO_THERMOMETERS) as bench:
        bench.rig.instruments["spare"].fixed[8] = reads
        measurement = bench.slot()
    weather = measurement.result.weather
    assert ((weather.temp_sensor, weather.temp_module), flags(measurement)) == (served, flagged)


def test_a_reading_outside_the_configured_range_is_kept_raw_but_not_used():
    with flat_site(sensors={"wind": {"range": [0, 2]}}) as bench:
        sweep, result, *_ = measurement = bench.slot()
    assert (result.weather.wind_speed, flags(measurement)) == (None, {"sensor_fault"})
    assert sweep.readings["wind_speed"]["wind"][0].raw == 2.5


@pytest.mark.parametrize(("poa", "stuck"), [(800, {"poa", "back1"}), (0, {"back1"})])
def test_a_stuck_sensor_is_a_fault_until_it_moves_but_night_is_not(poa, stuck):
    with flat_site(Weather.steady(poa)) as bench:
        for _ in range(7 * 6):
            bench.clock.sleep(600)
            readings = bench.site.sensors.readings()
        assert {r.sensor for r in readings if r.value is None and "stuck" in r.fault} == stuck
        bench.rig.instruments["refcell"].fixed |= {0: 7990, 8: 251}
        assert [r.value for r in bench.site.sensors.readings()] == [799, 25.1, 2.5]


def test_a_dead_thermometer_that_jitters_is_stuck_after_a_day():
    with flat_site() as bench:
        faults = []
        for hour in range(26):
            bench.clock.sleep(3600)
            bench.rig.instruments["refcell"].fixed[8] = -270 + hour % 3
            faults.append(bench.site.sensors.readings()[1].fault)
    assert faults[:24] == [None] * 24
    assert faults[25] == "stuck for over 1 d"


@pytest.mark.parametrize("fault", ["silent", "garbled"])
def test_a_load_that_fails_in_mid_sweep_gives_a_missed_slot_and_is_switched_off(fault):
    with flat_site(instruments={"load1": {"timeout": "0.3 s"}}) as bench:
        bench.rig.device_of("load1").faults.once(fault, b"MEAS:CURR?", after=40)
        missed = bench.slot()
        assert not bench.rig.sinks["load1"].on
        assert isinstance(bench.slot(), Measurement)
    assert missed.outcome == "missed"
    assert missed.cause.startswith("load1: ")
    assert "MEAS:CURR?" in missed.cause


def test_a_load_that_goes_deaf_while_on_is_switched_off_when_it_returns():
    with flat_site(instruments={"load1": {"timeout": "0.3 s"}}) as bench:
        load, station = bench.rig.instruments["load1"], bench.site.stations["load1"]
        measure = load.handlers["MEAS:CURR?"]
        load.handlers["MEAS:CURR?"] = lambda _: setattr(load.faults, "dead", load.sink.on) or "1"
        assert bench.slot().outcome == "missed"
        assert load.sink.on
        assert station.is_adrift
        load.faults.dead, load.handlers["MEAS:CURR?"] = False, measure
        bench.clock.sleep(10)
        station.recover()
        assert not load.sink.on


def test_a_load_that_hears_but_no_longer_answers_is_switched_off_blind():
    with flat_site(instruments={"load1": {"timeout": "0.3 s"}}) as bench:
        load = bench.rig.instruments["load1"]
        load.handlers["STAT:QUES:COND?"] = lambda _: load.faults.at_random(1.0, ("silent",))
        assert bench.slot().outcome == "missed"
        assert not load.sink.on


def test_a_nameplate_over_the_loads_rating_is_refused_before_the_input_closes():
    with flat_site(instruments={"load1": {"max_power": 150}}) as bench:
        missed = bench.slot()
        assert b"INP ON" not in bench.rig.device_of("load1").heard
    assert isinstance(missed, Slot)
    assert missed.cause == "the nameplate's 235 W exceeds the load's rating of 150 W"


def test_a_failure_in_modelling_loses_no_sweep(monkeypatch):
    monkeypatch.setattr("processing.sweep.result.model_curves", lambda *_, **__: 1 / 0)
    with flat_site(modules={"m1": {"points": 100}}) as bench:
        measurement = bench.slot()
    assert (flags(measurement), measurement.result.model.p_mp) == ({"model_failed"}, None)
    assert len(measurement.sweep.points.v) == 100


@pytest.mark.parametrize(("corrected", "within"), [(False, False), (True, True)])
def test_correcting_each_point_undoes_drifting_light(corrected, within):
    changes = {"modules": {"m1": {"correct_drift": corrected, "poa_every": "0.2 s"}}}
    with flat_site(sky((-10, 700), (20, 900)), **changes) as bench:
        _, result, *_ = bench.slot()
        truth = bench.rig.designs["m1"].truth(result.weather.poa_global, 40)
    errors = [
        abs(getattr(result.model, name) / truth[name] - 1) for name in ("i_sc", "v_oc", "p_mp")
    ]
    assert (max(errors) < 1e-3) == within


def test_a_sensor_rejoins_behind_one_that_stays_dead():
    slow = {"timeout": "0.4 s"}
    changes = TWO_THERMOMETERS | {
        "instruments": {"refcell": slow, "spare": TWO_THERMOMETERS["instruments"]["spare"] | slow}
    }
    with flat_site(**changes) as bench:

        def good():
            bench.clock.sleep(60)
            time.sleep(0.5)
            return {each.sensor for each in bench.site.sensors.readings() if each.value}

        bench.rig.instruments["refcell"].silent = bench.rig.instruments["spare"].silent = True
        assert good() == set()
        bench.rig.instruments["spare"].silent = False
        assert until(good, 20) == {"back2"}
