"""Stores that the release's own daemon has spoiled; `spoil.py` says how."""

import lzma
from contextlib import closing
from itertools import pairwise

import pytest

from storage.reprocess.mending import mend
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_reading, open_for_writing
from tests.daq.fleet.commands import run
from tests.living import MARKS
from tests.sites import rows, seconds
from tests.storage.reprocess.spoil import DAY, SPOILED, START
from tests.storage.upload.fleet import Site, collect, record

CLOCKS = (
    "jumped_ahead",
    "booted_ahead",
    "booted_slow",
    "booted_in_1970",
    "booted_behind_the_store",
)


def spoiled(folder, name):
    (folder / "site.db").write_bytes(lzma.decompress((SPOILED / f"{name}.db.xz").read_bytes()))
    return Site(folder)


def reprocessed(store):
    with closing(open_for_writing(store)) as db:
        return reprocess(db).remarks


def is_true(time):
    return any(0 <= seconds(time) - start < 600 for start in (START - 5 * DAY, START))


def assert_slots_follow_each_other(store, module="m1"):
    slots = rows(store, "SELECT * FROM slots WHERE module = ? ORDER BY time", module)
    for a, b in pairwise(slots):
        assert seconds(a["time"]) + a["count"] * a["period"] == seconds(b["time"]), (a, b)
    assert is_true(slots[0]["time"])
    assert is_true(slots[-1]["time"])


@pytest.mark.parametrize("name", CLOCKS)
def test_just_what_the_wrong_clock_dated_is_marked_here_and_where_it_is_collected(tmp_path, name):
    site = spoiled(tmp_path, name)
    before = site.store.read_bytes()
    with closing(open_for_reading(site.store)) as db:
        foreseen = reprocess(db, dry_run=True)
    were_usable = {x["id"] for x in rows(site.store, "SELECT id FROM sweeps WHERE usable")}
    assert site.store.read_bytes() == before
    site.upload()
    collect(site.drop, tmp_path / "mended by itself.db")
    assert len(reprocessed(site.store)) == len(foreseen.remarks) > 0
    usable = {x["id"] for x in rows(site.store, "SELECT id FROM sweeps WHERE usable")}
    told = foreseen.modules[site.name, "m1"]
    assert (told.made_usable, told.made_unusable) == (
        len(usable - were_usable),
        len(were_usable - usable),
    )
    for view, is_marked in MARKS.items():
        found = rows(site.store, f"SELECT time, {is_marked} AS marked FROM {view}")
        assert {(is_true(x["time"]), x["marked"]) for x in found} == {(True, 0), (False, 1)}, view
    light = rows(site.store, "SELECT time, value FROM weather WHERE sensor = 'poa'")
    assert {x["value"] for x in light if is_true(x["time"])} == {1000}
    assert_slots_follow_each_other(site.store)
    assert reprocessed(site.store) == []

    site.upload()
    reprocessed(tmp_path / "mended by itself.db")
    collect(site.drop, tmp_path / "mended by itself.db")
    collect(site.drop, tmp_path / "backwards.db", site.batches()[::-1])
    for store in ("mended by itself.db", "backwards.db"):
        assert record(tmp_path / store) == record(site.store), store


def test_slots_that_a_new_schedule_invented_are_taken_out(tmp_path):
    site = spoiled(tmp_path, "rescheduled")
    reprocessed(site.store)
    missed = rows(site.store, "SELECT module, period, count FROM slots WHERE count > 10")
    assert missed == [{"module": "m1", "period": 3600, "count": 120}], "only the real outage"


def test_a_clock_that_is_itself_slow_condemns_nothing(tmp_path):
    site = spoiled(tmp_path, "booted_behind_the_store")
    with closing(open_for_writing(site.store)) as db:
        mend(db, site.name, now=START - 9 * DAY + 60)
    assert all(is_true(x["time"]) == x["usable"] for x in rows(site.store, "SELECT * FROM sweeps"))


def test_a_verdict_can_be_taken_back_for_good(tmp_path):
    site = spoiled(tmp_path, "booted_slow")
    (uid,) = [x.split()[-1].strip(")") for x in reprocessed(site.store) if "--retract" in x]
    run("note", "--retract", uid, "--db", site.store)
    assert reprocessed(site.store) == []
    assert all(x["usable"] for x in rows(site.store, "SELECT usable FROM sweeps"))
    assert_slots_follow_each_other(site.store)
