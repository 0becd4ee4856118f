"""The daemon's uploader, with real child processes and a clock that the test moves."""

import logging
import os
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from config.loading import Config
from daq.daemon.upload_schedule import FIRST_SECONDS, HUNG_SECONDS, RETRY_SECONDS, Uploader
from tests.sites import settings, until
from tests.storage.upload.fleet import Site


def children():
    """The upload processes that this one has started and that are alive."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
            if parent == os.getpid() and b"upload_process" in (process / "cmdline").read_bytes():
                found.append(process)
        except OSError:
            continue
    return found


@pytest.fixture
def running(tmp_path, monkeypatch, caplog):
    """There is no config file to read, and the working folder holds a user's config.py."""
    (tmp_path / "config.py").write_text("raise SystemExit('the wrong config')")
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    site, clock = Site(tmp_path).measure(), SimpleNamespace(now=0.0)
    uploader = Uploader(Config(tmp_path / "site.toml", site.settings()), lambda: clock.now)
    begun, popen = [], subprocess.Popen

    def begin(*arguments, **options):
        begun.append(popen(*arguments, **options))
        return begun[-1]

    monkeypatch.setattr(subprocess, "Popen", begin)

    def starts_after(seconds):
        """Whether the uploader then listens to a child."""
        clock.now += seconds
        uploader.tend()
        return any(not child.stdout.closed for child in begun)

    def finish():
        until(lambda: not starts_after(0))

    yield SimpleNamespace(site=site, uploader=uploader, starts_after=starts_after, finish=finish)
    uploader.stop()


def test_it_retries_sooner_logs_a_failure_once_and_then_keeps_its_schedule(running, caplog):
    site = running.site
    site.drop.write_text("a file in the folder's place")
    for wait in (FIRST_SECONDS, RETRY_SECONDS, 2 * RETRY_SECONDS):
        if wait > RETRY_SECONDS:
            assert "cannot list drop" in running.uploader.fault
            site.drop.unlink()
        assert not running.starts_after(wait - 1)
        assert running.starts_after(1)
        running.finish()
    failed, recovered, sent = caplog.messages
    assert failed.startswith("upload failed")
    assert "works again after 2" in recovered
    assert "sent 3 sweep(s)" in sent
    assert site.backlog().records == 0
    assert not running.starts_after(3599)
    assert running.starts_after(1)
    running.uploader.stop()
    until(lambda: not children())
    assert not running.starts_after(1e6)


def test_a_child_holds_none_of_the_daemons_sockets_and_is_killed_when_it_hangs(running, tmp_path):
    site, uploader = running.site, running.uploader
    os.mkfifo(tmp_path / "never")
    site.options["credentials"] = "never"
    uploader.reconfigure(Config(tmp_path / "site.toml", site.settings()))
    with socket.create_server(("127.0.0.1", 0)) as held:
        held.set_inheritable(True)
        assert running.starts_after(FIRST_SECONDS)
    (child,) = until(children)
    until(lambda: (tmp_path / "site.db-upload").exists())
    assert os.getpriority(os.PRIO_PROCESS, int(child.name)) >= 15
    assert not [fd for fd in (child / "fd").iterdir() if fd.is_socket()]
    assert running.starts_after(0)
    assert running.starts_after(HUNG_SECONDS - 1)
    assert not running.starts_after(2)
    assert "no progress" in uploader.fault
    until(lambda: running.starts_after(0) or not child.exists())

    uploader.reconfigure(Config(tmp_path / "site.toml", settings()))
    assert not running.starts_after(1e6)
    assert uploader.fault is None
