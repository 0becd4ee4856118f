"""Whatever a name holds, no command lets it command the terminal or ends in a traceback."""

import csv
import io
import json
import re
import sqlite3
from contextlib import closing

import pytest
import typer

from daq.cli import app
from tests.daq.cli.in_process import run
from tests.sites import hardware, rows, write_site

NAME = "m\x1b]0;title\x07\x1b[2J\x9b31m\u202e\x08x"
ACTIVE = re.compile("\x1b[]c]|\x1b\\[2J|[\x07\x08\x9b\u202e]")


def curves(path, module):
    volts = list(range(37))
    curve = {"v": volts, "i": [8 - 8 * (v / 36) ** 12 for v in volts], "module": module}
    weather = {"poa_global": 900, "temp_module": 40}
    days = [{"time": f"2026-04-0{day}T19:00:00Z", "curve": module} for day in range(1, 4)]
    path.write_text(json.dumps([curve | weather | day for day in days]))
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    config = write_site(folder, upload={"to": "up"})
    assert run("import", curves(folder / f"{NAME}.json", NAME), "--config", config).status == 0
    with closing(sqlite3.connect(folder / "site.db")) as db, db:
        db.execute(
            "INSERT INTO event (site, time, subject, state, detail) "
            "VALUES ('my-site', '2026-04-01T19:00:00.000Z', 'load1', 'down', ?)",
            [NAME],
        )
    assert run("note", NAME, "--config", config).status == 0
    (folder / "keys.toml").write_text(f"{config.read_text()}\n[{json.dumps(NAME)}]\n")
    return folder


SHOWING = [
    ["status"],
    ["note"],
    ["export"],
    ["export", "--module", NAME + "?"],
    ["fit", f"{NAME}.json"],
    ["import", f"{NAME}.json"],
    ["analyze", "degradation"],
    ["analyze", "performance"],
    ["report", "-o", f"{NAME}.html"],
    ["backup", f"{NAME}.db"],
    ["collect", ".", "--db", f"{NAME}-all.db"],
    ["init", "--config", f"{NAME}.toml"],
    ["service", "--dir", f"{NAME}.units"],
]


@pytest.mark.parametrize("command", SHOWING, ids=lambda command: command[0])
def test_a_name_is_shown_but_does_nothing(site, monkeypatch, command):
    monkeypatch.chdir(site)
    done = run(*command, terminal=True)
    assert "0;title" in done.out + done.err
    assert not ACTIVE.search(done.out + done.err)


def test_every_command_that_reads_a_config_spells_out_its_keys(site, monkeypatch):
    monkeypatch.chdir(site)
    needs = {"import": ["a.csv"], "analyze": ["degradation"], "calibrate": ["poa", "--pair", "1=1"]}
    for name, command in typer.main.get_command(app).commands.items():
        if name != "init" and any("--config" in x.opts for x in command.params):
            done = run(name, *needs.get(name, []), "--config", "keys.toml")
            assert r"m\x1b]0;title\x07" in done.err + done.out, name
            assert not ACTIVE.search(done.out + done.err), name


def test_data_that_goes_to_a_pipe_keeps_the_name_as_it_is(site):
    exported = run("export", "--db", site / "site.db").out
    assert {row["module"] for row in csv.DictReader(io.StringIO(exported))} == {NAME}
    assert NAME in json.loads(run("status", "--json", "-c", site / "site.toml").out)["sweeps"]


def test_half_a_surrogate_pair_in_json_is_spelt_out(tmp_path):
    file, store = curves(tmp_path / "curves.json", "m\ud800"), tmp_path / "site.db"
    assert run("fit", file, "--plot", tmp_path / "curves.html").status == 0
    assert run("import", file, "--db", store).status == 0
    assert rows(store, "SELECT DISTINCT module FROM sweeps") == [{"module": r"m\ud800"}]


@pytest.mark.parametrize(
    "command",
    [
        ["note", "\udcff"],
        ["note", "text", "--module", "\udcff"],
        ["export", "--module", "\udcff"],
        ["reprocess", "--module", "\udcff"],
        ["analyze", "degradation", "--site", "\udcff"],
        ["export", "-o", "loop"],
        ["backup", "loop"],
        ["export", "--db", "loop"],
    ],
    ids=ascii,
)
def test_an_odd_argument_is_no_traceback(site, monkeypatch, command):
    monkeypatch.chdir(site)
    (site / "loop").unlink(missing_ok=True)
    (site / "loop").symlink_to("loop")
    done = run(*command)
    assert done.status == 0 or done.err.startswith("error: ")


def test_a_home_that_does_not_exist_is_named_and_safe_still_works(tmp_path):
    config = write_site(tmp_path, storage={"path": "~nobody9/site.db"}, upload={"to": "up"})
    with hardware(config):
        for name in ("check", "sweep", "read", "status", "note", "upload", "backup", "service"):
            done = run(name, "--config", config)
            assert done.status == 2, name
            assert "storage.path: this machine has no home folder ~nobody9" in done.err, name
        done = run("safe", "--config", config)
    assert (done.status, done.out) == (2, "load1 is off\n")
