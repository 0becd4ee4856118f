import socket
import threading
import time

import pytest

from drivers.errors import InstrumentError
from simulators.loads.bk8600 import Bk8600
from simulators.modules import Design
from tests.sites import load_address, until

FORMS = ["TCPIP::127.0.0.1::{port}::SOCKET", "ASRL{path}::INSTR"]
OPEN_CIRCUIT = pytest.approx((Design().truth()["v_oc"], 0.0), abs=1e-3)


def attempt(session):
    """One measurement, or None if it was refused."""
    try:
        with session.use(urgent=True) as load:
            return load.measure()[:2]
    except InstrumentError:
        return None


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("on", [b"MEAS:VOLT?", b"MEAS:CURR?", b"*IDN?", b"SYST:ERR?"])
@pytest.mark.parametrize("fault", ["late", "split", "silent", "garbled", "hang up"])
def test_a_spoiled_reply_is_never_taken_for_an_answer(sink, serve, connect, form, on, fault):
    device = Bk8600(sink)
    device.faults.delay = 0.35
    device.faults.once(fault, on)
    session = connect("bk8600", serve(device, form), timeout="0.1 s")
    assert attempt(session) is None
    for _ in range(3):
        assert until(lambda: attempt(session)) == OPEN_CIRCUIT


@pytest.mark.parametrize("form", FORMS)
def test_random_faults_give_errors_but_no_wrong_number(sink, serve, connect, form):
    device = Bk8600(sink)
    device.faults.delay = 0.12
    device.faults.at_random(0.03, ("late", "split", "silent", "garbled"))
    session = connect("bk8600", serve(device, form), timeout="0.05 s")
    results = [attempt(session) for _ in range(150)]
    assert None in results
    assert any(results)
    assert all(result == OPEN_CIRCUIT for result in filter(None, results))


@pytest.mark.parametrize("latency", [0.08, 0.13, 0.18])
def test_an_instrument_that_is_always_too_slow_is_never_believed(sink, serve, connect, latency):
    device = Bk8600(sink)
    device.latency = latency
    session = connect("bk8600", serve(device, FORMS[1]), timeout="0.05 s")
    assert [attempt(session) for _ in range(12)] == [None] * 12


@pytest.mark.parametrize(
    "reply", ["", "nan", "1_0", "36.7,8.1", "36.7 V?", "1" * 2_000_000], ids=len
)
def test_a_reply_that_is_no_number_is_refused(sink, serve, connect, reply):
    device = Bk8600(sink)
    device.handlers["MEAS:VOLT?"] = lambda _: reply
    assert attempt(connect("bk8600", serve(device), timeout="0.2 s")) is None


@pytest.mark.parametrize("form", FORMS)
def test_replies_may_end_in_cr_lf_and_use_exponents(sink, serve, connect, form):
    device = Bk8600(sink)
    device.reply_ending = "\r\n"
    device.handlers["MEAS:VOLT?"] = lambda _: " +3.67890E+01"
    assert attempt(connect("bk8600", serve(device, form))) == OPEN_CIRCUIT


def test_what_came_unasked_answers_no_question(sink, serve, connect):
    device = Bk8600(sink)
    device.handlers["MEAS:VOLT?"] = lambda _: "\n36.789\n5\n7"
    assert attempt(connect("bk8600", serve(device))) == OPEN_CIRCUIT


def test_an_instrument_that_has_stopped_reading_does_not_block_a_write(sink, serve, connect):
    device, resume = Bk8600(sink), threading.Event()
    device.handlers["HANG"] = lambda _: resume.wait() and None
    with connect("bk8600", serve(device), timeout="0.5 s").use() as load:
        load.link.write("HANG")
        try:
            with pytest.raises(InstrumentError, match="in time"):
                load.link.write("X" * 30_000_000)
        finally:
            resume.set()


def test_nagles_algorithm_is_off(sink, serve, connect):
    with connect("bk8600", serve(Bk8600(sink))).use() as load:
        assert load.link._port.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@pytest.mark.parametrize(
    ("address", "cause"), [(load_address, "connection refused"), (lambda: "/dev/absent", "no such")]
)
def test_an_absent_instrument_is_named_with_the_cause(connect, address, cause):
    with pytest.raises(InstrumentError, match=f"dut: cannot open .*{cause}"):
        connect("bk8600", address()).use().__enter__()


def test_a_connection_dropped_while_idle_costs_no_sweep(sink, serve, connect):
    device = Bk8600(sink)
    session = connect("bk8600", serve(device))
    attempt(session)
    device.faults.once("hang up")
    device.power_cycle()
    time.sleep(0.05)
    with session.use(afresh=True):
        assert (device.remote, device.function) == (True, "VOLTAGE")
