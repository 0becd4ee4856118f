"""`ivdaq run` on a large site: slots kept, time to start, CPU and memory.

Each module has a B&K 8600 of its own and a channel on an eight-channel Pt100 board, four boards to
a Modbus gateway. All share one reference cell with its anemometer, and one air thermometer.
`ivdaq simulate` serves them from another process. Points and intervals are the defaults.
"""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks import web_store
from benchmarks.speed import Row
from benchmarks.speed.processes import peak_in, peak_of
from daq.simulation.flat_out import LOAD_LATENCY
from storage.queries.raw_sweeps import load_sweeps
from storage.store.database import open_for_reading
from tests.sites import IVDAQ, document, module, seconds, stop, until
from tests.sites import rows as query

_CHANNELS, _BOARDS = 8, 4
# The `ivdaq` command, which on leaving lists the modules it had loaded from installed libraries.
_LISTING = """
import atexit, json, sys
def libraries():
    files = {name: getattr(each, "__file__", None) for name, each in list(sys.modules.items())}
    print(json.dumps([name for name, file in files.items() if "site-packages" in str(file)]))
atexit.register(libraries)
from daq.cli import main
main()
"""
# As in the daemon, sqlite-utils is kept from loading pandas.
_BARE = """
import importlib, sys
sys.modules["pandas"] = None
for name in sys.argv[1:]:
    importlib.import_module(name)
print(open("/proc/self/status").read())
"""
_NOT_LIBRARIES = {"config", "daq", "drivers", "processing", "storage", "_distutils_hack"}
_CACHING = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}


def rows(scratch):
    yield from memory(scratch / "small")
    yield from pace(scratch / "large")


def pace(folder, modules=100, period=60, slots=4):
    """CPU is counted from the second slot on, since no module is tracked before its first."""
    folder.mkdir()
    with running(folder, modules, period) as daemon:
        first = next_slot(period)
        sleep_until(first + period / 2)
        cpu, began = cpu_seconds(daemon), time.monotonic()
        sleep_until(first + (slots - 0.5) * period)
        share = (cpu_seconds(daemon) - cpu) / (time.monotonic() - began)
    store = folder / "site.db"
    found = [row for row in query(store, "SELECT * FROM slots") if seconds(row["time"]) >= first]
    swept = [row for row in found if row["outcome"] == "swept"]
    with open_for_reading(store) as db:
        begun = {x.uid: x.sweep.time + x.sweep.points.offsets[0] for x in load_sweeps(db, "1")}
    # A load's very first sweep waits for its response to be measured.
    later = [slot for slot in swept if seconds(slot["time"]) > first]
    late = [1000 * (begun[slot["sweep"]] - seconds(slot["time"])) for slot in later]
    duration = query(store, "SELECT avg(duration) AS mean FROM sweeps")[0]["mean"]
    due = modules * slots
    faulty = len(query(store, "SELECT 1 FROM sweeps WHERE flags LIKE '%sensor_fa%'"))
    tracked = len(query(store, "SELECT DISTINCT module FROM power"))
    yield Row(
        f"{modules} modules swept every {period} s and tracked between, "
        f"{1000 * LOAD_LATENCY:.0f} ms a reply",
        f"{due - len(swept)} of {due} slots missed; {faulty} sweeps with a sensor fault; "
        f"{tracked} modules tracked; a sweep takes {duration:.1f} s",
        "",
        "no missed slot",
        (len(swept), faulty, tracked) == (due, 0, modules),
    )
    median, most, worst = np.percentile(late, [50, 99, 100], method="higher")
    yield Row(
        "The same: from the slot to the first measured point",
        f"99 % within {most:.0f} ms; median {median:.0f}, worst {worst:.0f}",
        "",
        "99 % within 250 ms",
        bool(most <= 250),
    )
    yield Row("The same: CPU", f"{100 * share:.1f} % of one core", "", "under 25 %", share < 0.25)


