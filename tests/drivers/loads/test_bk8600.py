import numpy as np
import pytest

from drivers.errors import InstrumentError, NoVoltage, Refused
from drivers.load import Ratings
from processing.curve import model_curve
from simulators.loads.bk8600 import Bk8600
from simulators.modules import Design


def test_exact_exchange(sink, serve, connect):
    device = Bk8600(sink)
    with connect("bk8600", serve(device), remote_sense=True, current_range=12).use() as load:
        load.switch_on(30.0)
        load.measure_at(28.5, 0)
        load.check_running()
        load.switch_off()
    off = "SYST:REM|INP OFF|*OPC?|INP?"
    assert b"|".join(device.heard).decode() == (
        f"*IDN?|{off}|PROT:CLE|INP OFF|FUNC:MODE FIX|VOLT:ON 0.1|INP:TIM OFF|VOLT:RANG 120|"
        "*OPC?|SYST:ERR?|FUNC VOLT|REM:SENS 1|CURR:RANG 12|*OPC?|SYST:ERR?|*IDN?|"
        "VOLT 30|INP ON|*OPC?|VOLT 28.5|*OPC?|MEAS:VOLT?|MEAS:CURR?|STAT:QUES:COND?|INP?|"
        f"{off}"
    )
    assert not device.errors


@pytest.mark.parametrize(
    "form", ["TCPIP::127.0.0.1::{port}::SOCKET", "ASRL{path}::INSTR", "{path}"]
)
@pytest.mark.parametrize("direction", ["down", "up"])
def test_a_sweep_that_cannot_reach_zero_volts_gives_the_true_values(
    sink, serve, connect, sweep, form, direction
):
    session = connect("bk8600", serve(Bk8600(sink), form))
    trace = sweep(session, 30, direction, 0.005)
    v, i, at = np.array(trace.points).T
    assert len(v) == 30
    assert v.min() > 1.0, "voltages are measured, not the set points"
    assert np.all(np.diff(at) > 0)
    assert (v[1] < v[-1]) == (direction == "up")
    model, truth = model_curve(v, i), Design().truth()
    assert (trace.flags, model.flags) == ((), ())
    for name in ("i_sc", "v_oc", "p_mp"):
        assert getattr(model, name) == pytest.approx(truth[name], rel=5e-4)


@pytest.mark.parametrize(
    ("identity", "ratings"),
    [
        ("B&K PRECISION, 8600, 600150010677510002, 1.32-1.37", Ratings(120, 30, 150)),
        ("B&K Precision, 8602, 802201020737510010, 1.37-1.42", Ratings(500, 15, 200)),
        ("ITECH Ltd., IT8813, 123456789012345678, 1.39-1.42", Ratings(120, 60, 750)),
        ("ITECH Ltd, IT8812B, 860012345678901234, 1.39-1.42", Ratings()),
        ("Keithley, 2380-500-15, 802436052777870003, 1.00-1.00", Ratings(500, 15, 200)),
        ("Keithley, 2380-500-30, 802436052777870003, 1.00-1.00", Ratings(500, 30, None)),
    ],
)
def test_each_makers_identity_gives_its_ratings(sink, serve, connect, identity, ratings):
    device = Bk8600(sink)
    device.identity = identity
    with connect("bk8600", serve(device)).use() as load:
        assert load.ratings == ratings


def test_another_kind_of_instrument_is_sent_nothing(sink, serve, connect, sweep):
    device = Bk8600(sink)
    device.identity = "Keysight Technologies,E36313A,MY1234,1.0"
    with pytest.raises(InstrumentError, match=r"not a B&K.*E36313A"):
        sweep(connect("bk8600", serve(device), timeout="0.2 s"))
    assert list(device.heard) == [b"*IDN?"]


def test_what_another_user_left_behind_is_undone(sink, serve, connect, sweep):
    device = Bk8600(sink)
    session = connect("bk8600", serve(device))
    sweep(session)
    for command in (b"VOLT:ON 20", b"CURR:RANG 3", b"FUNC CURR", b"FUNC:MODE LIST", b"SYST:LOC"):
        device.answer(command)
    assert max(point.i for point in sweep(session).points) == pytest.approx(8.49, abs=0.01)


def test_a_range_that_the_load_refuses_is_an_error(sink, serve, connect, sweep):
    with pytest.raises(InstrumentError, match=r"CURR:RANG 500.*Data out of range"):
        sweep(connect("bk8600", serve(Bk8600(sink)), current_range=500))


