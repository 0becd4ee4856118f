import os
import shutil

import pytest

from tests.daq.web import stores
from tests.daq.web.serving import served

# Chromium is to ask nothing of any other host.
_QUIET = [
    *("--disable-gpu", "--disable-quic", "--disable-sync", "--disable-component-update"),
    *("--disable-background-networking", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Its own address bar, and optimising a script that runs once, would cost seconds.
_LEAN = [
    "--js-flags=--max-opt=1 --single-threaded",
    "--disable-software-rasterizer",
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess",
]


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("web") / "site.db"
    stores.build(path)
    return path


@pytest.fixture(scope="session")
def server(store):
    before = store.read_bytes()
    # A user's own config.py must shadow nothing, in the server or in its worker.
    (store.parent / "config.py").write_text("raise SystemExit('the wrong config was imported')")
    with served("--db", store, folder=store.parent) as running:
        yield running
    assert store.read_bytes() == before


@pytest.fixture(scope="module")
def browser():
    """Playwright runs an event loop in this thread, which other tests must not meet."""
    if not (chromium := shutil.which("chromium")):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("chromium is not on the PATH: install Debian's package of that name")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_QUIET + _LEAN)


@pytest.fixture(scope="module")
def tab(browser):
    """One for all tests, which share its cache."""
    page = browser.new_page(viewport={"width": 390, "height": 800}, reduced_motion="reduce")
    page.set_default_timeout(120_000)
    page.complaints, page.fetched = [], []
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    page.on("console", lambda said: said.type == "error" and page.complaints.append(said.text))
    page.on("request", lambda request: page.fetched.append(request.url))
    return page


@pytest.fixture
def page(tab):
    """At a phone's width. A script error or a breach of the security policy fails the test."""
    tab.complaints.clear()
    tab.fetched.clear()
    yield tab
    assert tab.complaints == []
