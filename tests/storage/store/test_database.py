import json
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pvlib import pvsystem

from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.result import derive
from simulators.modules import Design
from storage.queries.latest import latest
from storage.queries.raw_sweeps import load_sweeps
from storage.store.database import open_for_reading, open_for_writing
from storage.store.errors import StoreError
from storage.store.records import Reading, Slot
from storage.store.schema import FORMAT_VERSION
from storage.store.writer import Writer
from tests.sites import NOON, rows, seconds, settings

DOCS = (Path(__file__).parents[3] / "docs" / "store.md").read_text
V = np.linspace(0, 36.78, 200)
SWEEP = Sweep(
    "my-site",
    "m1'); DROP TABLE sweep; --",
    NOON,
    Points.of(V, pvsystem.i_from_v(V, *Design().diode(1000, 25)), np.arange(200) ** 2 / 1000),
    readings={"poa_global": {"poa": [Sample(-0.1, 999.0), Sample(4.2, 1001.0)]}},
    reported={"p_mp": 238.0},
)


@pytest.fixture
def store(tmp_path):
    path = tmp_path / "site.db"
    with open_for_writing(path, create=True) as db:
        writer = Writer(db)
        with writer.transaction():
            row = writer.add_sweep(SWEEP, derive(SWEEP), writer.add_config(settings(), NOON))
            writer.add_slot(Slot(SWEEP.site, SWEEP.module, NOON, 60, "swept"), row)
            writer.add_slot(Slot(SWEEP.site, SWEEP.module, NOON + 60, 60, "missed", "away", 10))
            writer.add_readings([Reading(SWEEP.site, "poa", "poa_global", NOON, 4000.0, None)])
    return path


def test_the_store_is_durable_and_strict(store):
    with open_for_writing(store) as db:
        assert db.journal_mode == "wal"
        assert db.execute("PRAGMA synchronous").fetchone() == (2,)
        loose = "SELECT name FROM pragma_table_list WHERE type = 'table' AND NOT strict"
        assert all("sqlite_" in name for (name,) in db.execute(loose))


def test_the_views_read_with_plain_sqlite(store):
    (sweep,) = rows(store, "SELECT * FROM sweeps")
    assert (sweep["module"], sweep["time"]) == (SWEEP.module, "2026-04-01T19:00:00.000Z")
    assert (sweep["poa_before"], sweep["poa_after"], sweep["poa_global"]) == (999, 1001, 1000)
    assert sweep["p_mp"] == pytest.approx(Design().truth()["p_mp"], rel=1e-4)
    assert (sweep["temp_module"], sweep["p_mp_tracer"]) == (None, 238)
    assert json.loads(sweep["flags"]) == []
    assert rows(store, "SELECT sweep, count FROM slots ORDER BY time") == [
        {"sweep": sweep["id"], "count": 1},
        {"sweep": None, "count": 10},
    ]
    assert rows(store, "SELECT raw, value, fault FROM weather") == [
        {"raw": 4000, "value": None, "fault": "out of range"}
    ]


