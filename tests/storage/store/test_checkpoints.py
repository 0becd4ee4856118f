"""The race needs a commit during a checkpoint. It is too rare to provoke, so that is ruled out."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from storage.store.checkpoints import LOG_LIMIT_BYTES, checkpoint, log_bytes
from storage.store.database import open_for_writing, transaction


@pytest.fixture
def store(tmp_path):
    return tmp_path / "site.db"


@pytest.fixture
def db(store):
    with closing(open_for_writing(store, create=True)) as opened:
        opened.execute("PRAGMA synchronous = OFF")
        yield opened


def write(db, megabytes):
    for _ in range(megabytes * 5):
        with transaction(db):
            db.execute("INSERT INTO meta VALUES (hex(randomblob(9)), hex(zeroblob(100000)))")


def test_nobody_can_write_while_the_log_is_copied_and_it_stays_short(db, store):
    refusals, sizes = [], set()

    def try_to_write(statement):
        sizes.add(log_bytes(store))
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(store, timeout=0)) as other:
                try:
                    other.execute("BEGIN IMMEDIATE")
                    refusals.append(None)
                except sqlite3.OperationalError as error:
                    refusals.append(str(error))

    db.conn.set_trace_callback(try_to_write)
    write(db, 10)
    assert refusals in (["database is locked"] * 4, ["database is locked"] * 5)
    assert max(sizes) < LOG_LIMIT_BYTES + 500_000
    assert db.execute("PRAGMA wal_autocheckpoint").fetchall() == [(0,)]


def test_a_checkpoint_gives_way_to_a_writer_and_catches_up_after_a_reader(db, store):
    with closing(sqlite3.connect(store)) as other:
        other.execute("BEGIN IMMEDIATE")
        size = store.stat().st_size
        assert not checkpoint(db.conn, store)
        assert store.stat().st_size == size
        other.rollback()
        other.execute("BEGIN")
        other.execute("SELECT count(*) FROM meta").fetchall()
        write(db, 5)
        assert log_bytes(store) > 5_000_000
    write(db, 1)
    assert log_bytes(store) == LOG_LIMIT_BYTES


def test_no_other_code_checkpoints():
    root = Path(__file__).parents[3]
    sources = [file for package in ("daq", "storage") for file in (root / package).rglob("*.py")]
    found = [file.name for file in sources if re.search(r"wal_\w*checkpoint", file.read_text())]
    assert found == ["checkpoints.py"]
