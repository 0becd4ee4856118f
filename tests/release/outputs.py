"""The part of the surface that shows when ivdaq runs on a copy of the frozen site."""

import json
import re
import sqlite3
from contextlib import closing

from typer.testing import CliRunner

from daq.cli import app
from tests.daq.web.serving import served
from tests.release.record import FROZEN
from tests.sites import free_port, rows, started, stop, until

ANALYSES = {
    "degradation": ["--module", "old", "--method", "all", "--p-mp", "238.7", "--gamma", "-0.44"],
    "coefficients": ["--module", "old"],
    "performance": ["--module", "m1"],
    "linearity": ["--module", "m1"],
    "lifetime": ["--module", "old", "--p-mp", "238.7", "--price", "0.3", "--insolation", "2000"],
    "sensors": [],
}
# Their keys are data, which change with the day on which the test runs.
_OPAQUE = ("alarms", "flag_values")
_TYPES = {
    bool: "boolean",
    int: "number",
    float: "number",
    str: "text",
    list: "list",
    dict: "object",
}


def printed(*arguments):
    """In this process, so that the commands share one import of pandas."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.stdout, (arguments, done.stderr)
    return done.stdout


def objects(*arguments):
    return [json.loads(line) for line in printed(*arguments, "--json").splitlines()]


def _keys(path, value):
    """Every key below a JSON value, with its type unless it is null."""
    found = {path: {} if value is None else {"type": _TYPES[type(value)]}}
    inner = [(f"{path}[]", each) for each in value] if isinstance(value, list) else []
    if isinstance(value, dict) and not path.endswith(_OPAQUE):
        inner = [(f"{path}.{key}", each) for key, each in value.items()]
    for at, each in inner:
        for key, facts in _keys(at, each).items():
            found[key] = found.get(key) or facts
    return found


def _header(text):
    return {"order": text.lstrip("\ufeff").splitlines()[0].split(",")}


def of_store(folder):
    store, found = ("--db", folder / "site.db"), {}
    for what in ("sweeps", "points", "weather", "power"):
        found[f"export {what}"] = _header(printed("export", what, *store))
    for what, options in ANALYSES.items():
        found |= _keys(f"analyze {what} --json", objects("analyze", what, *store, *options))
        found[f"analyze {what} --csv"] = _header(
            printed("analyze", what, *store, *options, "--csv")
        )
    found |= _keys("note --json", objects("note", *store))
    found |= _keys("fit --json", objects("fit", FROZEN / "dated.csv"))
    found |= _keys("drivers --json", objects("drivers"))
    printed("import", FROZEN / "dated.csv", "--db", folder / "new.db")
    with closing(sqlite3.connect(folder / "new.db")) as db:
        for (view,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'view'").fetchall():
            columns = db.execute(f"SELECT * FROM {view}").description
            found[f"view {view}"] = {"order": [column[0] for column in columns]}
    return found


def of_running_site(folder, ivdaq):
    config = folder / "site.toml"
    text = re.sub(r"1502\d", lambda _: str(free_port()), config.read_text())
    config.write_text(text.replace('"0.3 s"', '"2 s"'))

    def lines(command):
        done = ivdaq(command, "--config", config, "--json")
        return _keys(f"{command} --json", [json.loads(x) for x in done.stdout.splitlines()])

    def status():
        (now,) = objects("status", "--config", config)
        return now["daemon"] and now

    with started("simulate", config, "--latency", "0") as simulator:
        until(lambda: "Ctrl-C" in simulator.log.read_text())
        found = lines("read") | lines("sweep")
        with started("run", config, "--trust-clock") as daemon:
            found |= _keys("status --json", until(status))
            with served("--config", config, folder=folder) as server:
                found |= _of_server(server, folder / "site.db")
            stop(daemon)
    return found


def _of_server(server, store):
    (sweep, *_) = rows(store, "SELECT id FROM sweeps WHERE module = 'm1' ORDER BY time")
    (note,) = rows(store, "SELECT id FROM notes WHERE file IS NOT NULL")
    module = {"site": "golden", "module": "m1"}
    days = {"from": "2026-03-31", "to": "2026-04-01"}
    narrowed = module | days | {"flag": "steps", "usable": "true", "limit": 2}
    routes = [
        *[("/", {"site": "golden"}), ("/module", module | days), ("/sweep", sweep)],
        *[("/long-term", {"site": "golden"}), ("/attachment", note), ("/static/page.css", {})],
        *[("/api/status", {"site": "golden"}), ("/api/sweeps", narrowed), ("/metrics", {})],
    ]
    found = {}
    for path, query in routes:
        answer = server.get(path, **query)
        found[f"route {path}"] = {"is": [answer.status, answer.headers.get_content_type()]}
    first = server.get("/api/sweeps", limit=2, **module).json()
    found["route /api/sweeps, next"] = {"is": server.get(first["next"]).status}
    found |= _keys("/api/sweeps", first) | _keys("/api/status", server.get("/api/status").json())
    metrics = server.get("/metrics").text
    for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", metrics, re.MULTILINE):
        found[f"metric {name}"] = {"is": kind}
        if sample := re.search(rf"^{name}{{(.*)}}", metrics, re.MULTILINE):
            found[f"metric {name}"]["labels"] = re.findall(r'(\w+)="[^"]*"', sample[1])
    return found