def test_an_input_that_stays_on_is_an_error(sink, serve, connect, sweep):
    device = Bk8600(sink)
    device.handlers["INP?"] = lambda _: "1"
    with pytest.raises(InstrumentError, match="still ON"):
        sweep(connect("bk8600", serve(device)))


def test_a_trip_is_noticed_and_cleared_for_the_next_sweep(sink, serve, connect, sweep):
    session = connect("bk8600", serve(Bk8600(sink)))
    sink.max_power = 100
    with pytest.raises(Refused, match="over-power"):
        sweep(session)
    sink.max_power = 750
    assert sweep(session).flags == ()


def test_reversed_polarity_is_refused_with_the_input_never_on(sink, serve, connect, sweep):
    device = Bk8600(sink)
    sink.polarity = -1
    with pytest.raises(Refused, match="reversed polarity"):
        sweep(connect("bk8600", serve(device)))
    assert b"INP ON" not in device.heard


def test_a_missing_module_is_named(sink, serve, connect, sweep):
    sink.source = None
    with pytest.raises(NoVoltage):
        sweep(connect("bk8600", serve(Bk8600(sink))))


@pytest.mark.parametrize(
    ("limit", "unit"),
    [({"max_voltage": 30}, "V"), ({"max_current": 5}, "A"), ({"max_power": 99}, "W")],
)
def test_a_module_over_a_rating_is_refused(sink, serve, connect, sweep, limit, unit):
    device = Bk8600(sink)
    with pytest.raises(Refused, match=f"{unit} exceeds the load's rating"):
        sweep(connect("bk8600", serve(device), **limit))
    assert (b"INP ON" in device.heard) == (unit != "V")
    assert sink.set_point > 31, "it stopped short of the knee"


@pytest.mark.parametrize("fault", ["power clamp", "ignores its level", "high floor"])
def test_a_load_that_does_not_follow_is_flagged(sink, serve, connect, sweep, fault):
    device = Bk8600(sink)
    if fault == "power clamp":
        sink.power_clamp = 120
    elif fault == "high floor":
        sink.min_voltage = 25
    else:
        device.handlers["VOLT"] = lambda _: None
    assert sweep(connect("bk8600", serve(device))).flags == ("not_regulating",)


@pytest.mark.parametrize("limit", [{"current_range": 6}, {"voltage_range": 36}])
def test_a_sweep_that_reaches_a_configured_range_is_flagged(sink, serve, connect, sweep, limit):
    assert "saturated" in sweep(connect("bk8600", serve(Bk8600(sink)), **limit)).flags


def test_an_overflow_is_refused_even_when_ratings_are_unknown(sink, serve, connect, sweep):
    device = Bk8600(sink, model="8699")
    device.handlers["MEAS:CURR?"] = lambda _: "9.9E37"
    with pytest.raises(Refused, match="over the load's range"):
        sweep(connect("bk8600", serve(device)))


def test_a_stale_one_is_not_taken_for_an_identity_that_ends_in_one(sink, serve, connect, sweep):
    device = Bk8600(sink)
    replies = iter(["B&K PRECISION, 8610, 6001, 1.32-1.41", "1"])
    device.handlers["*IDN?"] = lambda _: next(replies)
    with pytest.raises(InstrumentError, match=r"\*IDN\? was answered with '1'"):
        sweep(connect("bk8600", serve(device)))


@pytest.mark.parametrize(
    ("limits", "ranges"), [({"max_voltage": 60, "max_current": 12}, (60, 12)), ({}, (120, 120))]
)
def test_an_unknown_models_ranges_follow_its_limits(sink, serve, connect, sweep, limits, ranges):
    device = Bk8600(sink, model="8699")
    device.voltage_range, device.current_range = 18, 3
    trace = sweep(connect("bk8600", serve(device), **limits))
    assert (trace.flags, (device.voltage_range, device.current_range)) == ((), ranges)
    assert max(point.i for point in trace.points) == pytest.approx(8.49, abs=0.01)


def test_a_current_clipped_at_the_range_that_follows_max_current_is_flagged(
    sink, serve, connect, sweep
):
    session = connect("bk8600", serve(Bk8600(sink, model="8699")), max_current=8)
    assert "saturated" in sweep(session).flags