def test_the_documented_recipes_run_without_our_package(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", DOCS(), re.DOTALL)), names)
    assert len(names["sweeps"]) == 1
    assert names["curve"]["v"].to_numpy() == pytest.approx(V, rel=1e-7)
    assert names["seconds"].tolist() == SWEEP.points.offsets.tolist()
    assert names["readings"] == {"poa_global": {"poa": [[-0.1, 999.0], [4.2, 1001.0]]}}
    (availability,) = re.findall(r"```sql\n(.*?)```", DOCS(), re.DOTALL)
    assert rows(store, availability)[0]["availability"] == pytest.approx(1 / 11)


@pytest.mark.parametrize("count", [0, 1, 2000])
def test_a_sweep_comes_back_exactly_as_it_went_in(store, count):
    rng = np.random.default_rng(count)
    v, i = rng.normal(size=(2, count)).astype("<f4")
    samples = [Sample(k / 8, x) for k, x in enumerate(rng.normal(size=count).tolist())]
    sweep = replace(
        SWEEP,
        time=NOON + 1,
        points=Points(v, i, rng.integers(0, 2**16, count).astype("<u2")),
        readings={"poa_global": {"Süd": samples}, "x": {"y": [Sample(-1.0, None, 'no "reply"')]}},
        flags=("clock_untrusted",),
    )
    with open_for_writing(store) as db:
        with (writer := Writer(db)).transaction():
            row = writer.add_sweep(sweep, derive(sweep))
        ((*_, back),) = load_sweeps(db, "s.id = ?", [row])
    assert replace(back, points=None) == replace(sweep, points=None)
    for name in ("v", "i", "step_ms"):
        assert getattr(back.points, name).tobytes() == getattr(sweep.points, name).tobytes()


def test_a_store_with_nothing_packed_is_refused(store):
    with closing(sqlite3.connect(store)) as db:
        db.execute("DROP TABLE timing")
    for opener in (open_for_reading, open_for_writing):
        with pytest.raises(StoreError, match=r"development version.*collect"):
            opener(store)


def test_every_table_and_view_column_is_documented(store):
    for each in rows(store, "SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view')"):
        columns = rows(store, "SELECT name FROM pragma_table_info(?)", each["name"])
        names = [each["name"], *(c["name"] for c in columns if each["type"] == "view")]
        assert [name for name in names if f"`{name}`" not in DOCS() and "sqlite_" not in name] == []


def test_a_sweep_is_stored_once_and_its_id_tells_sites_apart(store):
    elsewhere = replace(SWEEP, site="other")
    with open_for_writing(store) as db, (writer := Writer(db)).transaction():
        assert writer.add_sweep(SWEEP, derive(SWEEP)) is None
        assert writer.add_sweep(elsewhere, derive(elsewhere))
    assert len({row["id"] for row in rows(store, "SELECT id FROM sweeps")}) == 2


def test_a_failed_write_leaves_nothing_behind(store):
    other = replace(SWEEP, module="m2")

    def write(writer, slot):
        with writer.transaction():
            writer.add_sweep(other, derive(other))
            writer.add_slot(slot)

    with open_for_writing(store) as db:
        writer = Writer(db)
        with pytest.raises(sqlite3.IntegrityError):
            write(writer, Slot(other.site, "m2", NOON, 60, "missed", cause=None))
        assert db.table("sweep").count == 1
        write(writer, Slot(other.site, "m2", NOON, 60, "dark"))
        assert db.table("sweep").count == 2


@pytest.mark.parametrize(
    "change", ["sweep SET time = ''", "curve SET v = i", "reading SET raw = 1"]
)
def test_raw_data_cannot_be_changed(store, change):
    with closing(sqlite3.connect(store)) as db, pytest.raises(sqlite3.Error, match="never changed"):
        db.execute(f"UPDATE {change}")


def test_a_run_of_slots_is_accounted_to_its_end(store):
    with open_for_reading(store) as db:
        slot = latest(db, "slots", "module", SWEEP.site)[SWEEP.module]
        assert seconds(slot["time"]) + (slot["count"] - 1) * slot["period"] == NOON + 600


@pytest.mark.parametrize("opener", [open_for_reading, open_for_writing])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (f"PRAGMA user_version = {FORMAT_VERSION + 1}", "upgrade ivdaq"),
        ("INSERT INTO _sqlite_migrations (migration_set, name) VALUES ('ivdaq', 'x')", "upgrade"),
        ("PRAGMA application_id = 0", "another program's database"),
    ],
)
def test_a_newer_or_foreign_store_is_refused_untouched(store, opener, change, cause):
    with closing(sqlite3.connect(store)) as db, db:
        db.execute(change)
    before = store.read_bytes()
    with pytest.raises(StoreError, match=cause):
        opener(store)
    assert store.read_bytes() == before


def test_a_misspelt_name_or_a_text_file_makes_no_store(tmp_path):
    with pytest.raises(StoreError, match=r"there is no store.*disk is mounted"):
        open_for_writing(tmp_path / "typo.db")
    notes = tmp_path / "notes.txt"
    notes.write_text("not a database, but worth keeping\n" * 50)
    with pytest.raises(StoreError, match="not a database"):
        open_for_writing(notes, create=True)
    assert list(tmp_path.iterdir()) == [notes]
