"""How long the quick commands take, as whole processes with their byte code cached."""

import subprocess
import sys
import time
import tomllib
from statistics import median

import tomlkit
import typer

from benchmarks import web_store
from benchmarks.speed import Row
from benchmarks.speed.processes import AS_INSTALLED
from daq.cli import app
from daq.simulation.demo import template
from tests.sites import IVDAQ

SWEEPS, MODULES = 1_000_000, 100


def rows(scratch):
    floor = f"{seconds([sys.executable, '-c', 'import typer']):.2f} s to import Typer"
    for option in ("--help", "--version"):
        taken = seconds([IVDAQ, option], "ivdaq")
        yield Row(f"`ivdaq {option}`", f"{taken:.2f} s", floor, "0.3 s", taken <= 0.3)
    names = list(typer.main.get_command(app).commands)
    taken, slowest = max((seconds([IVDAQ, name, "--help"], name, runs=3), name) for name in names)
    work = f"`ivdaq COMMAND --help`, the slowest of {len(names)} (`{slowest}`)"
    yield Row(work, f"{taken:.2f} s", floor, "0.3 s", taken <= 0.3)

    web_store.build(scratch / "site.db", SWEEPS, MODULES)
    config = scratch / "site.toml"
    config.write_text(tomlkit.dumps(site()))
    taken = seconds([IVDAQ, "status", "--config", config], f"m{MODULES}")
    libraries = "import typer, rich.table, pydantic.main, sqlite3"
    floor = f"{seconds([sys.executable, '-c', libraries]):.2f} s to import Typer, Rich and pydantic"
    work = f"`ivdaq status`, {SWEEPS:,} sweeps of {MODULES} modules"
    yield Row(work, f"{taken:.2f} s", floor, "1 s", taken <= 1)


def site():
    """The store's modules, each on a load of its own."""
    document = tomllib.loads(template())
    first, load = document["modules"]["m1"], document["instruments"]["load1"]
    document["modules"] = {f"m{k}": first | {"load": f"load{k}"} for k in range(1, MODULES + 1)}
    for k in range(1, MODULES + 1):
        address = f"TCPIP::127.0.0.1::{15_024 + k}::SOCKET"
        document["instruments"][f"load{k}"] = load | {"address": address}
    return document


def seconds(command, prints="", runs=7):
    """The median of several runs, after one that fills the caches."""
    taken = []
    for _ in range(1 + runs):
        began = time.perf_counter()
        done = subprocess.run(
            command, capture_output=True, text=True, env=AS_INSTALLED, check=False
        )
        taken.append(time.perf_counter() - began)
        # Not the exit status, which is 1 for a site with an alarm.
        if done.stderr or prints not in done.stdout:
            raise RuntimeError(f"{command} failed: {done.stderr}")
    return median(taken[1:])
