"""The daemon as a real process, while its store is killed over, locked, filled and damaged."""

import json
import re
import resource
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from daq.daemon import recorder as recording
from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.fault_log import FaultLog
from storage.store.database import open_for_reading
from tests.sites import (
    assert_every_slot_is_accounted_for,
    flat_site,
    hardware,
    rows,
    slots,
    started,
    stop,
    sweeps,
    until,
    write_site,
)

# Forking spares a hundred imports; each child is a whole daemon.
KILLER = """
import os, random, signal, sys, time
from pathlib import Path
from config.loading import load_config
from daq.daemon import journal, process
import drivers.loads.bk8600, drivers.sensors.imt

journal.to_standard_error()
config, chance = load_config(Path(sys.argv[1])), random.Random(1)
for _ in range(100):
    if (child := os.fork()) == 0:
        process.run(config)
    time.sleep(chance.uniform(0, 0.6))
    os.kill(child, signal.SIGKILL)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
"""


def quick_site(folder, every="1 s", **changes):
    module = {"points": 12, "settling_time": "0 s", "between_sweeps": "28 V"}
    return write_site(folder, schedule={"sweep_every": every}, modules={"m1": module}, **changes)


def alarms(config, name):
    sql = "SELECT state FROM event WHERE subject = ? ORDER BY id"
    return [row["state"] for row in rows(config.with_name("site.db"), sql, f"alarm:{name}")]


def test_a_hundred_kills_lose_nothing_that_was_reported_stored(tmp_path, ivdaq):
    config = quick_site(tmp_path, "0.2 s")
    with hardware(config) as rig:
        # No child lives long enough to measure the load's response and then sweep.
        ivdaq("sweep", "--config", config)
        load, heard = rig.instruments["load1"], []
        load.heard = heard
        load.connected = lambda: heard.append(b"connected")
        killer = [sys.executable, "-c", KILLER, config]
        log = subprocess.run(killer, capture_output=True, text=True, check=True).stderr
        with started("run", config) as daemon:
            until(lambda: "stored sweep" in daemon.log.read_text())
            stop(daemon)
    store = tmp_path / "site.db"
    assert rows(store, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]
    reported = set(re.findall(r"stored sweep (\S+):", log))
    assert reported
    assert reported <= {
        row["id"] for row in rows(store, "SELECT id FROM curves JOIN sweeps USING (id)")
    }
    runs = b"|".join(heard).split(b"connected")[1:]
    switched_on = [run for run in runs if b"INP ON" in run]
    assert switched_on
    assert all(
        b"|*IDN?|SYST:REM|INP OFF|*OPC?|INP?|" in run.split(b"FUNC")[0] for run in switched_on
    )
    assert slots(config, "cause = 'ivdaq was not running'")
    assert_every_slot_is_accounted_for(config)
    assert not list(tmp_path.glob("*.damaged*"))


def assert_nothing_was_lost(config, daemon):
    assert not slots(
        config, "outcome = 'missed' AND cause NOT LIKE '%stopped%' AND cause NOT LIKE '%busy%'"
    )
    assert_every_slot_is_accounted_for(config)
    log = daemon.log.read_text()
    assert log.count("the store cannot be written, so records wait") == 1
    assert log.count("recovered: the store can be written again") == 1


