"""Hysteretic cells and bifacial modules, through the real drivers."""

import numpy as np
import pytest
from pvlib import pvsystem

from drivers.validation import check_drivers
from processing.curve import is_usable
from processing.sweep.raw import Power
from processing.sweep.result import derive
from simulators.modules import Design, Remembering, rear_view
from simulators.weather import Weather
from tests.sites import document, flags, flat_site, settings

CELL = Design().sized(0.0035, 1.15)
SHEET = {"i_sc": 0.0035, "v_oc": 1.15, "p_mp": 0.003}


def cell(weather=None, **keys):
    module = {"nameplate": SHEET, "cells_in_series": 1, "direction": "both", "points": 60} | keys
    return flat_site(
        weather, instruments={"load1": {"driver": "keithley-2400"}}, modules={"m1": module}
    )


def peaks_on_a_ramp(rate):
    """Forward and reverse, from the closed form of a first-order lag behind a triangle."""
    v_oc, lag = CELL.truth()["v_oc"], Remembering.lag
    seconds = np.linspace(0, v_oc / rate, 2000)
    down = -rate * lag * (1 - np.exp(-seconds / lag))
    up = rate * lag + (down[-1] - rate * lag) * np.exp(-seconds / lag)
    for v, ahead in ((rate * seconds, up), (v_oc - rate * seconds, down)):
        i = pvsystem.i_from_v(v + Remembering.screening * ahead, *CELL.diode(1000, 25))
        yield np.max(v * i * (1 - Remembering.collection * ahead / v_oc))


@pytest.mark.parametrize("rate", [0.02, 0.2])
def test_a_milliamp_cell_gives_both_branches_at_the_set_speed(rate):
    with cell(model="Perovskite", scan_rate=f"{rate} V/s") as bench:
        taken = bench.slot()
    result, (forward, reverse) = taken.result, peaks_on_a_ramp(rate)
    assert is_usable(flags(taken))
    assert result.scan_rate == pytest.approx(rate, rel=0.03)
    assert result.branches.forward.p_mp == pytest.approx(forward, rel=3e-3)
    assert result.branches.reverse.p_mp == result.model.p_mp == pytest.approx(reverse, rel=3e-3)
    assert result.branches.hysteresis_index == pytest.approx(1 - forward / reverse, abs=3e-3)


def test_the_way_back_ends_where_the_cell_stops_giving_current():
    with cell(Weather.steady(200, 10), model="perovskite", scan_rate="0.4 V/s", points=40) as bench:
        taken = bench.slot()
    assert flags(taken) == set()
    assert taken.sweep.points.i[-1] < 0 < taken.sweep.points.i[-2]


@pytest.mark.parametrize("keys", [{}, {"scan_rate": "4 V/s"}])
def test_a_silicon_module_on_a_bench_load_has_no_hysteresis(keys):
    with flat_site(modules={"m1": {"direction": "both", "points": 40} | keys}) as bench:
        taken, truth = bench.slot(), bench.rig.designs["m1"].truth()
    assert flags(taken) == set()
    assert abs(taken.result.branches.hysteresis_index) < 2e-3
    assert taken.result.model.p_mp == pytest.approx(truth["p_mp"], rel=2e-3)
    assert not keys or taken.result.scan_rate == pytest.approx(4, rel=0.05)


def test_a_hold_lets_a_tracked_cell_forget_where_it_rested():
    def v_oc(**keys):
        with cell(model="perovskite", between_sweeps="mpp", direction="down", **keys) as bench:
            bench.slot()
            return bench.slot().result.model.v_oc

    assert v_oc() < 1.14
    assert v_oc(hold="20 s") == pytest.approx(1.15, rel=2e-3)


def test_a_scan_too_slow_to_be_stopped_is_refused():
    with cell(scan_rate="1 mV/s") as bench:
        assert "raise `points` or `scan_rate`" in bench.slot().cause
        assert not bench.rig.sinks["load1"].on


@pytest.mark.parametrize(
    ("driver", "keys", "cause"),
    [
        ("iv-swinger2", {"direction": "both"}, "only sweep one way"),
        ("opet", {"scan_rate": "1 V/s"}, "its own pace"),
    ],
)
def test_what_an_instrument_cannot_do_is_refused(driver, keys, cause):
    load = {"driver": driver, "address": "/tmp/ttySIM0"}
    site = document(instruments={"load1": load}, modules={"m1": keys})
    assert any(cause in problem.message for problem in check_drivers(site))


def bifacial(bifaciality=0.9):
    rear = {"instrument": "behind", "channel": "irradiance"}
    behind = document()["instruments"]["refcell"] | {"unit": 2}
    sheet = {"i_sc": 8.49, "v_oc": 36.8, "alpha": 0.056}
    module = {"poa_rear": "rear", "bifaciality": bifaciality, "tilt": 90, "nameplate": sheet}
    return {"instruments": {"behind": behind}, "sensors": {"rear": rear}, "modules": {"m1": module}}


def test_rear_light_serves_the_correction_and_the_check_of_isc():
    with flat_site(Weather.steady(200), **bifacial()) as bench:
        taken = bench.slot()
    assert taken.result.weather.poa_rear == pytest.approx(rear_view(90)(200), abs=0.5)
    assert flags(taken) == set()
    assert taken.result.model.i_sc_corrected == pytest.approx(8.49, rel=5e-3)
    by_the_front = derive(taken.sweep, settings(**bifacial(None)))
    assert [flag.name for flag in by_the_front.model.flags] == ["irradiance_mismatch"]


def test_a_dead_rear_sensor_leaves_no_value_corrected_by_the_front_alone():
    with flat_site(Weather.steady(200), **bifacial()) as bench:
        del bench.rig.device_of("behind").units[2]
        taken = bench.slot()
    assert flags(taken) == {"sensor_fault", "rear_unknown"}
    assert taken.result.model.i_sc
    assert taken.result.model.i_sc_corrected is taken.result.weather.poa_effective is None


def test_a_milliamp_cell_is_tracked_at_its_steady_peak():
    with cell(model="perovskite", between_sweeps="mpp", scan_rate="1 V/s", points=30) as bench:
        bench.slot()
        for _ in range(20):
            bench.clock.sleep(10)
            bench.site.station_of("m1").track()
    logged = [each for each in bench.records if isinstance(each, Power)]
    assert logged[-1].power == pytest.approx(CELL.truth()["p_mp"], rel=3e-3)
