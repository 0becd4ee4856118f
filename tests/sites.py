"""Configs for tests, and simulated sites to run them on."""

import signal
import socket
import sqlite3
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import tomlkit

from config.settings import Settings
from daq.daemon.commissioning import check_instrument
from daq.measuring.clock import SimulatedClock, SystemClock
from daq.measuring.records import Measurement
from daq.simulation import flat_out
from daq.simulation.rig import Rig, serve
from simulators.weather import Weather
from storage.store.records import Slot

IVDAQ = Path(sys.executable).with_name("ivdaq")
NOON = 1_775_070_000.0  # 2026-04-01 19:00 UTC
STARTER = files("config").joinpath("starter.toml").read_text()


def document(**changes):
    """The starter config with changes laid over it; None removes a key."""
    return _merged(tomllib.loads(STARTER), changes)


def _merged(base, changes):
    for key, value in changes.items():
        if value is None:
            base.pop(key, None)
        elif isinstance(value, dict) and isinstance(base.get(key), dict):
            _merged(base[key], value)
        else:
            base[key] = value
    return base


def settings(**changes):
    return Settings.model_validate(document(**changes))


def module(**changes):
    return _merged(document()["modules"]["m1"], changes)


@contextmanager
def flat_site(weather=None, sources=None, start=NOON, *, checked=False, **changes):
    """The starter site on a simulated clock, with all that it records in a list.

    If `checked`, its loads' responses have been measured before `start`.
    """
    clock, records = SimulatedClock(start - 100 * checked), []
    weather = weather or Weather.steady()
    simulation = flat_out.simulated_site(
        settings(**changes), clock, weather, records.append, sources
    )
    with simulation as (site, rig):
        if checked:
            for load in site.stations:
                check_instrument(site, load)
            clock.sleep(start - clock.now())

        def slot(name="m1"):
            """Fill a slot a minute on, and give its Measurement or its Slot."""
            clock.sleep(60)
            flat_out.sweep_at(site, name, clock.now(), 60)[1]()
            return next(r for r in reversed(records) if isinstance(r, Measurement | Slot))

        yield SimpleNamespace(site=site, rig=rig, clock=clock, records=records, slot=slot)


def flags(measurement):
    return {flag.name for flag in measurement.result.model.flags}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def load_address():
    return f"TCPIP::127.0.0.1::{free_port()}::SOCKET"


def write_site(folder, **changes):
    """The starter config, on free ports, with slots of a second or two."""
    quick = document(
        alarms={"min_free_mb": 0},
        schedule={"sweep_every": "2 s", "weather_every": "1 s"},
        instruments={
            "load1": {"address": load_address()},
            "refcell": {"address": f"tcp://127.0.0.1:{free_port()}", "timeout": "2 s"},
        },
        modules={"m1": {"points": 30}},
    )
    path = Path(folder) / "site.toml"
    path.write_text(tomlkit.dumps(_merged(quick, changes)))
    return path


@contextmanager
def hardware(config, weather=None):
    """A config's instruments, served by this process so that a test can see and break them."""
    site = Settings.model_validate(tomllib.loads(config.read_text()))
    rig = Rig(site, SystemClock(), weather or Weather.steady(), time.time)
    # These run in real time, on slots too short for a meter that has to be waited for.
    rig.give_habits(refresh=0.0, loop=0.0)
    with ExitStack() as stack:
        rig.wires = {at: stack.enter_context(serve(at, each)) for at, each in rig.devices.items()}
        yield rig


@contextmanager
def started(command, config, *arguments, program=(IVDAQ,), **options):
    """An `ivdaq` process, with what it prints in `.log`. It is killed if it outlives the block."""
    log = config.with_name(f"{command}-{time.monotonic_ns()}.log")
    with log.open("w") as output:
        process = subprocess.Popen(
            [*program, command, "--config", config, *arguments],
            stdout=output,
            stderr=output,
            **options,
        )
    process.log = log
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        print(log.read_text())
    assert "Traceback" not in log.read_text()


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def rows(store, sql, *parameters):
    """Query as an analyst would, with plain sqlite3; nothing while there is no store yet."""
    try:
        with closing(sqlite3.connect(f"{store.as_uri()}?mode=ro", uri=True)) as db:
            db.row_factory = sqlite3.Row
            return [dict(row) for row in db.execute(sql, parameters)]
    except sqlite3.DatabaseError as error:
        if "no such column" in str(error) or "syntax" in str(error):
            raise
        return []


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def sweeps(config, at_least, where="1"):
    def enough():
        found = rows(
            config.with_name("site.db"), f"SELECT * FROM sweeps WHERE {where} ORDER BY time"
        )
        return found if len(found) >= at_least else None

    return until(enough)


def slots(config, where="1"):
    return rows(config.with_name("site.db"), f"SELECT * FROM slots WHERE {where} ORDER BY time")


def assert_every_slot_is_accounted_for(config):
    found = slots(config, "module = 'm1'")
    for earlier, later in pairwise(found):
        end = seconds(earlier["time"]) + earlier["count"] * earlier["period"]
        assert abs(end - seconds(later["time"])) < 1e-3, (earlier, later)


def stop(process, number=signal.SIGTERM):
    process.send_signal(number)
    assert process.wait(60) == 0
