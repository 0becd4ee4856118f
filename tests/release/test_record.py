"""A store, batches and a data set that the release wrote stay whole, whatever is done to them."""

import json
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pyarrow.parquet as pq
import pytest

from tests.release.outputs import objects
from tests.release.record import FROZEN, thaw
from tests.sites import rows

# What was measured or written down, as against what is worked out from it.
RAW = {
    "sweeps": "id, site, module, time, duration, n_points, load, label, source, p_mp_tracer",
    "curves": "*",
    "samples": "*",
    "weather": "*",
    "slots": "*",
    "power": "*",
    "notes": "*",
    "event": "site, time, subject, state, detail",
    "config": "site, time, settings",
    "source": "uid, name, digest, time",
}
EVERYTHING = RAW | {"sweeps": "*"}
RAW_IN_FILES = ("id", "time", "v", "i", "step_ms", "readings", "flags_raw", "source_id", "label")
CALIBRATED = ("poa_before", "poa_after", "poa_global", "temp_module", "temp_air", "wind_speed")
KEY_POINTS = ("i_sc", "v_oc", "p_mp")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A copy that ivdaq never touches."""
    return thaw(tmp_path_factory.mktemp("release"))


@pytest.fixture
def site(tmp_path):
    return thaw(tmp_path)


def assert_holds(store, release, columns, *, and_more=()):
    """Only the tables in `and_more` may have gained rows."""
    with (
        closing(sqlite3.connect(release / "site.db")) as old,
        closing(sqlite3.connect(store)) as new,
    ):
        for table, chosen in columns.items():
            cursor = old.execute(f"SELECT {chosen} FROM {table}")
            names = ", ".join(column[0] for column in cursor.description)
            then, now = Counter(cursor), Counter(new.execute(f"SELECT {names} FROM {table}"))
            assert then, table
            assert not then - now, table
            assert table in and_more or not now - then, table
        assert new.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert new.execute("PRAGMA foreign_key_check").fetchall() == []


def assert_same_results(then, now):
    """A better model may move a parameter a little; nothing may move a calibrated reading."""
    assert len(then) == 108
    now = {row["id"]: row for row in now}
    for old in then:
        for names, tolerance in ((CALIBRATED, 1e-9), (KEY_POINTS, 3e-3)):
            for name in names:
                expected = old[name] and pytest.approx(old[name], rel=tolerance)
                assert now[old["id"]][name] == expected, (old["id"], name)


def sweeps_in(store):
    return rows(store, "SELECT * FROM sweeps")


def files_of(fleet, pattern="*.parq*"):
    return {
        path.relative_to(fleet): pq.ParquetFile(path).read().to_pylist()
        for path in fleet.rglob(pattern)
    }


def assert_files_hold(fleet, release, *, sweep_columns=None):
    today = files_of(fleet)
    for path, then in files_of(release / "fleet").items():
        names = sweep_columns if sweep_columns and path.suffix == ".parquet" else then[0]
        old, new = ([{x: row[x] for x in names} for row in table] for table in (then, today[path]))
        assert new == old, path
    old, new = (
        json.loads((each / "_sites/site=golden/site.json").read_text())
        for each in (release / "fleet", fleet)
    )
    for key in ("configs", "modules", "sensors", "sources", "notes"):
        assert len(new[key]) >= len(old[key]) > 0


def test_a_store_that_is_written_to_keeps_every_value(site, release, ivdaq):
    ivdaq("note", "A later note", cwd=site)
    assert len(rows(site / "site.db", "SELECT * FROM notes")) == 3
    assert_holds(site / "site.db", release, EVERYTHING, and_more=["notes", "config", "event"])
    with closing(sqlite3.connect(site / "site.db")) as db, pytest.raises(sqlite3.IntegrityError):
        db.execute("UPDATE curve SET v = i")


def test_a_backup_holds_every_value(site, release, ivdaq):
    ivdaq("backup", "copy.db", cwd=site)
    assert_holds(site / "copy.db", release, EVERYTHING)


def test_a_file_that_the_release_imported_is_not_imported_twice(site, release, ivdaq):
    ivdaq("import", FROZEN / "dated.csv", "--db", "site.db", "--module", "roof", cwd=site)
    assert_holds(site / "site.db", release, {"sweeps": RAW["sweeps"], "curves": "*"})


def test_the_batches_give_the_whole_store(site, release, ivdaq):
    ivdaq("collect", "batches", "--db", "all.db", cwd=site)
    assert_holds(site / "all.db", release, EVERYTHING)


def test_reprocessing_keeps_the_raw_data_and_uploads_carry_on(site, release, ivdaq):
    ivdaq("reprocess", "--db", "site.db", "--jobs", "1", cwd=site)
    ivdaq("note", "A later note", cwd=site)
    ivdaq("upload", cwd=site)
    assert len(list((site / "batches").rglob("*.sqlite"))) == 4
    ivdaq("collect", "batches", "--db", "all.db", cwd=site)
    for store in (site / "site.db", site / "all.db"):
        assert_holds(store, release, RAW, and_more=["notes", "config", "event"])
        assert len(rows(store, "SELECT * FROM notes")) == 3
        assert_same_results(sweeps_in(release / "site.db"), sweeps_in(store))


def test_reprocessing_the_data_set_keeps_the_raw_data(site, release, ivdaq):
    ivdaq("reprocess", "--db", "fleet", cwd=site)
    assert_files_hold(site / "fleet", release, sweep_columns=RAW_IN_FILES)
    now = [row for table in files_of(site / "fleet", "*.parquet").values() for row in table]
    assert_same_results(sweeps_in(release / "site.db"), now)


@pytest.mark.parametrize("afresh", [False, True])
def test_the_store_exports_the_same_data_set(site, release, ivdaq, afresh):
    if afresh:
        shutil.rmtree(site / "fleet")
    ivdaq("export", "--format", "parquet", "--output", "fleet", cwd=site)
    assert_files_hold(site / "fleet", release)


@pytest.mark.parametrize("source", ["site.db", "fleet"])
def test_the_simulated_loss_of_current_is_found(site, source):
    found = objects("analyze", "degradation", "--db", site / source, "--module", "old")
    (rate,) = [row["rate"] for row in found if row["parameter"] == "i_sc"]
    assert rate == pytest.approx(-1, abs=0.05)
