"""One bit flips in the text of the schema."""

import random
import sqlite3
from contextlib import closing

import pytest

from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from storage.store.damage import connect_for_inspection, find_damage, is_damage, kept_aside
from storage.store.database import open_for_reading, open_for_writing
from storage.store.errors import StoreError
from tests.sites import NOON, settings
from tests.storage.files.samples import column
from tests.storage.upload.fleet import Site


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A store's bytes, with no stale copy of the schema, and the places of its entries."""
    store = Site(tmp_path_factory.mktemp("sound")).measure().store
    with closing(sqlite3.connect(store)) as db:
        db.execute("PRAGMA secure_delete = ON")
        db.execute("VACUUM")
    data = store.read_bytes()
    sql = "SELECT sql FROM sqlite_master WHERE sql NOT NULL"
    sql += " UNION SELECT type || name || tbl_name FROM sqlite_master"
    entries = [entry.encode() for entry in column(store, sql)]
    return data, [range(at := data.index(x), at + len(x)) for x in entries if data.count(x) == 1]


def flipped(sound, bit):
    data, entries = sound
    assert len(entries) > 30
    chance = random.Random(bit)
    for entry in chance.sample(entries, 20):
        damaged = bytearray(data)
        damaged[chance.choice(entry)] ^= 1 << bit
        yield damaged


@pytest.mark.parametrize("bit", [7, 5, 0])
def test_every_way_in_calls_it_damage(sound, tmp_path, bit):
    store = tmp_path / "site.db"
    for damaged in flipped(sound, bit):
        store.write_bytes(damaged)
        assert find_damage(connect_for_inspection(store))
        for opening in (open_for_writing, *[open_for_reading] * (bit == 7)):
            with pytest.raises(StoreError, match="cannot open the store") as raised:
                opening(store)
            assert is_damage(raised.value)


def test_the_daemon_keeps_it_aside_and_starts(sound, tmp_path):
    store, clock = tmp_path / "site.db", SimulatedClock(NOON)
    for damaged in list(flipped(sound, 7))[:8]:
        store.write_bytes(damaged)
        recorder, _ = open_store(StoreKeeper(store), settings(), clock, FaultLog(clock))
        with recorder:
            assert recorder.flush(60)
        assert kept_aside(store)[-1].read_bytes() == damaged
        assert column(store, "SELECT site FROM config") == ["my-site"]


def test_what_an_analyst_adds_or_rewrites_is_no_damage(sound, tmp_path):
    store = tmp_path / "site.db"
    store.write_bytes(sound[0])
    with closing(sqlite3.connect(store)) as db:
        db.executescript(
            "CREATE INDEX slot_by_tyme ON slot (module, time); CREATE TABLE größe (x); ANALYZE;"
            "ALTER TABLE note ADD COLUMN mine TEXT; DROP VIEW power;"
            "CREATE VIEW power AS SELECT * FROM operating_point"
        )
    assert find_damage(connect_for_inspection(store)) is None
    open_for_writing(store).close()
