"""Another account holds the socket names of a site. It is a child of the test."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from config.loading import load_config
from daq.daemon.control import Claim, _address, ask, resources
from daq.daemon.peers import Peer
from daq.daemon.safety import make_safe, salvage_loads
from tests.daq.cli.test_operating import switch_on
from tests.sites import hardware, until, write_site

OTHER = 54321
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another account")

HOLDER = """
import json, os, select, socket, sys, time
manner, user, names = json.loads(sys.argv[1])
os.setuid(user)
held = [socket.socket(socket.AF_UNIX) for _ in names]
for each, name in zip(held, names):
    each.bind(name)
    if manner != "deaf":
        each.listen()
print(flush=True)
while manner != "deaf":
    client = select.select(held, [], [])[0][0].accept()[0]
    if client.recv(999):
        while manner == "slow":
            client.send(b" ")
            time.sleep(0.05)
        reply = {"loads": {"load1": None}, "alarms": {"x": "made up"}}
        client.send((json.dumps(reply) if manner == "agrees" else "[" * 9999).encode() + b"\\n")
    client.close()
sys.stdin.read()
"""


@contextmanager
def held(config, manner):
    names = [_address(each) for each in resources(load_config(config))]
    command = [sys.executable, "-c", HOLDER, json.dumps([manner, OTHER, names])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline()
            yield holder
        finally:
            holder.kill()


@needs_root
@pytest.mark.parametrize("manner", ["agrees", "slow", "garbles", "deaf"])
def test_safe_switches_off_whatever_the_holder_of_the_name_does(tmp_path, manner, monkeypatch):
    monkeypatch.setattr("daq.daemon.safety._STRANGER_SECONDS", 0.3)
    config = write_site(tmp_path)
    with hardware(config) as rig, held(config, manner):
        switch_on(rig.instruments["load1"])
        done = make_safe(load_config(config))
        assert not rig.sinks["load1"].on
    assert (done.loads, done.held) == ({"load1": None}, False)
    assert "is held by" in done.warnings[0]


@needs_root
def test_no_command_takes_the_word_of_another_account(tmp_path, ivdaq):
    config = write_site(tmp_path)
    ivdaq("note", "so that there is a store", "--config", config)
    with held(config, "agrees") as holder:
        named = f"process {holder.pid} of user {OTHER}"
        safe = ivdaq("safe", "--config", config, status=1)
        assert "is off" not in safe.stdout
        assert "load1 is NOT confirmed safe" in safe.stderr
        assert named in safe.stderr
        assert ivdaq("safe", "--release", "--config", config).stdout == "No daemon runs.\n"
        for command in ("sweep", "run"):
            assert named in ivdaq(command, "--config", config, status=1).stderr
        status = subprocess.run(
            [safe.args[0], "status", "--json", "--config", config], capture_output=True
        )
        assert json.loads(status.stdout)["daemon"] is None
        assert b"made up" not in status.stdout


@needs_root
@pytest.mark.parametrize("slip", ["", "[modules.m1\n"])
def test_root_believes_the_account_that_owns_the_store(tmp_path, slip):
    config = write_site(tmp_path, storage={"path": "data/site.db"})
    (tmp_path / "data").mkdir()
    os.chown(tmp_path / "data", OTHER, OTHER)
    with held(config, "agrees"):
        config.write_text(slip + config.read_text())
        done = make_safe(salvage_loads(config) if slip else load_config(config))
    assert (done.loads, done.held, done.warnings) == ({"load1": None}, True, [])


def test_a_folder_that_anyone_may_write_vouches_for_nobody(tmp_path):
    tmp_path.chmod(0o777)
    assert not Peer(1, OTHER).may_run(str(tmp_path / "site.db"))


def test_safe_goes_round_a_daemon_that_hangs(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.daemon.safety._ANSWER_SECONDS", 0.3)
    config = write_site(tmp_path)
    with hardware(config) as rig, Claim(resources(load_config(config))):
        switch_on(rig.instruments["load1"])
        done = make_safe(load_config(config))
        assert not rig.sinks["load1"].on
    assert "did not answer" in done.loads[f"what process {os.getpid()} controls"]


def test_other_accounts_idle_connections_cannot_use_up_the_daemon(tmp_path, monkeypatch):
    store = str(tmp_path / "site.db")
    with Claim([store]) as claim, ExitStack() as stack:
        claim.serve(lambda request: request)
        with monkeypatch.context() as patch:
            patch.setattr(Peer, "of", lambda _: Peer(1, OTHER))
            for _ in range(30):
                last = stack.enter_context(socket.socket(socket.AF_UNIX))
                last.connect(_address(store))
            last.settimeout(4)
            until(lambda: last.recv(1) == b"")
        assert ask(store, {"do": "safe"}, 60) == {"do": "safe"}
