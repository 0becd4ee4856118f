import json
import re
import signal

import pytest

from tests.sites import hardware, rows, started, stop, until, write_site


def switch_on(load):
    for command in (b"SYST:REM", b"FUNC VOLT", b"VOLT 30", b"INP ON", b"SYST:LOC"):
        load.answer(command)
    assert load.sink.on


def test_init_writes_a_config_once(tmp_path, ivdaq):
    (tmp_path / "config.py").write_text("raise SystemExit('the wrong config')")
    ivdaq("init", cwd=tmp_path)
    (tmp_path / "site.toml").write_text("mine")
    assert "exists already" in ivdaq("init", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_a_missing_or_wrong_config_is_exit_status_2(tmp_path, ivdaq):
    assert "ivdaq init" in ivdaq("run", cwd=tmp_path, status=2).stderr
    write_site(tmp_path, schedule={"sweep_evry": "1 s"})
    assert "did you mean 'sweep_every'?" in ivdaq("check", cwd=tmp_path, status=2).stderr


def test_check_identifies_each_instrument_shows_readings_and_stores_nothing(tmp_path, ivdaq):
    config = write_site(tmp_path, schedule={"sweep_every": "1 min"})
    absent = ivdaq("check", "--config", config, status=1).stderr
    assert absent.count("connection refused") == 2
    with hardware(config) as rig:
        rig.instruments["refcell"].fixed[3] = 0
        shown = ivdaq("check", "--config", config).stdout
    for expected in ("B&K PRECISION, 8610", "IMT Si-RS485TC", "1000.00 W/m²", "25.00 °C", "36."):
        assert expected in shown
    assert "wind reads exactly 0" in shown
    assert not (tmp_path / "site.db").exists()


def test_check_says_when_a_schedule_cannot_fit_or_a_module_is_too_large(tmp_path, ivdaq):
    config = write_site(
        tmp_path, instruments={"load1": {"max_current": 5}}, modules={"m1": {"points": 100}}
    )
    with hardware(config) as rig:
        rig.device_of("load1").latency = 0.02
        faults = ivdaq("check", "--config", config, status=1).stderr
    assert "the schedule cannot fit: m1 takes about" in faults
    assert "8.49 A exceeds the load's rating of 5 A" in faults


def test_sweep_stores_a_curve_ends_with_the_load_off_and_status_shows_it(tmp_path, ivdaq):
    config = write_site(
        tmp_path, schedule={"sweep_every": "1 h"}, modules={"m1": {"between_sweeps": "mpp"}}
    )
    with hardware(config) as rig:
        printed = json.loads(ivdaq("sweep", "--config", config, "--json").stdout)
        assert not rig.sinks["load1"].on
    assert printed["p_mp"] == pytest.approx(rig.designs["m1"].truth()["p_mp"], rel=1e-3)
    (stored,) = rows(tmp_path / "site.db", "SELECT * FROM sweeps")
    assert (stored["id"], stored["p_mp"]) == (printed["id"], printed["p_mp"])
    assert f"{stored['p_mp']:.2f}" in ivdaq("status", "--config", config).stdout
    status = json.loads(ivdaq("status", "--config", config, "--json").stdout)
    assert (status["daemon"], status["sweeps"]["m1"]["flags"]) == (None, [])


def test_a_sweep_that_cannot_be_taken_says_why(tmp_path, ivdaq):
    config = write_site(tmp_path)
    assert "connection refused" in ivdaq("sweep", "--config", config, status=1).stderr
    assert "no module 'm2'" in ivdaq("sweep", "-c", config, "--module", "m2", status=2).stderr


def test_ctrl_c_during_a_sweep_by_hand_leaves_the_load_off(tmp_path):
    config = write_site(tmp_path, modules={"m1": {"settling_time": "0.5 s"}})
    with hardware(config) as rig, started("sweep", config) as command:
        until(lambda: rig.sinks["load1"].on)
        command.send_signal(signal.SIGINT)
        assert command.wait(60) == 1
        assert not rig.sinks["load1"].on


def test_safe_needs_no_store_and_fails_when_it_cannot_confirm(tmp_path, ivdaq):
    config = write_site(tmp_path)
    (tmp_path / "site.db").write_text("damaged" * 1000)
    with hardware(config) as rig:
        switch_on(rig.instruments["load1"])
        assert ivdaq("safe", "--config", config).stdout == "load1 is off\n"
        assert not rig.sinks["load1"].on
    assert "load1 is NOT confirmed safe" in ivdaq("safe", "--config", config, status=1).stderr


def test_a_daemon_that_refuses_its_store_still_switches_the_load_off(tmp_path, ivdaq):
    config = write_site(tmp_path, storage={"path": "."})
    with hardware(config) as rig:
        switch_on(rig.instruments["load1"])
        assert "cannot open the store" in ivdaq("run", "--config", config, status=1).stderr
        assert not rig.sinks["load1"].on


@pytest.mark.parametrize("slip", ["tilt = steep", "tilt = 400", "[modules.m1\nload = 1"])
def test_safe_switches_the_load_off_despite_a_slip_in_the_config(tmp_path, ivdaq, slip):
    config = write_site(tmp_path)
    with hardware(config) as rig:
        switch_on(rig.instruments["load1"])
        config.write_text(config.read_text().replace("tilt = 40", slip))
        assert ivdaq("safe", "--config", config, status=2).stdout == "load1 is off\n"
        assert not rig.sinks["load1"].on


def test_read_watches_raw_and_calibrated_values_until_ctrl_c(tmp_path):
    doubled = {"wind": {"calibration": [{"from": "2020-01-01", "gain": 2.0}]}}
    config = write_site(tmp_path, sensors=doubled)
    with hardware(config) as rig, started("read", config, "--watch") as command:
        until(lambda: re.search(r"wind +2.5 m/s +5.00 m/s", command.log.read_text()))
        rig.instruments["refcell"].fixed[3] = 40
        until(lambda: re.search(r"wind +4 m/s +8.00 m/s", command.log.read_text()))
        stop(command, signal.SIGINT)
    assert not rig.device_of("load1").heard
