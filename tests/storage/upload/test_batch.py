"""The batch format, and batches that are damaged, malformed or too new."""

import hashlib
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from storage.upload.batch import MAX_BYTES
from storage.upload.errors import UploadError
from tests.storage.files.samples import query
from tests.storage.upload.fleet import collect, record

DOCS = Path(__file__).parents[3] / "docs" / "upload.md"


def rewrite(path, script):
    """Change a batch, and give it the name that its new content calls for."""
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    return path.rename(path.with_name(f"{path.name[:8]}-{checksum}.sqlite"))


@pytest.fixture
def middle(site):
    """The second of three batches, each of three sweeps."""
    site.upload()
    site.measure().upload()
    site.measure().upload()
    return site.batches()[1]


def test_format_1_is_read_for_ever(tmp_path, central):
    """The file is never to be edited: a new format gets one of its own."""
    rewrite(tmp_path / "00000001", Path(__file__).with_name("format_1.sql").read_text())
    assert collect(tmp_path, central).sweeps == 2
    assert all(record(central).values())
    found = query(central, "SELECT time, poa_global, round(p_mp) FROM sweeps WHERE module = 'm1'")
    assert found == [("2026-04-01T19:00:00.000Z", 1000, 243)]


def test_a_batch_is_as_documented(middle):
    assert middle.name == f"00000002-{hashlib.sha256(middle.read_bytes()).hexdigest()}.sqlite"
    tables = query(middle, "SELECT name FROM sqlite_master")
    columns = query(middle, "SELECT name FROM pragma_table_info('batch')")
    assert {name for (name,) in tables + columns} <= set(re.findall(r"`(\w+)`", DOCS.read_text()))


@pytest.mark.parametrize(
    ("harm", "why"),
    [
        (lambda file: file.truncate(5000), "checksum"),
        (lambda file: file.truncate(0), "checksum"),
        (lambda file: (file.seek(-40, 2), file.write(b"\xaa")), "checksum"),
        (lambda file: file.truncate(MAX_BYTES + 1), "larger than any batch"),
    ],
)
def test_a_damaged_batch_is_set_aside_until_it_is_sent_again(site, middle, central, harm, why):
    with middle.open("r+b") as file:
        harm(file)
    for new in (6, 0):
        done = collect(site.drop, central)
        (refused,) = done.refused
        assert (done.sweeps, done.gaps, site.drop / refused.path) == (new, [], middle)
        assert why in refused.why
    assert site.upload(resend=[refused.number]).sweeps == 3
    done = collect(site.drop, central)
    assert (done.sweeps, done.refused, done.gaps) == (3, [], [])
    assert record(central) == record(site.store)


def test_a_copy_that_is_damaged_too_can_be_sent_again_under_either_number(site, middle, central):
    middle.write_bytes(b"")
    for number in (2, 4, 2):
        assert site.upload(resend=[number]).batches == 1
        if len(site.batches()) < 6:
            site.batches()[-1].write_bytes(b"")
    site.measure().upload()
    done = collect(site.drop, central)
    assert (done.refused, done.gaps) == ([], [])
    assert record(central) == record(site.store)
    with pytest.raises(UploadError, match="no batch of that number"):
        site.upload(resend=[99])


@pytest.mark.parametrize(
    ("script", "why", "newer"),
    [
        ("PRAGMA user_version = 3", "format 3", True),
        ("ALTER TABLE result ADD COLUMN novel", "result.novel", True),
        ("CREATE TABLE novel (id)", "novel", True),
        ("PRAGMA application_id = 7", "not an ivdaq batch", False),
        ("DROP TABLE event; CREATE VIEW event AS SELECT 1", "plain tables", False),
        ("DROP TABLE batch", "malformed", False),
        ("UPDATE batch SET number = 9", "number", False),
        ("UPDATE batch SET replaces = '7'", "JSON", False),
        ("UPDATE sweep SET reported = '{'", "malformed", False),
        ("""UPDATE sweep SET readings = '{"poa_global": {"poa": [1]}}'""", "samples", False),
        ("UPDATE reading SET time = 'noon'", "UTC", False),
        ("UPDATE curve SET v = x'00'", "pair up", False),
        ("UPDATE result SET p_mp = 'much'", "do not fit", False),
        ("UPDATE result SET revision = 'new'", "do not fit", False),
        ("DELETE FROM result", "no result", False),
        ("DELETE FROM module", "do not fit", False),
        ("UPDATE slot SET outcome = 'lost'", "do not fit", False),
        ("UPDATE event SET copies = 1000000000000", "rows", False),
    ],
)
def test_a_malformed_or_newer_batch_leaves_no_trace(site, middle, central, script, why, newer):
    changed = rewrite(middle, script)
    (refused,) = collect(site.drop, central).refused
    assert (site.drop / refused.path, refused.newer) == (changed, newer)
    assert why in refused.why
    counts = "SELECT (SELECT count(*) FROM sweep), (SELECT count(*) FROM reading)"
    assert query(central, counts) == [(6, 6)]


def test_no_batch_can_remove_a_measured_sweep(site, middle, central):
    removal = "CREATE TABLE removed (id, kind, uid); INSERT INTO removed SELECT id, 'sweep', uid"
    rewrite(middle, f"{removal} FROM sweep")
    collect(site.drop, central)
    assert record(central) == record(site.store)
