"""A store, batches and a data set of the release, on their way to format 2."""

import itertools
import json
import signal
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import closing

import pytest

from config.settings import Settings
from config.upload import Upload
from storage.fleet.dataset import DataSet
from storage.reprocess.site_results import reprocess
from storage.store import database
from storage.store.database import open_for_reading, open_for_writing
from storage.upload.sender import upload
from tests.daq.fleet.stores import duck, export
from tests.release.record import thaw
from tests.sites import rows
from tests.storage.upload.fleet import collect, record

CUT_SHORT = """
import os, pathlib, resource, signal, sys
from storage.store import database
if sys.argv[2] == "kill":
    database.list_specimens = lambda db: os.kill(os.getpid(), signal.SIGKILL)
else:
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
database.open_for_writing(pathlib.Path(sys.argv[1]))
"""


@pytest.fixture
def store(tmp_path):
    return thaw(tmp_path) / "site.db"


def views(db):
    names = [
        name for (name,) in db.execute("SELECT name FROM temp.sqlite_master WHERE type='view'")
    ]
    names = db.view_names() + [x for x in names if x not in db.table_names()]
    return {name: sorted(map(repr, db.query(f"SELECT * FROM {name}"))) for name in names}


def renamed(store):
    """The release's config with a module, its load and its reference cell renamed."""
    text = store.with_name("site.toml").read_text()
    for old, new in (("modules.m1", "east"), ("sensors.poa", "cell"), ("instruments.load2", "bk")):
        section, name = old.split(".")
        text = text.replace(f'= "{name}"', f'= "{new}"')
        text = text.replace(f"[{old}]", f'[{section}.{new}]\nformerly = "{name}"')
        text = text.replace(f"[{old}.", f"[{section}.{new}.")
    return Settings.model_validate(tomllib.loads(text))


def test_it_reads_the_same_before_and_after_and_reading_leaves_it_alone(store):
    before = store.read_bytes()
    with closing(open_for_reading(store)) as db:
        presented = views(db)
        assert reprocess(db, renamed(store), dry_run=True).modules["golden", "east"].sweeps
    assert store.read_bytes() == before
    with closing(open_for_writing(store)) as db:
        assert views(db) == presented
    assert presented["specimens"]
    assert rows(store, "PRAGMA user_version") == [{"user_version": 2}]


@pytest.mark.parametrize(("how", "status"), [("kill", -signal.SIGKILL), ("no room", 1)])
def test_a_kill_or_a_full_disk_leaves_it_as_it_was(store, how, status):
    before = record(store)
    done = subprocess.run(
        [sys.executable, "-c", CUT_SHORT, store, how], capture_output=True, text=True, check=False
    )
    assert done.returncode == status
    assert how == "kill" or "cannot open the store" in done.stderr
    assert record(store) == before
    assert rows(store, "PRAGMA user_version") == [{"user_version": 1}]
    open_for_writing(store).close()
    assert rows(store, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]
    assert len(rows(store, "SELECT specimen FROM sweeps")) == 108


def test_a_long_migration_says_that_it_goes_on(store, monkeypatch):
    monkeypatch.setattr(database, "_SECONDS_BETWEEN_NEWS", 0)
    said = []
    open_for_writing(store, say=said.append).close()
    assert "to format 2" in said[0]
    assert "s so far" in said[1]


def test_results_that_lost_their_calibration_are_mended(store):
    """As the release left them when it reprocessed after a rename."""
    sql = "SELECT poa_global, p_mp_corrected FROM sweeps WHERE load NOT NULL ORDER BY id"
    right, spoiling = rows(store, sql), renamed(store).model_dump(by_alias=True, mode="json")
    for table in (
        x for name in ("modules", "sensors", "instruments") for x in spoiling[name].values()
    ):
        del table["formerly"]
    with closing(sqlite3.connect(store)) as db, db:
        values = ["golden", "2026-05-01T00:00:00.000Z", json.dumps(spoiling)]
        db.execute("INSERT INTO config (site, time, settings) VALUES (?, ?, ?)", values)
        db.execute("UPDATE result SET poa_global = poa_global / 1.01, p_mp_corrected = NULL")
    with closing(open_for_writing(store)) as db:
        shifts = reprocess(db).modules["golden", "m1"].shifts
    assert shifts["poa_global"].mean == pytest.approx(1)
    assert shifts["p_mp_corrected"].found > 0
    assert rows(store, sql) == [pytest.approx(row, rel=3e-3) for row in right]


def test_batches_of_both_formats_give_one_record_in_any_order(store, tmp_path):
    with closing(open_for_writing(store)) as db:
        reprocess(db, renamed(store))
    upload(store, "golden", Upload(to="batches"), tmp_path)
    *old, new = sorted((tmp_path / "batches").rglob("*.sqlite"))
    for place, order in itertools.product(range(len(old) + 1), (old, old[::-1])):
        central = tmp_path / f"all{place}{order is old}.db"
        done = collect(tmp_path / "batches", central, only=[*order[:place], new, *order[place:]])
        assert not done.refused
        assert record(central) == record(store)


def test_every_file_of_a_data_set_gains_the_new_columns_together(store, tmp_path):
    fleet = tmp_path / "fleet"
    export(store, fleet, ("m1",))
    assert not DataSet(str(fleet)).has_old_files
    found = duck(f"SELECT count(*), count(specimen) FROM '{fleet}/**/*.parquet'").to_pylist()
    of_m1 = len(rows(store, "SELECT 1 FROM sweeps WHERE module = 'm1'"))
    assert list(found[0].values()) == [108, of_m1]
