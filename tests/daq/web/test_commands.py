"""What `serve` and `report` refuse. Nothing here listens, or calls out."""

import socket
import subprocess
import sys

import pytest
from markupsafe import escape
from starlette.datastructures import Headers
from typer.testing import CliRunner

from daq.cli import app
from daq.cli.common import Failure
from daq.web import server as serving
from daq.web.access import Access
from daq.web.flag_text import explained
from storage.store.errors import StoreError
from tests.daq.web.stores import MARKUP

pytestmark = pytest.mark.xdist_group("web")


def run(*arguments):
    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("host", "token", "cause"),
    [
        ("0.0.0.0", None, "needs a token"),
        ("::", None, "needs a token"),
        ("0.0.0.0", "", "too short"),
        ("rack", "long enough to pass", "not an IP address"),
    ],
)
def test_off_loopback_there_must_be_a_token(host, token, cause):
    with pytest.raises(ValueError, match=cause):
        Access(host, token)


def test_off_loopback_the_token_admits_under_any_name():
    access, named = Access("0.0.0.0", "long enough to pass"), {"host": "rack"}
    assert access.refusal(Headers(named)).status_code == 401
    assert access.refusal(Headers(named | {"authorization": "Bearer long enough to pass"})) is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["serve", "--host", "0.0.0.0"], "set IVDAQ_WEB_TOKEN"),
        (["serve", "--token-file", "absent"], "cannot read --token-file"),
        (["serve", "--token-file", "short"], "too short"),
        (["report", "-o", "site.db"], "report.html"),
        (["report", "--price", "inf"], "give a number"),
    ],
)
def test_wrong_usage_is_refused_before_anything_starts(
    store, tmp_path, monkeypatch, arguments, cause
):
    monkeypatch.setattr(serving, "listen", lambda *_: pytest.fail("it went on to listen"))
    monkeypatch.delenv("IVDAQ_WEB_TOKEN", raising=False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "short").write_text("12345678901\n")
    with pytest.raises(Failure, match=cause) as refusal:
        run(*arguments, "--db", store)
    assert refusal.value.status == 2


def test_a_port_in_use_is_a_failure_with_its_cure(store):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(Failure) as refusal:
        run("serve", "--db", store, "--port", taken.getsockname()[1])
    assert refusal.value.status == 1
    assert "already in use; choose another --port" in str(refusal.value)


def test_a_report_for_one_client_holds_no_other_module(store, tmp_path):
    report = tmp_path / "report.html"
    with pytest.raises(StoreError, match="no site 'roo'"):
        run("report", "--db", store, "--site", "roo", "-o", report)
    assert list(tmp_path.iterdir()) == []
    run("report", "--db", store, "--module=inverter", f"--module={MARKUP}", "-o", report)
    body = report.read_text().partition("</main>")[0]
    assert "Module inverter" in body
    assert f"Module {escape(MARKUP)}" in body
    assert "The sweeps are undated" in body
    for absent in ("roof", "Module m1", "<img", "customdata"):
        assert absent not in body


@pytest.mark.parametrize(
    ("flag", "measured", "words"),
    [
        ("too_few_points", [8, 12], "There are 8, against a minimum of 12."),
        ("too_few_points", [0.125, 0.07], "12.5 % of Voc, against a limit of 7 %."),
        ("spikes", [3, None], "Points left out: 3."),
        ("from_the_future", [2, 1], "does not know this flag. The value was 2"),
    ],
)
def test_a_flag_is_explained_in_its_own_unit(flag, measured, words):
    assert words in explained(flag, measured)


def test_the_daemon_imports_no_web_library():
    script = "import sys, daq.cli, daq.daemon.process, daq.daemon.site_status; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {"starlette", "uvicorn", "jinja2", "plotly", "prometheus_client", "daq.web"}
    assert heavy & set(loaded.stdout.split()) == set()
