"""The time of day steps while a transport waits on a real pty or socket."""

import socket
import struct
import time
from contextlib import ExitStack, suppress
from threading import Thread

import pytest

from drivers.errors import InstrumentError
from simulators.loads.bk8600 import Bk8600
from simulators.modbus import Bus, Unit
from simulators.sensors.wxt import Wxt
from simulators.tracers.pvblocks import Block, PvBlocks

HOUR = 3600
BACK, FORWARD = -HOUR, HOUR
LINKS = [
    ("bk8600", "TCPIP::127.0.0.1::{port}::SOCKET"),
    ("bk8600", "ASRL{path}::INSTR"),
    ("imt-si-rs485", "{path}"),
    ("imt-si-rs485", "rtu+tcp://127.0.0.1:{port}"),
    ("imt-si-rs485", "tcp://127.0.0.1:{port}"),
    ("vaisala-wxt", "{path}"),
    ("vaisala-wxt", "socket://127.0.0.1:{port}"),
    ("pv-blocks", "http://127.0.0.1:{port}"),
]


@pytest.fixture
def stepping(monkeypatch):
    """From then on the time of day steps after every reading, so no wait can miss it."""

    def start(step):
        real, steps = time.time, iter(range(10**9))
        monkeypatch.setattr(time, "time", lambda: real() + step * next(steps))

    return start


@pytest.fixture(params=LINKS, ids=" ".join)
def wired(request, clock, sink, serve, connect, monkeypatch):
    driver, form = request.param
    monkeypatch.setenv("PVBLOCKS_API_KEY", "any")
    device, options = {
        "bk8600": (Bk8600(sink), {}),
        "imt-si-rs485": (Bus(clock, {1: Unit({0: 1})}, rtu=not form.startswith("tcp")), {}),
        "vaisala-wxt": (Wxt(clock, {}, polled=True), {"polled": True}),
        "pv-blocks": (PvBlocks.joining(None, Block("A", "RR-1727", sink, {})), {"block": "A"}),
    }[driver]
    return device, lambda timeout: connect(driver, serve(device, form), timeout=timeout, **options)


def failure(session):
    """Why it cannot be used, and how long that took to find, in s."""
    began, faults = time.monotonic(), []

    def attempt():
        with suppress(InstrumentError), session.use():
            pass
        faults.append(session.fault)

    thread = Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(30)
    assert faults, "it hangs"
    return faults[0], time.monotonic() - began


@pytest.mark.parametrize("step", [BACK, FORWARD])
def test_a_time_out_keeps_its_length(wired, stepping, step):
    device, session = wired
    device.faults.dead = True
    stepping(step)
    fault, seconds = failure(session("0.2 s"))
    assert "reply" in fault
    assert seconds >= 0.2


def test_a_slow_reply_is_still_waited_for_after_a_step_forward(wired, stepping):
    device, session = wired
    device.faults.delay = 0.15
    device.faults.once("split")
    stepping(FORWARD)
    assert failure(session("10 s"))[0] is None


@pytest.mark.parametrize("step", [BACK, FORWARD])
def test_connecting_to_a_host_that_does_not_answer_keeps_its_time_out(connect, stepping, step):
    with ExitStack() as stack:
        # With its queue full, a listener drops the first packet of any further connection.
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        host, port = listener.getsockname()
        stack.enter_context(socket.create_connection((host, port)))
        stepping(step)
        session = connect("bk8600", f"TCPIP::{host}::{port}::SOCKET", timeout="0.4 s")
        fault, seconds = failure(session)
    assert "cannot open" in fault
    assert seconds >= 0.4


def vxi11_instrument_that_falls_silent(listener):
    """Makes a link, takes a write, and never answers the read (VXI-11, procedures 10 to 12)."""
    results = {10: (0, 1, 0, 1024), 11: (0, 6), 23: (0,)}
    with listener.accept()[0] as peer:
        while call := peer.recv(4096):
            _, number, *_, procedure = struct.unpack_from(">7I", call)
            if procedure in results:
                words = (number, 1, 0, 0, 0, 0, *results[procedure])
                peer.sendall(struct.pack(f">{1 + len(words)}I", 1 << 31 | 4 * len(words), *words))


@pytest.mark.parametrize("step", [BACK, FORWARD])
def test_a_vxi11_read_keeps_its_time_out(connect, stepping, step):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        Thread(target=vxi11_instrument_that_falls_silent, args=[listener], daemon=True).start()
        address = f"TCPIP::127.0.0.1,{listener.getsockname()[1]}::INSTR"
        stepping(step)
        fault, seconds = failure(connect("bk8600", address, timeout="0.2 s"))
    assert "*IDN?" in fault
    assert seconds >= 1.2  # pyvisa-py allows the instrument a second to report its own time-out.
