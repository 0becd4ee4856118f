"""Uploads to a folder: the backlog, the lock, and real kills."""

import shutil
import signal
import subprocess
import sys

import pytest

from storage.store.notes import Attachment
from storage.upload.errors import Busy, UploadError
from storage.upload.position import Backlog
from tests.storage.files.samples import load, query, write_curves
from tests.storage.upload.fleet import DAY, collect, record


def test_the_backlog_follows_success_and_failure(site):
    assert site.backlog() == Backlog(records=17, sweeps=3, age=180)
    site.upload()
    success = site.time
    assert site.backlog() == Backlog(last_success=success)

    site.time += 600
    site.measure(2)
    away = site.drop.rename(site.folder / "unmounted")
    with pytest.raises(UploadError, match="mount its disk"):
        site.upload()
    assert not site.drop.exists()
    waiting = site.backlog()
    assert (waiting.sweeps, waiting.age, waiting.last_success) == (2, 120, success)
    assert "has gone" in waiting.error
    away.rename(site.drop)
    site.upload()
    assert site.backlog() == Backlog(last_success=site.time)


def test_an_old_import_has_not_waited_for_years(site):
    site.upload()
    load(site.store, write_curves(site.folder / "lab" / "iv.csv", [900]))
    site.time += DAY
    assert site.backlog().age == DAY


def test_a_success_under_a_clock_far_ahead_does_not_hide_a_later_backlog(site):
    site.upload(now=lambda: site.time + 3650 * DAY)
    assert site.measure(2).backlog().age == 120


def test_a_destination_that_was_wiped_can_have_everything_again(site, central):
    site.upload()
    site.measure().upload()
    shutil.rmtree(site.drop)
    site.drop.mkdir()
    site.measure().upload(resend=range(sys.maxsize))
    assert collect(site.drop, central).gaps == []
    assert record(central) == record(site.store)


def test_during_a_transfer_the_store_is_free_and_a_second_upload_is_refused(site):
    checkpoints = []

    def meanwhile():
        with site.writing() as writer:
            writer.db.execute("UPDATE meta SET value = value")
        with pytest.raises(Busy):
            site.upload()
        checkpoints.append(query(site.store, "PRAGMA wal_checkpoint(TRUNCATE)")[0][0])

    assert site.upload(on_progress=meanwhile).sweeps == 3
    assert set(checkpoints) == {0}


_KILLED_IN_MID_TRANSFER = """
import os, signal, sys
from pathlib import Path
from config.upload import Upload
from storage.upload.sender import upload

store = Path(sys.argv[1])

def step():
    if any(path.stat().st_size for path in store.parent.rglob("*.partial")):
        os.kill(os.getpid(), signal.SIGKILL)

upload(store, "my-site", Upload(to="drop"), store.parent, on_progress=step)
"""


def test_a_kill_in_mid_transfer_leaves_no_batch_no_lock_and_in_the_end_no_litter(site, central):
    site.note("a large image", Attachment("ir.tif", bytes(1_000_000)))
    killed = subprocess.run(
        [sys.executable, "-c", _KILLED_IN_MID_TRANSFER, site.store], check=False
    )
    assert killed.returncode == -signal.SIGKILL
    (partial,) = site.drop.rglob("*.partial")
    assert 0 < partial.stat().st_size < 1_000_000
    done = collect(site.drop, central)
    assert (done.batches, done.refused) == (0, [])
    site.upload()
    collect(site.drop, central)
    assert record(central) == record(site.store)
    assert not partial.exists()
