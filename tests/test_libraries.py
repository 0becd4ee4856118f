"""What we use of libraries beyond their documented interface.

Each has an upper bound in pyproject.toml. Before raising one, run these on the new version.
"""

import inspect
import re
import socket
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import paramiko
import pytest
import pyvisa
import pyvisa_py
from fsspec.implementations.sftp import SFTPFileSystem
from typer.core import TyperCommand, TyperGroup

from drivers.transports.visa_ports import ON_THE_WALL_CLOCK
from simulators.scpi import ScpiDevice
from simulators.visa import resource_manager

BOUNDED = {"fsspec", "paramiko", "pymodbus", "pyvisa-py", "pyvisa-sim", "sqlite-utils", "typer"}


def test_each_has_an_upper_bound():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    lists = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = [(re.match(r"[\w-]+", x)[0], "<" in x) for each in lists for x in each]
    assert {each for each in bounds if each[0] in BOUNDED} == {(name, True) for name in BOUNDED}


def test_pyvisa_py_shows_the_socket_of_a_session():
    with socket.create_server(("127.0.0.1", 0)) as server:
        manager, (host, port) = pyvisa.ResourceManager("@py"), server.getsockname()
        with manager.open_resource(f"TCPIP::{host}::{port}::SOCKET") as resource:
            opened = manager.visalib.sessions[resource.session].interface
            assert isinstance(opened, socket.socket)
            assert opened.getpeername() == (host, port)


def test_pyvisa_sim_talks_through_our_device():
    address, clock = "GPIB0::5::INSTR", type("Clock", (), {"sleep": lambda _: None})
    with closing(resource_manager({address: ScpiDevice(clock, "ACME,1")})) as manager:
        assert manager.open_resource(address).query("*IDN?").strip() == "ACME,1"


def test_pyvisa_py_reads_the_time_of_day_only_where_we_replace_it():
    root = Path(pyvisa_py.__file__).parent
    readers = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts)
        for path in root.rglob("*.py")
        if "time.time()" in path.read_text() and "testsuite" not in path.parts
    }
    assert readers == set(ON_THE_WALL_CLOCK)


def test_fsspec_leaves_the_sftp_connection_to_us(monkeypatch):
    """Its own accepts any host key."""

    class Ours(SFTPFileSystem):
        cachable = False

        def _connect(self):
            self.ftp = self

        def remove(self, path):
            self.removed = path

    monkeypatch.setattr(paramiko, "SSHClient", lambda: pytest.fail("fsspec connects by itself"))
    (files := Ours("127.0.0.1")).isdir = lambda _: False
    files.rm_file("/batch")
    assert files.removed == "/batch"


def test_paramiko_keeps_its_words_for_a_login_with_no_key():
    assert 'SSHException("No authentication methods' in inspect.getsource(paramiko.SSHClient)


def test_typer_has_the_methods_that_our_help_replaces():
    assert callable(TyperGroup.format_commands)
    assert callable(TyperCommand.format_options)


def test_sqlite_utils_does_without_numpy_and_pandas():
    script = (
        "import sys; sys.modules.update(numpy=None, pandas=None); import sqlite_utils; "
        "print(sqlite_utils.Database(memory=True)['t'].insert({'a': 1.5}).columns_dict)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"{'a': <class 'float'>}\n"
