import socket

import pytest

from drivers.errors import InstrumentError, Refused
from drivers.load import Ratings
from simulators.loads.siglent_sdl1000x import SiglentSdl1000x


def test_exact_exchange(sink, serve, connect, heard):
    device = SiglentSdl1000x(sink, model="SDL1020X-E")
    with connect("siglent-sdl1000x", serve(device), remote_sense=True).use() as load:
        assert load.ratings == Ratings(150, 30, 200)
        load.switch_on(36.0)
        load.measure_at(35.5, 0)
        load.check_running()
        load.switch_off()
    off = ":INPUT OFF|*OPC?|:INPUT?"
    assert heard(device) == (
        f"*IDN?|{off}|:VOLT:LEV:ON 0|*OPC?|:VOLT:VRANG 150|*OPC?|:VOLT:IRANG 30|*OPC?|SYST:ERR?|"
        ":FUNC VOLTAGE|*OPC?|SYST:SENS ON|*OPC?|SYST:ERR?|*IDN?|"
        ":VOLT:LEV:IMM 36|*OPC?|:INPUT ON|*OPC?|:VOLT:LEV:IMM 35.5|*OPC?|MEAS:VOLT?|MEAS:CURR?|"
        f":INPUT?|{off}"
    )
    assert not device.errors


def test_a_burst_overflows_it_but_a_sweep_does_not(sink, serve, connect, sweep):
    device = SiglentSdl1000x(sink)
    session = connect("siglent-sdl1000x", serve(device))
    assert (sweep(session).flags, device.overflows) == ((), 0)
    with session.use() as load:
        load.link.write(":VOLT:LEV:IMM 30")
        load.link.write(":VOLT:LEV:IMM 20")
        assert load.measure().v == pytest.approx(30)
    assert device.overflows == 1


def test_old_errors_and_their_two_line_feeds_upset_nothing(sink, serve, connect, sweep):
    device = SiglentSdl1000x(sink)
    for _ in range(4):
        device.answer(b":OCP:RES?")
    assert device.answer(b"SYST:ERR?") == b"-113,Undefined header\n\n"
    device.threshold = 20
    trace = sweep(connect("siglent-sdl1000x", serve(device)))
    assert trace.flags == ()
    for v, i, _ in trace.points:
        assert i == pytest.approx(sink.source.current(v), abs=1e-3)


def test_a_refused_set_up_is_an_error(sink, serve, connect, sweep):
    device = SiglentSdl1000x(sink)
    del device.handlers["SYST:SENS"]
    with pytest.raises(InstrumentError, match=r"SYST:SENS ON.*-113,Undefined header$"):
        sweep(connect("siglent-sdl1000x", serve(device), remote_sense=True))


def test_it_joins_once_another_client_has_left(sink, serve, connect, sweep, clock):
    address = serve(SiglentSdl1000x(sink))
    session = connect("siglent-sdl1000x", address)
    with socket.create_connection(("127.0.0.1", int(address.split("::")[2]))) as other:
        other.sendall(b"*IDN?\n")
        assert other.recv(100).startswith(b"Siglent")
        with pytest.raises(InstrumentError, match=r"closed the connection|reset by peer"):
            sweep(session)
        other.shutdown(socket.SHUT_WR)
        other.recv(1)
    clock.sleep(1)
    assert sweep(session).flags == ()


@pytest.mark.parametrize("narrow", [{"voltage_range": 36}, {"current_range": 5}])
def test_silent_clamping_is_flagged(sink, serve, connect, sweep, narrow):
    device = SiglentSdl1000x(sink)
    assert "saturated" in sweep(connect("siglent-sdl1000x", serve(device), **narrow)).flags
    assert not device.errors


def test_a_trip_is_seen_without_a_status_query(sink, serve, connect, sweep):
    session = connect("siglent-sdl1000x", serve(SiglentSdl1000x(sink)))
    sink.max_power = 100
    with pytest.raises(Refused, match="went off by itself"):
        sweep(session)
