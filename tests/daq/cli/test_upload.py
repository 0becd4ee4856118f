"""`upload`, `collect`, `backup` and `note`, as a user types them."""

import json
import sys
from contextlib import closing

import pytest

from daq.cli import main
from storage.store.database import open_for_reading
from storage.store.notes import MAX_FILE_BYTES, attachment_of
from tests.sites import rows, write_site
from tests.storage.upload.fleet import Site, record


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_site(tmp_path, upload={"to": "drop"})
    return Site(tmp_path).measure()


@pytest.fixture
def run(monkeypatch, capsys):
    """In this process, which spares each command its imports."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["ivdaq", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        said = "".join(capsys.readouterr())
        assert ended.value.code == status, said
        return said

    return run


def test_a_damaged_batch_fails_collect_until_its_advice_is_followed(site, run, ivdaq, tmp_path):
    assert "sent 3 sweep(s)" in run("upload")
    assert "nothing new" in run("upload")
    for _ in range(3):
        site.measure().upload()
    damaged, _, lost, _ = site.batches()
    damaged.write_bytes(b"")
    lost.unlink()
    done = ivdaq("collect", "drop", "--db", "all.db", status=1)
    assert "6 new sweeps" in done.stdout
    assert f"set aside my-site/00000/{damaged.name}" in done.stderr
    for number in "13":
        assert f"`ivdaq upload --resend {number}`" in done.stderr
        run("upload", "--resend", number)
    assert "warning" not in run("collect", "drop", "--db", "all.db")
    assert record(tmp_path / "all.db") == record(site.store)


def test_wrong_usage(site, run, tmp_path):
    assert "such as 17" in run("upload", "--resend", "5-2", status=2)
    assert "nothing at typo" in run("collect", "typo", "--db", "all.db", status=1)
    assert "hunter2" not in run(
        "collect", "sftp://a:hunter2@127.0.0.1/", "--db", "all.db", status=2
    )
    assert not (tmp_path / "all.db").exists()
    assert "the store itself" in run("backup", "site.db", status=2)
    write_site(tmp_path)
    assert "add [upload]" in run("upload", status=2)


def test_a_backup_in_a_folder_is_named_by_the_time(site, run, tmp_path):
    (tmp_path / "usb").mkdir()
    assert "3 sweeps" in run("backup", "usb")
    (copy,) = (tmp_path / "usb").glob("site-2*Z.db")
    assert record(copy) == record(site.store)


def test_notes_are_dated_at_the_site_listed_and_keep_their_file(site, run, tmp_path):
    (tmp_path / "ir.jpg").write_bytes(b"\xff\xd8\0image")
    run(
        "note",
        "Hot cell \x1b[2J[red]",
        "--module",
        "m1",
        "--attach",
        "ir.jpg",
        "--at",
        "2026-05-02",
    )
    run("note", "Washed", "--kind", "cleaning", "--at", "2026-05-01T08:30", "--db", "site.db")
    washed, hot = map(json.loads, run("note", "--module", "m1", "--json").splitlines())
    assert (washed["time"], washed["module"]) == ("2026-05-01T14:30:00.000Z", None)
    assert (hot["kind"], hot["module"], hot["file_bytes"]) == ("other", "m1", 8)
    assert "Hot cell  [2J[red]" in run("note")
    listed = run("note", "--kind", "cleaning")
    assert "2026-05-01 08:30 MDT" in listed
    assert "Hot" not in listed
    with closing(open_for_reading(site.store)) as db:
        assert attachment_of(db, hot["id"]) == ("ir.jpg", b"\xff\xd8\0image")
        assert attachment_of(db, washed["id"]) is None


def test_a_period_is_struck_out_and_restored_by_the_id_that_is_shown(site, run):
    def usable():
        return [row["usable"] for row in rows(site.store, "SELECT * FROM sweeps ORDER BY time")]

    period = ("--at", "2026-04-01T13:01", "--until", "2026-04-01")
    shown = run("note", "--kind", "exclude", "--sensor", "poa", *period)
    assert "Of 2 sweep(s) in that period, 2 are excluded" in shown
    assert usable() == [1, 0, 0]
    note = json.loads(run("note", "--sensor", "poa", "--json"))
    assert (note["sensor"], note["until"]) == ("poa", "2026-04-02T05:59:59.999Z")
    assert note["id"][:8] in shown
    run("note", "--retract", note["id"][:8], "The cell was clean after all")
    assert usable() == [1, 1, 1]
    assert "no notes" in run("note")
    assert "already been retracted" in run("note", "--retract", note["id"])


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["x", "--module", "M1"], "did you mean 'm1'"),
        (["x", "--attach", "large"], "over 10 MB"),
        (["x", "--attach", "absent"], "no such file"),
        (["x", "--at", "May"], "write a date"),
        (["--attach", "large"], "say what the note is about"),
        (["x", "--sensor", "POA"], "did you mean 'poa'"),
        (["x", "--kind", "exclude", "--at", "2026-05-01"], "needs both --at and --until"),
        (["x", "--at", "2026-05-02", "--until", "2026-05-01"], "would end before it begins"),
        (["--retract", "0123456789"], "there is no note"),
        (["--retract", ""], "the first 8 or more"),
        (["--retract", "0123456789", "--module", "m1"], "takes only the id"),
        ([" "], "1 to 10,000 characters"),
    ],
)
def test_a_wrong_note_is_refused(site, run, tmp_path, arguments, why):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert why in run("note", *arguments, status=2)
    assert "no notes" in run("note")
