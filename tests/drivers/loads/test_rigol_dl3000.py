import pytest

from drivers.errors import Refused
from drivers.load import Ratings
from simulators.loads.rigol_dl3000 import RigolDl3000
from simulators.sink import IDEAL

SOCKET, SERIAL = "TCPIP::127.0.0.1::{port}::SOCKET", "ASRL{path}::INSTR"


def test_exact_exchange(sink, serve, connect, heard):
    device = RigolDl3000(sink)
    with connect("rigol-dl3000", serve(device), remote_sense=True).use() as load:
        assert load.ratings == Ratings(150, 60, 350)
        off = ":SOUR:INP:STAT OFF|:SOUR:INP:STAT?|*IDN?"
        assert heard(device) == (
            f"*IDN?|{off}|:SOUR:FUNC:MODE FIX|:SOUR:VOLT:VLIM 150|:SOUR:VOLT:RANG 150|"
            ":SOUR:VOLT:ILIM 60|:SYST:ERR?|:SOUR:FUNC VOLT|:SOUR:SENS 1|:SYST:ERR?|*IDN?"
        )
        load.switch_on(30.0)
        load.measure_at(28.5, 0)
        load.check_running()
        load.switch_off()
    assert heard(device) == (
        ":SOUR:VOLT:LEV:IMM 30|:SOUR:INP:STAT ON|:SOUR:INP:STAT?|"
        ":SOUR:VOLT:LEV:IMM 28.5|:SOUR:INP:STAT?|:MEAS:VOLT?|:MEAS:CURR?|"
        f":STAT:QUES:COND?|*IDN?|:SOUR:INP:STAT?|{off}"
    )
    assert not device.errors


@pytest.mark.parametrize("form", [SOCKET, SERIAL])
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("stray", [b"", b"0", b"0\n"])
def test_the_stray_zero_is_never_a_reading(sink, serve, connect, sweep, form, late, stray):
    device = RigolDl3000(sink, rs232=form == SERIAL)
    device.stray, device.stray_is_late = stray, late
    session = connect("rigol-dl3000", serve(device, form))
    sink.habits = IDEAL
    trace = sweep(session, points=10)
    assert trace.flags == ()
    for v, i, _ in trace.points:
        assert i == pytest.approx(sink.source.current(v), abs=1e-3)
    with session.use() as load:
        load.measure()
    with session.use(afresh=True) as load:
        assert session.identity == device.identity
        sink.polarity = -1
        assert [load.measure().v for _ in range(2)] == [pytest.approx(-sink.source.v_oc())] * 2
    assert load.link.generation == 1, "it never had to reconnect"


@pytest.mark.parametrize("late", [False, True])
def test_a_true_zero_is_told_from_the_stray_one(sink, serve, connect, late):
    device = RigolDl3000(sink)
    device.stray, device.stray_is_late = b"0\n", late
    device.handlers["MEAS:CURR?"] = lambda _: "0"
    with connect("rigol-dl3000", serve(device)).use() as load:
        for _ in range(2):
            assert load.measure()[:2] == (pytest.approx(sink.source.v_oc(), abs=1e-3), 0)
        assert not load.is_on()


def test_no_point_is_taken_before_the_current_starts(sink, serve, connect):
    device = RigolDl3000(sink)
    sink.habits = IDEAL
    with connect("rigol-dl3000", serve(device)).use() as load:
        load.switch_on(20.0)
        assert load.measure()[:2] == pytest.approx((20, sink.source.current(20)), abs=1e-3)


def test_a_left_over_current_limit_and_range_are_opened(sink, serve, connect, sweep):
    device = RigolDl3000(sink)
    device.current_limit, device.voltage_range, device.in_list_mode = 2, 15, True
    trace = sweep(connect("rigol-dl3000", serve(device)), points=10)
    assert trace.flags == ()
    assert max(point.i for point in trace.points) == pytest.approx(8.49, abs=0.01)


def test_a_load_stuck_in_list_mode_is_flagged(sink, serve, connect, sweep):
    device = RigolDl3000(sink)
    device.in_list_mode = device.stuck_in_mode = True
    assert sweep(connect("rigol-dl3000", serve(device)), points=10).flags == ("not_regulating",)


def test_a_trip_is_named(sink, serve, connect, sweep):
    session = connect("rigol-dl3000", serve(RigolDl3000(sink)))
    sink.max_power = 100
    with pytest.raises(Refused, match="over-power"):
        sweep(session, points=10)


def test_a_dl3021_refuses_a_module_of_more_than_200_watts(sink, serve, connect, sweep):
    session = connect("rigol-dl3000", serve(RigolDl3000(sink, model="DL3021")))
    sink.max_power = 1000
    with pytest.raises(Refused, match="rating of 200 W"):
        sweep(session)
