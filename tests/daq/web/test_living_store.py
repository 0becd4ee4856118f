"""A server with a token, over a store that appears, grows, is reprocessed and is replaced."""

import base64
import os
import sqlite3
import threading
import time
from contextlib import closing

import pytest
import tomlkit

from config.loading import Config
from daq.daemon.control import Claim
from daq.web.background import Background, JobFailed
from daq.web.now import now_at
from daq.web.store import Store, Version
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_writing
from storage.store.records import Reading
from tests.daq.web.serving import served
from tests.daq.web.stores import DAY, add, measured, roof, writing
from tests.sites import NOON, document, until
from tests.storage.upload import fleet

pytestmark = pytest.mark.xdist_group("web")

TOKEN = "a pass:word, long énough"


def basic(password):
    return {"Authorization": f"Basic {base64.b64encode(f'x:{password}'.encode()).decode()}"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("living")
    changes = {"site": {"name": "roof"}, "alarms": {"min_free_mb": 0}}
    (folder / "site.toml").write_text(tomlkit.dumps(document(**changes)))
    environment = os.environ | {"IVDAQ_WEB_TOKEN": TOKEN}
    with served("--config", "site.toml", folder=folder, env=environment) as server:
        server.headers, server.store = basic(TOKEN), folder / "site.db"
        yield server


@pytest.fixture
def site(guarded):
    guarded.store.unlink(missing_ok=True)
    return guarded


def test_everything_needs_the_token(site):
    wrong = [
        {},
        basic(""),
        basic(TOKEN[:-1]),
        {"Authorization": "Basic é"},
        {"Authorization": "Bearer"},
    ]
    for path in ("/", "/metrics", "/api/status", "/static/page.js", "/absent"):
        for headers in wrong:
            answer = site.get(path, headers)
            assert (answer.status, answer.headers["WWW-Authenticate"][:5]) == (401, "Basic")
    scraped = site.get("/metrics", {"Authorization": f"Bearer {TOKEN}".encode()})
    assert "ivdaq_store_readable 0.0" in scraped.text
    assert "there is no store" in site.get("/api/status").json()["error"]


def test_an_open_page_notices_a_new_store_a_daemon_and_a_lost_server(site, browser):
    credentials = {"username": "anyone", "password": TOKEN}
    with closing(browser.new_page(http_credentials=credentials)) as page:
        page.clock.install()

        def comes_to_say(words):
            until(lambda: page.clock.fast_forward(10_000) or words in page.inner_text("body"))

        page.goto(site.url("/"))
        assert "No store yet" in page.inner_text("main")
        with writing(site.store) as writer:
            add(writer, measured(time.time()))
            writer.add_readings([Reading("roof", "poa", "poa_global", time.time(), 7.0, 14.0)])
        comes_to_say("Not measuring")
        with Claim([str(site.store.resolve())]) as daemon:
            daemon.serve(lambda _: {"alarms": {}})
            comes_to_say("All is well")
            status = site.get("/api/status").json()
            assert status["ok"]
            assert status["sites"][0]["next_sweeps"]["m1"] > status["time"]
            assert 'sensor="poa",site="roof"} 14.0' in site.get("/metrics").text
            daemon.serve(lambda _: {"alarms": {"clock": "the clock is wrong"}})
            comes_to_say("the clock is wrong")
        page.route("**/*", lambda route: route.abort())
        comes_to_say("out of date")


def test_a_cached_range_follows_the_store_and_leaves_no_read_open(site):
    def highest():
        page = site.complete("/module", **{"from": "2026-04-01", "to": "2026-04-03"})
        return max(page.traces()["poa, highest each 10 minutes"]["y"])

    def fill(raw):
        with writing(site.store) as writer:
            add(writer, measured(NOON), roof())
            log = (
                Reading("roof", "poa", "poa_global", NOON + 60 * k, raw, raw) for k in range(2600)
            )
            writer.add_readings(log)

    fill(300.0)
    assert highest() == 300
    with closing(open_for_writing(site.store)) as db:
        reprocess(db, roof())
        assert highest() == 600
        assert db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall() == [(0, 0, 0)]
    site.store.unlink()
    fill(400.0)
    assert highest() == 400
    site.store.write_bytes(b"no longer a store" * 100)
    answer = site.get("/")
    assert (answer.status, "not a database" in answer.text) == (503, True)


def test_an_empty_store_and_an_edited_config_are_shown(site):
    with writing(site.store):
        pass
    assert "No sweep yet" in site.get("/").text
    assert "Nothing is stored for this module" in site.get("/module").text
    assert "Nothing stored yet" in site.get("/long-term").text
    assert site.get("/api/sweeps").json() == {"sweeps": [], "next": None}
    config = site.store.with_name("site.toml")
    good = config.read_text()
    try:
        for text in (good.replace("modules.m1", "modules.renamed"), "[half written"):
            config.write_text(text)
            assert "renamed" in site.get("/").text
    finally:
        config.write_text(good)


def test_a_collected_site_is_not_judged_by_this_computers_daemon_or_backlog(tmp_path):
    source = fleet.Site(tmp_path, every="1 h").measure()
    source.upload()
    fleet.collect(source.drop, tmp_path / "all.db")
    store = Store(tmp_path / "all.db", None)
    with store.open() as db:
        (collected,) = store.sites(db).values()
        soon, late = (now_at(db, store.path, collected, NOON + x) for x in (5400, DAY))
    assert (soon.state, soon.status.upload, soon.status.alarms) == ("collected", None, {})
    assert list(late.status.alarms) == ["stale:m1"]
    rebuilt = Store(
        None, Config(tmp_path / "site.toml", source.settings(storage={"path": "all.db"}))
    )
    with rebuilt.open() as db:
        assert now_at(db, rebuilt.path, rebuilt.sites(db)[source.name], NOON).state == "stopped"


def test_background_work_serves_an_older_answer_only_while_it_is_still_true():
    background, release = Background(kept=2), threading.Event()
    first = Version(("a store",), {"sweep": 5})
    grown = first._replace(ends={"sweep": 6})

    def slowly(tell):
        tell("half way")
        release.wait(60)
        return "new"

    until(lambda: background.answer("key", first, lambda _: "old").value)
    until(lambda: background.answer("key", grown, slowly).progress == "half way")
    answer = background.answer("key", grown, slowly)
    assert (answer.value, answer.behind) == ("old", True)
    for other in (first._replace(identity=("another",)), first._replace(ends={"sweep": 4})):
        assert background.answer("key", other, slowly).value is None
    release.set()
    until(lambda: background.answer("key", grown, slowly).value == "new")

    def failing(_):
        raise sqlite3.OperationalError("disk I/O error")

    with pytest.raises(JobFailed, match="disk I/O error"):
        until(lambda: background.answer("other", first, failing).value)