def test_sweeps_wait_out_a_write_lock_held_for_a_minute(tmp_path, ivdaq):
    config = quick_site(tmp_path, "2 s")
    with hardware(config), started("run", config) as daemon:
        before = len(sweeps(config, 1))
        with closing(sqlite3.connect(tmp_path / "site.db", timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            locked_at = time.monotonic()
            until(lambda: "alarm raised: the store cannot be written" in daemon.log.read_text())
            status = json.loads(ivdaq("status", "--config", config, "--json", status=1).stdout)
            assert "database is locked" in status["alarms"]["store"]
            time.sleep(max(locked_at + 60 - time.monotonic(), 0))
        sweeps(config, before + 25)
        until(lambda: alarms(config, "store") == ["raised", "cleared"])
        stop(daemon)
    assert_nothing_was_lost(config, daemon)


def test_sweeps_wait_out_a_full_disk(tmp_path):
    config = quick_site(tmp_path)
    with hardware(config), started("run", config) as daemon:
        sweeps(config, 1)
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
        until(lambda: "alarm raised: the store cannot be written" in daemon.log.read_text())
        before = len(sweeps(config, 1))
        time.sleep(3)
        assert len(sweeps(config, 1)) == before
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        until(lambda: alarms(config, "store") == ["raised", "cleared"])
        stop(daemon)
    assert_nothing_was_lost(config, daemon)


def test_a_start_on_a_full_disk_measures_and_still_records_the_gap(tmp_path):
    config = quick_site(tmp_path)

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))

    with hardware(config):
        with started("run", config) as daemon:
            sweeps(config, 1)
            stop(daemon)
        with open_for_reading(tmp_path / "site.db") as db:
            before = db.table("sweep").count
        time.sleep(1)
        with started("run", config, preexec_fn=fill_the_disk) as daemon:
            until(lambda: "cannot open the store" in daemon.log.read_text())
            resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            sweeps(config, before + 2)
            stop(daemon)
    assert slots(config, "cause = 'ivdaq was not running'")
    assert_every_slot_is_accounted_for(config)


@pytest.fixture
def recorder(tmp_path):
    """A recorder on a real store, and a function that takes a sweep for it."""
    with flat_site(modules={"m1": {"points": 12}}) as bench:
        keeper, clock = StoreKeeper(tmp_path / "site.db"), bench.clock
        with open_store(keeper, bench.site.settings, clock, FaultLog(clock))[0] as opened:
            yield opened, bench.slot


def test_the_log_that_grew_behind_a_reader_shrinks_again(tmp_path, recorder):
    recorder, take_sweep = recorder

    def write(count):
        for _ in range(count):
            recorder.put(take_sweep())
            assert recorder.flush(30)
        return (tmp_path / "site.db-wal").stat().st_size

    write(1)
    with closing(sqlite3.connect(tmp_path / "site.db")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM sweeps").fetchall()
        assert write(90) > 5_000_000
    assert write(3) <= 4_000_000


def test_past_its_limit_the_buffer_counts_slots_as_missed(tmp_path, recorder, monkeypatch):
    recorder, take_sweep = recorder
    monkeypatch.setattr(recording, "MAX_WAITING_SWEEPS", 3)
    assert recorder.flush(30)
    with closing(sqlite3.connect(tmp_path / "site.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        for _ in range(10):
            recorder.put(take_sweep())
        assert recorder.sweeps_waiting == 3
    assert recorder.flush(30)
    counts = "SELECT cause, sum(count) AS n FROM slots GROUP BY cause"
    assert rows(tmp_path / "site.db", counts) == [
        {"cause": None, "n": 3},
        {"cause": recording.OVERFLOWED, "n": 7},
    ]


def test_a_store_deleted_under_the_daemon_is_begun_anew(tmp_path, recorder):
    recorder, take_sweep = recorder
    assert recorder.flush(30)
    for file in tmp_path.glob("site.db*"):
        file.unlink()
    recorder.put(take_sweep())
    assert recorder.flush(30)
    assert len(rows(tmp_path / "site.db", "SELECT * FROM sweeps WHERE config = 1")) == 1


@pytest.mark.parametrize("damage", ["header", "a table that is seldom read", "cut short"])
def test_a_damaged_store_is_kept_aside_and_measuring_goes_on(tmp_path, damage):
    config, store = quick_site(tmp_path), tmp_path / "site.db"
    (tmp_path / "site.db.damaged-1").write_text("from an earlier mishap")
    with closing(keeper := StoreKeeper(store)):
        sql = "SELECT rootpage FROM sqlite_master WHERE name = 'source'"
        page = keeper.writer().db.execute(sql).fetchone()[0]
    content = bytearray(store.read_bytes())
    if damage == "cut short":
        del content[len(content) // 2 :]
    else:
        start = 0 if damage == "header" else (page - 1) * 8192
        content[start : start + 200] = b"\xff" * 200
    store.write_bytes(content)
    with hardware(config), started("run", config) as daemon:
        sweeps(config, 1)
        until(lambda: alarms(config, "damage") == ["raised"])
        stop(daemon)
    assert (tmp_path / "site.db.damaged-2").read_bytes() == content
    assert (tmp_path / "site.db.damaged-1").read_text() == "from an earlier mishap"
    assert rows(store, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]
