"""`ivdaq run` as a real process, against instruments on sockets and ptys."""

import json
import os
import re
import signal
import socket

import pytest

from daq.simulation.rig import serve
from tests.sites import (
    assert_every_slot_is_accounted_for,
    hardware,
    load_address,
    module,
    rows,
    seconds,
    slots,
    started,
    stop,
    sweeps,
    until,
    write_site,
)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_simulate_and_run_as_two_processes(tmp_path, number):
    address = load_address()
    config = write_site(
        tmp_path,
        schedule={"sweep_every": "3 s"},
        instruments={
            "load1": {"address": address},
            "refcell": {"address": str(tmp_path / "rs485"), "baudrate": 115_200},
            "sonic": {"driver": "gill-windsonic", "address": str(tmp_path / "sonic")},
        },
        sensors={"wind": {"instrument": "sonic"}},
    )

    def input_state():
        with socket.create_connection(("127.0.0.1", int(address.split("::")[2]))) as load:
            load.sendall(b"INP?\n")
            return load.recv(10).strip()

    with started("simulate", config, "--latency", "20") as simulator:
        until(lambda: "Ready" in simulator.log.read_text())
        with started("run", config) as daemon:
            found = sweeps(config, 2)
            until(lambda: input_state() == b"0")
            until(lambda: input_state() == b"1")
            stop(daemon, number)
        assert input_state() == b"0"
        stop(simulator)
    assert not (tmp_path / "sonic").is_symlink()
    for sweep in found:
        assert json.loads(sweep["flags"]) == []
        assert sweep["i_sc"] == pytest.approx(8.49 * sweep["poa_global"] / 1000, rel=0.03)
        assert sweep["wind_speed"] > 0
    recorded = slots(config)
    assert all(seconds(slot["time"]) % 3 == 0 for slot in recorded)
    assert recorded[-1]["cause"] == "ivdaq was stopped, in mid-sweep"
    assert_every_slot_is_accounted_for(config)
    logged = rows(tmp_path / "site.db", "SELECT * FROM weather WHERE sensor = 'poa'")
    assert len(logged) > len(found)


def test_one_load_that_is_absent_and_then_hangs_costs_the_other_no_slot(tmp_path):
    second = {"driver": "bk8600", "address": load_address(), "timeout": "5 s"}
    config = write_site(
        tmp_path, instruments={"load2": second}, modules={"m2": module(load="load2", points=30)}
    )
    with hardware(config) as rig:
        endpoint, load = next(
            item for item in rig.devices.items() if item[1] is rig.device_of("load2")
        )
        rig.wires[endpoint].close()
        with started("run", config) as daemon:
            until(lambda: slots(config, "module = 'm2' AND cause LIKE '%connection refused'"))
            with serve(endpoint, load):
                sweeps(config, 1, "module = 'm2'")
                load.faults.dead = True
                until(lambda: slots(config, "module = 'm2' AND cause LIKE '%still busy%'"))
                sweeps(config, len(sweeps(config, 1, "module = 'm1'")) + 1, "module = 'm1'")
            stop(daemon)
    assert not slots(config, "module = 'm1' AND outcome != 'swept' AND cause NOT LIKE '%stopped%'")
    assert daemon.log.read_text().count("load2 is up") == 1
    assert "load2 is NOT confirmed off" in daemon.log.read_text()


def test_separate_loads_sweep_at_the_same_time_on_their_own_schedules(tmp_path):
    config = write_site(
        tmp_path,
        instruments={"load2": {"driver": "bk8600", "address": load_address()}},
        modules={
            "m1": {"settling_time": "30 ms"},
            "m2": module(load="load2", points=30, settling_time="30 ms", sweep_every="4 s"),
        },
    )
    with hardware(config) as rig, started("run", config) as daemon:
        until(lambda: rig.sinks["load1"].on and rig.sinks["load2"].on)
        sweeps(config, 1, "module = 'm2'")
        stop(daemon)
    assert {(slot["module"], slot["period"]) for slot in slots(config)} == {("m1", 2), ("m2", 4)}


def test_other_commands_go_through_the_daemon_and_a_second_one_is_refused(tmp_path, ivdaq):
    config = write_site(
        tmp_path, schedule={"sweep_every": "1 d"}, modules={"m1": {"between_sweeps": "mpp"}}
    )
    elsewhere = tmp_path / "copy.toml"
    elsewhere.write_text(config.read_text().replace("site.db", "copy.db"))
    with hardware(config) as rig, started("run", config) as daemon:
        load = rig.instruments["load1"]
        load.one_client = True
        until(lambda: "load1 is up" in daemon.log.read_text())
        for other in (config, elsewhere):
            refusal = ivdaq("run", "--config", other, status=1).stderr
            assert f"another ivdaq (process {daemon.pid})" in refusal
        assert not (tmp_path / "copy.db").exists()

        swept = json.loads(ivdaq("sweep", "--config", config, "--json").stdout)
        assert sweeps(config, 1)[0]["id"] == swept["id"]
        assert "1000.00 W/m²" in ivdaq("read", "--config", config).stdout
        assert "B&K PRECISION" in ivdaq("check", "--config", config).stdout
        assert f"running as process {daemon.pid}" in ivdaq("status", "--config", config).stdout
        assert load.sink.on, "none of them ended the tracking"

        assert "load1 is off" in ivdaq("safe", "--config", elsewhere).stdout
        assert not load.sink.on
        assert "held safe" in ivdaq("status", "--config", config, status=1).stdout
        assert "held safe" in ivdaq("sweep", "--config", config, status=1).stderr
        ivdaq("safe", "--config", config, "--release")
        ivdaq("sweep", "--config", config)
        stop(daemon)
        assert not load.sink.on


def test_the_daemon_loads_no_analysis_plotting_or_web_library(tmp_path):
    config = write_site(tmp_path)
    with (
        hardware(config),
        started("run", config, env=os.environ | {"PYTHONVERBOSE": "1"}) as daemon,
    ):
        sweeps(config, 1)
        stop(daemon)
    loaded = set(re.findall(r"^import '(\w+)", daemon.log.read_text(), re.MULTILINE))
    assert {"pyvisa", "pymodbus", "apscheduler", "sqlite_utils"} <= loaded
    assert not loaded & {"pandas", "pvlib", "plotly", "starlette", "fsspec", "simulators"}
