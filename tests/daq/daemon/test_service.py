import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest
import tomlkit

from daq.measuring.clock import SimulatedClock
from daq.measuring.scheduler import Scheduler
from daq.measuring.site import Site
from daq.measuring.slots import Ledger
from daq.simulation.rig import serve
from simulators.wires import PtyWire
from tests.sites import (
    NOON,
    assert_every_slot_is_accounted_for,
    hardware,
    load_address,
    module,
    rows,
    settings,
    slots,
    started,
    stop,
    sweeps,
    until,
    write_site,
)


def test_the_written_units_pass_systemds_own_check(tmp_path, ivdaq):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    site = tmp_path / "roof 50%"
    site.mkdir()
    ivdaq("service", "--config", write_site(site), "--dir", tmp_path / "units", "--user", "root")
    units = sorted((tmp_path / "units").glob("*.service"))
    shipped = Path(__file__).parents[3] / "systemd"
    assert [unit.name for unit in units] == sorted(unit.name for unit in shipped.glob("*.service"))
    verdict = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    # It exits with 0 on a misplaced key, and only warns.
    assert [line for line in verdict.stderr.splitlines() if "ivdaq" in line] == []
    assert verdict.returncode == 0
    text = (tmp_path / "units" / "ivdaq.service").read_text()
    assert f'safe --config "{tmp_path}/roof 50%%/site.toml"' in text
    assert f'ReadWritePaths="-{tmp_path}/roof 50%%"' in text


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_watchdog_and_stopping(tmp_path, abstract):
    config, name = write_site(tmp_path), f"{tmp_path}/notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, hardware(config):
        systemd.bind("\0" * abstract + name)
        systemd.settimeout(60)
        told = {"NOTIFY_SOCKET": "@" * abstract + name, "WATCHDOG_USEC": "2000000"}
        with started("run", config, env=os.environ | told) as daemon:
            assert [systemd.recv(99) for _ in range(3)] == [
                b"READY=1",
                b"WATCHDOG=1",
                b"WATCHDOG=1",
            ]
            stop(daemon)
        until(lambda: systemd.recv(99) == b"STOPPING=1")


def test_work_that_is_stuck_is_a_stall_but_a_long_sweep_is_not():
    clock, release = SimulatedClock(NOON), threading.Event()
    with closing(Site(settings(), clock)) as site:
        station = site.stations["load1"]
        entered = threading.Event()
        station.recover = lambda: (entered.set(), release.wait(60))
        clock.sleep(1)
        scheduler = Scheduler(site, Ledger(site.settings, {}, print, site.guard))
        scheduler.tend()
        assert entered.wait(60)
        clock.sleep(1000)
        assert scheduler.stall() == "load1"
        station.advanced_at = clock.monotonic()
        assert scheduler.stall() is None
        release.set()
        scheduler.stop()


def test_sighup_reloads_between_sweeps_and_a_bad_file_changes_nothing(tmp_path, ivdaq):
    second = {"load2": {"driver": "bk8600", "address": load_address()}}
    config = write_site(
        tmp_path, instruments=second, modules={"m2": module(load="load2", points=30)}
    )
    whole = config.read_text()
    first = tomlkit.parse(whole)
    del first["modules"]["m2"], first["instruments"]["load2"]

    def reload(text, outcome):
        seen = daemon.log.read_text().count(outcome)
        config.write_text(text)
        daemon.send_signal(signal.SIGHUP)
        until(lambda: daemon.log.read_text().count(outcome) > seen)

    with hardware(config) as rig:
        config.write_text(tomlkit.dumps(first))
        with started("run", config) as daemon:
            until(lambda: rig.sinks["load1"].on)
            reload(tomlkit.dumps(first).replace("gain = 1.0", "gain = 1.1"), "reloaded")
            sweeps(config, 1, "poa_global > 1099")
            assert not slots(config, "outcome = 'missed'")

            reload(whole.replace("gain = 1.0", "gian = 1.2"), "the old settings run on")
            before = len(sweeps(config, 1))
            assert sweeps(config, before + 1)[-1]["poa_global"] == pytest.approx(1100)
            until(lambda: "alarm raised: the config was refused" in daemon.log.read_text())

            reload(whole, "reloaded")
            sweeps(config, 1, "module = 'm2'")
            assert "SIM000003" in ivdaq("check", "--config", config).stdout
            stop(daemon)
    assert not slots(config, "cause LIKE '%reloaded, in mid-sweep'")
    assert_every_slot_is_accounted_for(config)
    gains = "SELECT json_extract(settings, '$.sensors.poa.calibration[0].gain') AS gain FROM config"
    assert [row["gain"] for row in rows(tmp_path / "site.db", gains)] == [1.0, 1.1, 1.0]
    by_version = rows(
        tmp_path / "site.db", "SELECT DISTINCT config, round(poa_global) AS g FROM sweeps"
    )
    assert all(row["g"] == (1100 if row["config"] == 2 else 1000) for row in by_version)


def test_a_port_that_returns_under_another_name_rejoins_and_swapped_loads_are_refused(tmp_path):
    ports = {name: tmp_path / f"usb-{name}" for name in ("load1", "load2")}
    config = write_site(
        tmp_path,
        instruments={n: {"driver": "bk8600", "address": str(port)} for n, port in ports.items()},
        modules={"m2": module(load="load2", points=30)},
    )
    with hardware(config) as rig:
        one, two = rig.instruments["load1"], rig.instruments["load2"]
        with started("run", config) as daemon:
            sweeps(config, 1, "module = 'm2'")
            sweeps(config, 1, "module = 'm1'")
            rig.wires[str(ports["load1"])].close()
            until(lambda: slots(config, "module = 'm1' AND outcome = 'missed'"))
            before = len(sweeps(config, 1, "module = 'm1'"))
            # Another device takes the old name first.
            with PtyWire(two), serve(str(ports["load1"]), one):
                sweeps(config, before + 1, "module = 'm1'")
                stop(daemon)
        rig.wires[str(ports["load2"])].close()
        restarted = time.time()
        with (
            serve(str(ports["load1"]), two),
            serve(str(ports["load2"]), one),
            started("run", config) as daemon,
        ):
            for name, other in (("m1", "load2"), ("m2", "load1")):
                cause = f"module = '{name}' AND cause LIKE '%last served as {other}%'"
                until(lambda cause=cause: slots(config, cause))
            stop(daemon)
    assert not rows(
        tmp_path / "site.db", "SELECT 1 FROM sweeps WHERE unixepoch(time) > ?", restarted
    )
