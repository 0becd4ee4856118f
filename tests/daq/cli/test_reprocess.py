import json
import os
import re
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from config.loading import load_config
from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.result import derive
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_writing
from storage.store.writer import Writer
from tests.sites import IVDAQ, hardware, rows, started, until, write_site
from tests.storage.chronicle import Chronicle, entry
from tests.storage.files.samples import NOON, curve, load, stamp, write, write_curves


def test_import_and_reprocess_beside_a_running_daemon_cost_it_no_slot(tmp_path, ivdaq):
    config, store = write_site(tmp_path), tmp_path / "site.db"
    live = "SELECT * FROM sweeps WHERE source IS NULL"
    log = write(tmp_path / "met.csv", "time,poa", [(stamp(NOON + k), 900) for k in range(12_000)])
    curves = write_curves(tmp_path / "iv.csv", [900] * 60, every=60)
    with hardware(config), started("run", config) as daemon:
        (first, *_) = until(lambda: rows(store, live))
        ivdaq("import", curves, log, "--db", store, "--module", "old")
        done = ivdaq("reprocess", "--db", store)
        count = len(rows(store, live))
        until(lambda: len(rows(store, live)) > count)
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0
    assert "modelled" in done.stderr
    assert first in rows(store, live)
    assert (
        rows(
            store,
            "SELECT * FROM slots WHERE outcome = 'missed' AND time < ?",
            rows(store, live)[-1]["time"],
        )
        == []
    )
    assert len(rows(store, "SELECT 1 FROM sweeps WHERE module = 'old' AND poa_global = 900")) == 60


def test_mistakes_name_their_cure(tmp_path, ivdaq):
    store = tmp_path / "site.db"
    load(store, write_curves(tmp_path / "iv.csv", [900]), module="roof")
    assert "it has: roof" in ivdaq("reprocess", "--db", store, "--module", "rof", status=1).stderr
    assert "--db alone" in ivdaq("reprocess", "--config", write_site(tmp_path), status=2).stderr


def archive(store, count):
    """Every result is that of the first sweep, and so wrong. One sweep in 50 has points."""
    sweeps = [
        Sweep(
            "my-site",
            "m1",
            NOON + k,
            None if k % 50 else Points.of(*curve(500 + k / 20)),
            readings={"poa_global": {"poa": [Sample(0, 500 + k / 20)]}},
            reported={"p_mp": 100 + k / 100},
        )
        for k in range(count)
    ]
    with closing(open_for_writing(store, create=True)) as db, (writer := Writer(db)).transaction():
        writer.add_sweeps(sweeps, [derive(sweeps[0])] * count)


@contextmanager
def held_in_mid_run(config):
    """The command and its two workers, kept from writing once it has written something."""
    newest = "SELECT max(id) FROM result"
    command = [IVDAQ, "reprocess", "--config", config, "--jobs", "2"]
    with closing(sqlite3.connect(config.with_name("site.db"), timeout=60)) as db:
        before = db.execute(newest).fetchall()
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0)
        until(lambda: db.execute(newest).fetchall() != before)
        db.execute("BEGIN IMMEDIATE")
        lists = Path(f"/proc/{process.pid}/task").glob("*/children")
        workers = [int(pid) for each in lists for pid in each.read_text().split()]
        assert len(workers) == 2
        yield process
    # The workers share this pipe, so it ends only when they have ended too.
    process.said = process.communicate(timeout=60)[1]


def test_after_ctrl_c_and_a_kill_it_ends_where_one_process_alone_would(tmp_path, ivdaq):
    config, store, twin = write_site(tmp_path), tmp_path / "site.db", tmp_path / "twin.db"
    archive(store, 6000)
    shutil.copy(store, twin)
    with held_in_mid_run(config) as first:
        os.killpg(first.pid, signal.SIGINT)
    assert (first.returncode, first.said.count("Interrupted")) == (130, 1)
    with held_in_mid_run(config) as second:
        second.kill()
    assert "Traceback" not in first.said + second.said
    last = ivdaq("reprocess", "--config", config, "--jobs", 2)
    assert "Resuming" in second.said
    assert "Resuming" in last.stderr
    assert "6,000" not in last.stdout
    with closing(open_for_writing(twin)) as db:
        reprocess(db, load_config(config).settings, jobs=1)
    everything = "SELECT * FROM sweeps ORDER BY time"
    assert rows(store, everything) == rows(twin, everything)
    assert len(rows(store, "SELECT DISTINCT poa_global FROM sweeps")) == 6000


def test_it_says_what_it_changes_and_a_dry_run_says_so_beforehand(tmp_path, monkeypatch, ivdaq):
    site = Chronicle(tmp_path, monkeypatch).restart().sweep().wait(3600).sweep().stop()
    entries = [entry(1.0), entry(1.05, site.date(ago=600))]
    config = write_site(tmp_path, **site.edit(sensors={"poa": {"calibration": entries}}).file)
    foreseen = ivdaq("reprocess", "--config", config, "--dry-run").stdout
    assert "Would reprocess 2 sweeps; 1 weather reading would change" in foreseen
    assert re.search(r"m1 +Results +1 of 2", foreseen)
    assert re.search(r"Irradiance +1 +\+5.00 % +\+5.00 %", foreseen)
    done = ivdaq("reprocess", "--config", config, "--json").stdout
    of_module, of_sensor = map(json.loads, done.splitlines())
    assert (of_module["changed"], of_module["p_mp"]["changed"], of_sensor["changed"]) == (1, 0, 1)
    assert of_module["p_mp_corrected"]["mean"] == pytest.approx(100 / 1.05 - 100, abs=0.3)
