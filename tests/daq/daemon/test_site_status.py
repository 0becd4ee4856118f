"""What `status`, the alarm command and the page say of a real daemon."""

import json
import shutil
import sqlite3
import sys
import time
from contextlib import closing

import pytest

from config.loading import Config, load_config
from daq.daemon.store_identity import StoreIdentity
from daq.daemon.store_keeper import StoreKeeper
from daq.health.alarms import store_alarms
from daq.measuring.clock import SimulatedClock
from daq.web.now import now_at
from daq.web.store import Store
from storage.store.notes import add_note
from storage.store.records import Event
from tests.sites import NOON, hardware, settings, started, stop, sweeps, until, write_site


def on_the_page(store=None, config=None):
    shown = Store(store, config and load_config(config))
    with shown.open() as db:
        (site,) = shown.sites(db).values()
        return now_at(db, shown.path, site, time.time()).status


def test_a_typo_a_kill_and_a_lost_disk_are_each_told(tmp_path, ivdaq):
    heard, store = tmp_path / "heard", tmp_path / "disk" / "site.db"
    listener = f"import os; print(os.environ['IVDAQ_ALARM'], file=open({str(heard)!r}, 'a'))"
    config = write_site(
        tmp_path,
        storage={"path": "disk/site.db"},
        alarms={"command": [sys.executable, "-Sc", listener]},
        modules={"m1": {"between_sweeps": "mpp", "nameplate": {"gamma": -0.00459}}},
    )
    good = config.read_text()

    def status(code):
        done = ivdaq("status", "--config", config, "--json", status=code)
        return json.loads(done.stdout), done.stderr

    def announced(name):
        until(lambda: heard.exists() and name in heard.read_text().split())

    with hardware(config) as rig:
        with started("run", config) as daemon:
            sweeps(store, 1)
            for old, new, words in (
                ('path = "disk/site.db"', "path = disk/site.db", "put text in quotes"),
                ("disk/site.db", "dsik/site.db", "another store"),
            ):
                config.write_text(good.replace(old, new))
                found, complaint = status(2)
                assert (found["daemon"], list(found["sweeps"])) == (daemon.pid, ["m1"])
                assert words in complaint
            config.write_text(good)
            assert on_the_page(config=config).unloaded == []
            until(lambda: rig.sinks["load1"].on)
        found, _ = status(1)
        assert list(found["alarms"]) == ["killed"]
        assert "may have left a load on" in on_the_page(store).alarms["killed"]
        assert "gamma" in found["warnings"][0]
        with closing(sqlite3.connect(store)) as db:
            db.execute("VACUUM INTO ?", [str(tmp_path / "copy.db")])
        assert "killed" not in on_the_page(tmp_path / "copy.db").alarms

        with started("run", config) as daemon:
            announced("killed")
            stop(daemon)
        store.parent.rename(tmp_path / "unmounted")
        with started("run", config) as daemon:
            announced("new_store")
            assert "not mounted" in status(1)[0]["alarms"]["new_store"]
            stop(daemon)
        assert "killed" not in on_the_page(config=config).alarms


def empty(store):
    store.write_bytes(b"")


def damage(store):
    store.write_bytes(b"not a store" * 100)


def restore(store):
    shutil.move(shutil.copy(store, store.with_name("backup")), store)


@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        (empty, "was found empty"),
        (lambda store: store.unlink(), "was missing"),
        (lambda store: shutil.rmtree(store.parent), "not mounted"),
        (damage, None),
        (restore, None),
    ],
    ids=["emptied", "removed", "unmounted", "damaged", "restored"],
)
def test_a_store_that_began_anew_is_an_alarm_until_it_is_accepted(tmp_path, mishap, words):
    site, clock = settings(storage={"path": "disk/site.db"}, modules=None), SimulatedClock(NOON)
    config = Config(tmp_path / "site.toml", site)

    def run(note=None):
        with closing(StoreKeeper(config.store_path, StoreIdentity(config, clock))) as keeper:
            with (writer := keeper.writer()).transaction():
                writer.add_event(Event("my-site", clock.now(), "", "stopped"))
            clock.sleep(60)
            if note:
                add_note(writer.db, "my-site", None, clock.now(), note, "a new disk")
            return store_alarms(writer.db, site, clock.now())

    assert run() == run() == {}
    mishap(config.store_path)
    for found in (run(), run("other")):
        assert list(found) == ["new_store"] * bool(words)
        assert not words or words in found["new_store"]
    assert run("repair") == run() == {}
