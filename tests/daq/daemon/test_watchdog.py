"""A bus whose thread is stuck starves systemd's watchdog. A dead instrument does not."""

import os
import socket
import sys
import threading
from contextlib import closing, suppress

import pytest

from daq.measuring.clock import SimulatedClock
from daq.measuring.scheduler import Scheduler
from daq.measuring.site import Site
from daq.measuring.slots import Ledger
from drivers.errors import InstrumentError
from tests.sites import NOON, free_port, settings, started, stop, until, write_site

# The daemon, with less patience, and a Modbus that blocks for as long as a file exists.
BLOCKING = """
import pathlib, time
from daq.cli import main
from daq.measuring import scheduler
from drivers.transports.modbus import ModbusLink

scheduler._STUCK_SECONDS, scheduler._STUCK_TIMEOUTS = 1.0, 0
real = ModbusLink._open

def blocking(link):
    while pathlib.Path("blocked").exists():
        time.sleep(0.05)
    real(link)

ModbusLink._open = blocking
main()
"""


@pytest.mark.parametrize("name", ["refcell", "board"])
def test_a_bus_has_stalled_only_well_past_its_deadlines(name):
    board = {"driver": "modbus-relays", "address": f"tcp://127.0.0.1:{free_port()}"}
    clock, entered, release = SimulatedClock(NOON), threading.Event(), threading.Event()
    with closing(Site(settings(instruments={"board": board}), clock)) as site:
        session = site.sessions[name]
        scheduler = Scheduler(site, Ledger(site.settings, {}, print, site.guard))

        def block():
            entered.set()
            release.wait(60)
            raise InstrumentError("it is dead")

        def use():
            with suppress(InstrumentError), session.use():
                pass

        session.driver.link.open = block
        (thread := threading.Thread(target=use)).start()
        assert entered.wait(60)
        clock.sleep(60)
        assert scheduler.stall() is None
        clock.sleep(600)
        assert scheduler.stall() == f"the bus of {name}"
        release.set()
        thread.join()
        clock.sleep(10_000)
        assert (session.fault, scheduler.stall()) == ("it is dead", None)


def test_the_pings_stop_for_a_stuck_bus_and_go_on_for_a_dead_one(tmp_path):
    config = write_site(
        tmp_path, modules=None, instruments={"load1": None, "refcell": {"timeout": "0.1 s"}}
    )
    told = {"NOTIFY_SOCKET": f"{tmp_path}/notify", "WATCHDOG_USEC": "400000"}
    options = {"program": (sys.executable, "-c", BLOCKING), "env": os.environ | told}

    def pings(patience):
        systemd.settimeout(patience)
        with suppress(TimeoutError):
            while True:
                yield systemd.recv(99)

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(told["NOTIFY_SOCKET"])
        with started("run", config, cwd=tmp_path, **options) as daemon:
            until(lambda: "refcell is down" in daemon.log.read_text())
            assert len(list(zip(range(12), pings(60), strict=False))) == 12
            assert "the bus of" not in daemon.log.read_text()
            (tmp_path / "blocked").touch()
            until(lambda: "the bus of refcell has stalled" in daemon.log.read_text())
            assert len(list(zip(range(200), pings(1), strict=False))) < 200
            (tmp_path / "blocked").unlink()
            assert next(pings(60)) == b"WATCHDOG=1"
            stop(daemon)