def memory(folder, modules=16, period=10, slots=4):
    """On a store that has outgrown SQLite's caches, with slots short enough to see several."""
    folder.mkdir()
    web_store.build(folder / "site.db", 20_000, modules)
    with running(folder, modules, period, (sys.executable, "-c", _LISTING)) as daemon:
        sleep_until(next_slot(period) + slots * period)
        ours = peak_of(daemon.pid) / 1e6
    swept = len(query(folder / "site.db", "SELECT 1 FROM sweeps WHERE n_points < 200"))
    loaded = json.loads((folder / "run.out").read_text())
    loaded = [name for name in loaded if name.partition(".")[0] not in _NOT_LIBRARIES]
    bare = [sys.executable, "-c", _BARE, *loaded]
    floor = peak_in(subprocess.check_output(bare, env=_CACHING, text=True)) / 1e6
    libraries = sorted({name.partition(".")[0] for name in loaded})
    yield Row(
        f"Daemon memory, {modules} modules: peak resident over {swept} sweeps",
        f"{ours:.0f} MB, {ours / floor:.2f} times",
        f"{floor:.0f} MB to import what it had loaded of {', '.join(libraries)}",
        "at most 1.25 times",
        ours <= 1.25 * floor and swept >= modules * slots,
    )


@contextmanager
def running(folder, modules, period, program=(IVDAQ,)):
    """The daemon, once every load is up."""
    config = folder / "site.toml"
    config.write_text(tomlkit.dumps(site(modules, period)))
    with ExitStack() as stack:

        def start(program, command, *options):
            out, log = (
                stack.enter_context((folder / f"{command}.{end}").open("w"))
                for end in ("out", "log")
            )
            line = [*program, command, "--config", config, *options]
            process = subprocess.Popen(line, stdout=out, stderr=log, env=_CACHING)
            stack.callback(stop, process)
            return process

        start([IVDAQ], "simulate", "--latency", str(1000 * LOAD_LATENCY))
        until(lambda: "Ready" in (folder / "simulate.out").read_text())
        daemon = start(program, "run")
        up = "SELECT 1 FROM event WHERE state = 'up' AND subject LIKE 'load%'"
        until(lambda: len(query(folder / "site.db", up)) >= modules)
        yield daemon


def site(modules, period):
    ports = iter(free_ports(2 * modules + 1))
    mast = {"driver": "imt-si-rs485", "address": f"tcp://127.0.0.1:{next(ports)}"}
    instruments = {"refcell": mast | {"unit": 1}, "shade": mast | {"unit": 2}}
    sensors = {
        "poa": {"instrument": "refcell", "channel": "irradiance"},
        "wind": {"instrument": "refcell", "channel": "wind_speed"},
        "air": {"instrument": "shade", "channel": "external_temperature"},
    }
    tracked = {}
    for k in range(modules):
        board, channel = divmod(k, _CHANNELS)
        if k % (_CHANNELS * _BOARDS) == 0:
            gateway = {"driver": "pta8d08", "address": f"tcp://127.0.0.1:{next(ports)}"}
        instruments[f"board{board}"] = gateway | {"unit": 1 + board % _BOARDS}
        address = f"TCPIP::127.0.0.1::{next(ports)}::SOCKET"
        instruments[f"load{k}"] = {"driver": "bk8600", "address": address}
        sensors[f"back{k}"] = {"instrument": f"board{board}", "channel": channel + 1}
        wiring = {"load": f"load{k}", "temperature": f"back{k}", "wind": "wind", "ambient": "air"}
        tracked[f"m{k}"] = module(**wiring, between_sweeps="mpp", points=None)
    return {
        "site": document()["site"] | {"name": "demo"},
        "schedule": {"sweep_every": f"{period} s"},
        "instruments": instruments,
        "sensors": sensors,
        "modules": tracked,
    }


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]


def next_slot(period):
    """The first for which a daemon that has just started has time to get ready."""
    return ((time.time() + 2) // period + 1) * period


def sleep_until(moment):
    time.sleep(max(moment - time.time(), 0))


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
