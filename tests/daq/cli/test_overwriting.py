"""No command replaces or removes what it was not plainly asked to."""

import shutil
import sqlite3
from contextlib import closing

import pytest
import typer

from daq.cli import app
from tests.daq.cli.in_process import run
from tests.sites import STARTER

CURVE = "v,i\n" + "".join(f"{v},{8 - 8 * (v / 36) ** 12}\n" for v in range(37))

# Each way to name a file that a command writes.
WRITERS = {
    "export": ["export", "--db", "site.db", "-o"],
    "export parquet": ["export", "--db", "site.db", "--format", "parquet", "-o"],
    "report": ["report", "--db", "site.db", "-o"],
    "fit": ["fit", "curve.csv", "--plot"],
    "backup": ["backup", "--db", "site.db"],
    "init": ["init", "--config"],
    "service": ["service", "--dir"],
    "demo": ["demo", "--curves", "curve.csv", "--dir"],
}
# These write only into a store, or where the config says.
OTHERS = {
    *("simulate", "drivers", "check", "run", "sweep", "read", "calibrate", "status", "safe"),
    *("note", "upload", "import", "reprocess", "analyze", "serve", "collect", "reload"),
}
PRECIOUS = [
    *("site.db", "site.db-wal", "site.db-shm", "site.db-journal", "site.db-upload"),
    *("other.db", "other.db-wal", "site.db.damaged-1", "store.csv", "store.html"),
    *("site.toml", "secrets.env", "key", "photo.jpg", "part.parquet"),
    *("store-link.csv", "config-link.csv", "config-link.html", "log-link.html", "same.csv"),
]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("precious")
    (folder / "curve.csv").write_text(CURVE)
    assert run("import", folder / "curve.csv", "--db", folder / "site.db").status == 0
    for name in ("other.db", "store.csv", "store.html"):
        shutil.copy(folder / "site.db", folder / name)
    files = {"site.toml": STARTER, "secrets.env": "A=b\n", "key": "-----BEGIN\n"}
    files |= {"site.db.damaged-1": "\0" * 99, "photo.jpg": "\xff\0", "part.parquet": "PAR1\0"}
    for name, text in files.items():
        (folder / name).write_text(text)
    links = {"store-link.csv": "other.db", "log-link.html": "site.db-wal"}
    links |= dict.fromkeys(["config-link.csv", "config-link.html"], "site.toml")
    for name, target in links.items():
        (folder / name).symlink_to(target)
    return folder


@pytest.fixture
def folder(made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path, symlinks=True, dirs_exist_ok=True)
    (tmp_path / "same.csv").hardlink_to(tmp_path / "site.db")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_every_command_is_judged_here():
    assert set(typer.main.get_command(app).commands) <= WRITERS.keys() | OTHERS


@pytest.mark.parametrize("writer", WRITERS)
def test_no_output_takes_the_place_of_another_kind_of_file(folder, writer):
    before = contents(folder)
    for name in PRECIOUS:
        # Only a file that is written over can harm a log that is not there yet.
        if writer in ("init", "service", "demo") and not (folder / name).exists():
            continue
        done = run(*WRITERS[writer], name)
        assert done.status in (1, 2), name
        assert contents(folder) == before, name


def test_an_export_leaves_the_log_of_a_store_in_use(folder):
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("INSERT INTO meta VALUES ('only in', 'the log')")
        other.commit()
        assert "part of the store" in run(*WRITERS["export"], "other.db-wal").err
        assert b"only in" in (folder / "other.db-wal").read_bytes()


@pytest.mark.parametrize("what", ["sweeps", "points", "weather", "power"])
def test_a_script_can_write_its_output_again(folder, what):
    (folder / "old.csv").write_text("anything", encoding="utf-16")
    (folder / "tmp.x1y2").touch()
    for name in ("old.csv", "tmp.x1y2", "tmp.x1y2", "/dev/null"):
        assert run("export", what, "--db", "site.db", "-o", name).status == 0
    assert (folder / "old.csv").read_text() == run("export", what, "--db", "site.db").out


def test_a_report_takes_its_default_name_only_from_an_earlier_report(folder):
    (folder / "report.html").write_text("<!doctype html><title>Mine</title>")
    assert "is not an ivdaq report" in run("report", "--db", "site.db").err
    assert "Mine" in (folder / "report.html").read_text()
    assert run("report", "--db", "site.db", "-o", "report.html").status == 0
    assert run("report", "--db", "site.db").status == 0


def test_the_demo_keeps_whatever_was_edited_in_its_folder(folder):
    demo = [*WRITERS["demo"], "demo"]
    assert run(*demo).status == 0
    config = (folder / "demo/site.toml").read_text()
    for name, text in (
        ("site.toml", config.replace("tilt = ", "tilt = 1")),
        ("site.toml", config.replace("\n", "\n# mine\n", 1)),
        ("site.toml", f"{config}[alarms]\n"),
        ("report.html", "mine"),
    ):
        (folder / "demo/site.toml").write_text(config)
        (folder / "demo" / name).write_text(text)
        before = contents(folder)
        assert run(*demo).status == 2
        assert contents(folder) == before
    (folder / "demo/report.html").unlink()
    assert run(*demo).status == 0
