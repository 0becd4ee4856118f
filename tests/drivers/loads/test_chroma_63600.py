from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from drivers.errors import InstrumentError, Refused
from drivers.load import Ratings
from simulators.loads.chroma_63600 import Chroma63600
from simulators.modules import Design, Module


@pytest.fixture
def frame(clock, sink):
    """A module with one channel in slot 1, none in slot 2, and one with two in slot 3."""
    device = Chroma63600(clock)
    device.fit(1, sink, "636308007635")
    for channel in (5, 6):
        module = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=channel / 2, v_oc=22))
        device.fit(channel, replace(sink, source=module), "636100000042", "63610-80-20")
    return device


def test_exact_exchange(frame, serve, connect, heard):
    with connect("chroma-63600", serve(frame), channel=1, remote_sense=True).use() as load:
        load.switch_on(30.0)
        load.measure_at(28.5, 0)
        load.check_running()
        load.switch_off()
    off = "CHAN 1|LOAD OFF|CHAN 1|LOAD?"
    assert heard(frame) == (
        f"*IDN?|CHAN 1|CHAN:ID?|{off}|CHAN 1|CHAN:ACT ON|LOAD:PROT:CLE|CONF:WIND 0.02|"
        "CONF:VOLT:OFF 0|CONF:VOLT:ON 0|VOLT:STAT:ILIM 60|"
        "CHAN 1|MODE CVH|MEAS:INP UUT|*IDN?|"
        "CHAN 1|VOLT:STAT:L1 30|LOAD ON|LOAD?|CHAN 1|VOLT:STAT:L1 28.5|LOAD?|"
        f"CHAN 1|MEAS:VOLT?|MEAS:CURR?|CHAN 1|LOAD:PROT?|CHAN 1|LOAD?|{off}"
    )
    assert not frame.errors


def test_channels_sweep_together_on_one_link_and_keep_their_own_curves(
    frame, serve, connect, sweep
):
    address = serve(frame)
    sessions = {n: connect("chroma-63600", address, channel=n) for n in frame.channels}
    with ThreadPoolExecutor(3) as pool:
        traces = dict(zip(sessions, pool.map(sweep, sessions.values()), strict=True))
    assert len({session.driver.link for session in sessions.values()}) == 1
    assert sessions[1].driver.ratings == Ratings(80, 60, 300)
    assert sessions[6].driver.ratings == Ratings(80, 20, 100)
    for channel, trace in traces.items():
        assert trace.flags == ()
        for v, i, _ in trace.points:
            assert i == pytest.approx(frame.channels[channel].sink.source.current(v), abs=1e-3)


def test_an_unlisted_module_is_rated_by_its_name(frame, serve, connect):
    frame.channels[1].model = "63640-150-60"
    with connect("chroma-63600", serve(frame), channel=1).use() as load:
        assert load.ratings == Ratings(150, 60, None)


def test_the_even_channel_of_a_single_module_disturbs_nothing(frame, sink, serve, connect, sweep):
    address = serve(frame)
    with connect("chroma-63600", address, channel=1).use() as load:
        load.switch_on(30.0)
        with pytest.raises(Refused, match="no channel 2"):
            sweep(connect("chroma-63600", address, channel=2))
        load.check_running()
    assert (sink.on, sink.set_point) == (True, 30)


def test_identity_keeps_an_empty_slot_from_measuring_its_neighbour(frame, serve, connect, sweep):
    with pytest.raises(InstrumentError, match="wrong identity"):
        sweep(connect("chroma-63600", serve(frame), channel=3, identity="636308000003"))
    assert b"LOAD ON" not in frame.heard


def test_a_trip_is_named_and_cleared_with_a_left_over_limit(frame, sink, serve, connect, sweep):
    session = connect("chroma-63600", serve(frame), channel=1)
    sink.max_power = 100
    with pytest.raises(Refused, match=r"tripped: over-power$"):
        sweep(session)
    sink.max_power, frame.channels[1].current_limit = 300, 2
    assert max(point.i for point in sweep(session).points) == pytest.approx(8.49, abs=0.01)


@pytest.mark.parametrize(
    "left", [b"CHAN:ACT OFF", b"CONF:WIND 10", b"CONF:VOLT:ON 20;CONF:VOLT:OFF 15"]
)
def test_what_another_user_left_is_undone(frame, sink, serve, connect, sweep, left):
    session = connect("chroma-63600", serve(frame), channel=1)
    sweep(session)
    frame.answer(b"CHAN 1;" + left)
    trace = sweep(session, settling_time=0.05)
    assert (trace.flags, list(frame.errors)) == ((), [])
    assert min(point.v for point in trace.points) < 1.5
    for v, i, _ in trace.points:
        assert i == pytest.approx(sink.source.current(v), abs=1e-3)
