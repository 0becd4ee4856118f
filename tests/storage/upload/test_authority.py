"""Site B's batches and site A's records."""

import shutil
from contextlib import closing

import pytest

from storage.store.database import open_for_writing
from storage.store.notes import add_note, notes_of, retract
from storage.store.records import NOT_RUNNING, Slot
from tests.daq.cli.in_process import run
from tests.sites import NOON
from tests.storage.files.samples import column, load, query, stamp, write, write_curves
from tests.storage.upload.fleet import Site, collect, record
from tests.storage.upload.test_batch import rewrite

LOCAL = "%Y-%m-%d %H:%M:%S"


def lab_files(folder, light=900):
    return [
        write_curves(folder / "iv.csv", [light], spelling=LOCAL),
        write(folder / "met.csv", "time,poa", [(stamp(NOON, LOCAL), light)]),
    ]


@pytest.fixture
def a(tmp_path):
    site = Site(tmp_path, "a", store="a.db").measure()
    site.files = lab_files(tmp_path / "lab")
    load(site.store, *site.files)
    with site.writing() as writer:
        writer.add_slot(Slot("a", "m1", site.time, 60, "missed", NOT_RUNNING, 9))
    with closing(open_for_writing(site.store)) as db:
        add_note(db, "a", "m1", NOON, "exclude", "snow", until=NOON + 1)
    site.upload()
    return site


def clone(a):
    """A second controller, made from a copy of the first one's card."""
    b = Site(a.folder, "b", store="b.db")
    shutil.copy(a.store, b.store)
    b.time = a.time + 600
    return b


def recalibrates(a, b):
    Site(a.folder, "a", store="b.db").calibrate(1.5)


def replaces_imports(a, b):
    load(b.store, *a.files, timezone="Asia/Tokyo", replace=True)


def excludes(a, b):
    with closing(open_for_writing(b.store)) as db:
        add_note(db, "a", None, NOON, "exclude", "all of it", until=NOON + 9999)


def retracts(a, b):
    with closing(open_for_writing(b.store)) as db:
        (note,) = notes_of(db, "a")
        retract(db, note, "no snow")


def fills_an_outage(a, b):
    with b.writing() as writer:
        writer.add_slot(Slot("a", "m1", a.time + 120, 60, "dark"))


def retypes_a_sensor(a, b):
    with b.writing() as writer:
        writer.db.execute("UPDATE sensor SET quantity = 'wind_speed'")


DEEDS = [recalibrates, replaces_imports, excludes, retracts, fills_an_outage, retypes_a_sensor]


@pytest.mark.parametrize("deed", DEEDS)
def test_what_one_site_does_to_a_copy_of_anothers_records_counts_only_if_it_is_trusted(
    a, central, deed
):
    b = clone(a)
    deed(a, b)
    assert record(b.store) != record(a.store)
    b.upload()
    assert collect(a.drop, central).overreach == {("b", "a")}
    assert record(central) == record(a.store)
    assert run("collect", a.drop, "--db", central, "--trust", "b").err == ""
    assert record(central) != record(a.store)
    assert "Merged 0 batch" in run("collect", a.drop, "--db", central, "--trust", "b").out


def of_a(store):
    """The views' rows and the sources, wherever the name `a` stands in them."""
    return {name: {x for x in rows if "'a'" in str(x)} for name, rows in record(store).items()}


RENAMED = "".join(
    f"UPDATE {table} SET site = 'b';" for table in ("config", "module", "sensor", "event", "note")
)
RAISED = "".join(
    f"UPDATE {t} SET revision = 9e15;" for t in ("result", "reading", "operating_point")
)
EDITS = [
    "UPDATE result SET p_mp = 1; UPDATE reading SET value = 1;UPDATE operating_point SET power = 1",
    "UPDATE reading SET copies = 5; UPDATE slot SET copies = 5; UPDATE event SET copies = 5",
    "UPDATE sweep SET label = 'x'; UPDATE source SET options = json_set(options, '$.module', 'x')",
    "CREATE TABLE removed (id, kind, uid); INSERT INTO removed SELECT id, 'sweep', uid FROM sweep;"
    "INSERT INTO removed SELECT id, 'source', uid FROM source",
]


def edited(a, script, folder="b"):
    """A's batch, changed, and sent as one of B's."""
    copy = a.drop / folder / "00000" / "00000001"
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(a.batches()[0], copy)
    return rewrite(copy, f"UPDATE batch SET revision = 9000000000000000; {RAISED} {script}")


@pytest.mark.parametrize("disguise", ["", RENAMED], ids=["plain", "renamed"])
@pytest.mark.parametrize("edit", EDITS, ids=range(len(EDITS)))
def test_an_edited_batch_changes_nothing_then_or_later(a, central, edit, disguise):
    collect(a.drop, central)
    edited(a, f"UPDATE batch SET site = 'b'; {disguise} {edit}")
    assert collect(a.drop, central).overreach == {("b", "a")}
    assert of_a(central) == of_a(a.store)
    assert record(central)["source"] == record(a.store)["source"]
    a.calibrate(1.02)
    a.upload()
    collect(a.drop, central)
    assert of_a(central) == of_a(a.store)


def test_a_sites_own_word_wins_over_one_that_came_first(a, central):
    own = a.batches()
    first = edited(a, f"UPDATE batch SET site = 'b'; {EDITS[0]}")
    collect(a.drop, central, [first])
    collect(a.drop, central, own)
    assert record(central) == record(a.store)


def test_a_removal_that_comes_first_keeps_nothing_of_another_site_out(a, central):
    own = a.batches()
    tables = set(column(own[0], "SELECT name FROM sqlite_master")) - {"batch"}
    only = "".join(f"DROP TABLE {table};" for table in tables)
    collect(a.drop, central, [edited(a, f"UPDATE batch SET site = 'b'; {EDITS[3]}; {only}")])
    collect(a.drop, central, own)
    assert record(central) == record(a.store)


@pytest.mark.parametrize("folder", ["b", "b/a"])
def test_a_batch_in_anothers_name_is_set_aside(a, central, folder):
    edited(a, EDITS[0], folder)
    Site(a.folder, "b", store="b.db").measure().upload()
    (refused,) = collect(a.drop, central).refused
    assert refused.why == "it says that it is from 'a', but lies in the folder of 'b'"
    assert of_a(central) == of_a(a.store)


def test_a_site_that_measures_into_the_collecting_store_is_guarded_too(a):
    before = record(a.store)
    collect(a.drop, a.store, [edited(a, f"UPDATE batch SET site = 'b'; {EDITS[0]}")])
    assert record(a.store) == before


def test_a_renamed_site_loses_nothing_that_it_had_not_sent(a, central):
    a.time += 600
    a.measure().note("washed")
    a.name = "b"
    a.measure().upload()
    assert "--trust b" in run("collect", a.drop, "--db", central).err
    assert record(central) == record(a.store)


def test_two_sites_each_keep_and_correct_their_own_nameless_imports(tmp_path, central):
    sites = [Site(tmp_path, name, store=f"{name}.db") for name in "ab"]
    files = [lab_files(tmp_path / site.name, 900 + k)[:1] for k, site in enumerate(sites)]
    for zone in ("UTC", "Asia/Tokyo"):
        for site, own in zip(sites, files, strict=True):
            load(site.store, *own, timezone=zone, replace=True)
            site.upload()
        assert collect(sites[0].drop, central).overreach == set()
        assert record(central) == record(*(site.store for site in sites))
    assert query(central, "SELECT site, count(*) FROM sweeps") == [("imported", 2)]
