import os
import sqlite3
import subprocess
import threading
from contextlib import closing

import pytest

from storage.store.backup import WrongTarget, back_up
from storage.store.database import open_for_writing
from storage.store.errors import StoreError
from storage.store.records import Event
from storage.store.witness import NEW_STORE
from storage.store.writer import Writer
from tests.storage.files.samples import query
from tests.storage.upload.fleet import Site, record


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path).measure()


def test_copies_made_beside_a_writer_are_whole_and_stand_alone(site, tmp_path):
    folder, stop = tmp_path / "backups", threading.Event()
    folder.mkdir()

    def measure():
        while not stop.is_set():
            site.measure(1)

    # While this is open, the newest sweeps are in the WAL alone.
    with closing(open_for_writing(site.store)):
        site.measure()
        writer = threading.Thread(target=measure)
        writer.start()
        try:
            counts = [back_up(site.store, folder / "copy.db")]
            while len(set(counts)) < 3:
                counts.append(back_up(site.store, folder / "copy.db"))
        finally:
            stop.set()
            writer.join()
    assert counts[0] >= 6
    with closing(sqlite3.connect(f"{(folder / 'copy.db').as_uri()}?mode=ro", uri=True)) as db:
        for view in ("sweeps", "curves", "slots", "weather", "power"):
            assert db.execute(f"SELECT count(*) FROM {view}").fetchone() == (counts[-1],)
        # What lets it open in a read-only folder: reading it makes no files.
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        assert [path.name for path in folder.iterdir()] == ["copy.db"]


def test_only_an_earlier_backup_is_ever_replaced(site, tmp_path):
    other = Site(tmp_path, store="other.db").measure().store
    (tmp_path / "link.db").symlink_to(site.store)
    os.link(site.store, tmp_path / "hard.db")
    (tmp_path / "site.toml").write_text("[site]")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name in ("site.db", "site.db-wal", "link.db", "hard.db", "site.toml", other.name):
        with pytest.raises(WrongTarget):
            back_up(site.store, tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("part", ["curve", "reading_by_time"])
def test_a_damaged_store_does_not_replace_a_good_backup(site, tmp_path, part):
    copy = tmp_path / "copy.db"
    back_up(site.store, copy)
    good = record(site.store)
    ((page,),) = query(site.store, "SELECT rootpage FROM sqlite_master WHERE name = ?", part)
    with site.store.open("r+b") as file:
        # The type of a table's page, or a character of a time in an index.
        file.seek((page - 1) * 8192 if part == "curve" else page * 8192 - 10)
        file.write(b"x")
    with pytest.raises(StoreError, match=r"malformed|damaged"):
        back_up(site.store, copy)
    assert record(copy) == good
    assert not list(tmp_path.glob(".*"))


def test_what_a_killed_backup_left_is_cleared_but_not_a_running_ones(site, tmp_path):
    with subprocess.Popen(["true"]) as ended:
        pass
    for process in (ended.pid, os.getppid()):
        (tmp_path / f".ivdaq-backup-{process}").write_text("half")
    back_up(site.store, tmp_path / "copy.db")
    assert [path.name for path in tmp_path.glob(".*")] == [f".ivdaq-backup-{os.getppid()}"]


def test_a_missing_folder_is_named(site, tmp_path):
    with pytest.raises(StoreError, match=r"usb/copy\.db: No such file"):
        back_up(site.store, tmp_path / "usb" / "copy.db")


@pytest.mark.parametrize("cause", ["lost", "damaged"])
def test_a_store_that_began_anew_leaves_the_backup_of_the_old_one(tmp_path, cause):
    old, new, copy = (tmp_path / name for name in ("old.db", "new.db", "copy.db"))
    for path in (old, new):
        open_for_writing(path, create=True).close()
    back_up(old, copy)
    if cause == "damaged":
        (tmp_path / "new.db.damaged-1").write_bytes(b"\0")
    else:
        with closing(open_for_writing(new)) as db, (writer := Writer(db)).transaction():
            writer.add_event(Event("roof", 1e9, NEW_STORE, "started", "was missing"))
    before = copy.read_bytes()
    with pytest.raises(StoreError, match="began anew"):
        back_up(new, copy)
    assert copy.read_bytes() == before
    copy.unlink()
    assert back_up(new, copy) == back_up(new, copy) == 0
