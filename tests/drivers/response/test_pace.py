"""Sweeps through a real driver on loads that do not answer at once with the true value."""

from dataclasses import replace

import pytest

from benchmarks.load_bench import bench, judged
from drivers.errors import Interrupted
from drivers.load import SweepRequest
from simulators.sink import IDEAL, Habits

CACHED = Habits(refresh=0.25, stagger=0.5)
SLOW_LOOP = Habits(refresh=0.0, reading_time=0.1, loop=0.1)
LOADS = {
    "cached": CACHED,
    "slow loop": SLOW_LOOP,
    "slow loop, V and I together": Habits(refresh=0.05, loop=0.3),
    "slowest": Habits(refresh=0.4, stagger=0.3, loop=0.3),
    "late to a level it has confirmed": Habits(refresh=0.1, stagger=0.7, level_delay=0.2),
    "averaging": Habits(refresh=0.3, averaging=True),
    "ringing": Habits(refresh=0.1, stagger=0.3, loop=0.1, ringing=3.0),
    "false zero": Habits(zero=0.03),
    "off its level": Habits(level_error=-0.1),
    "drooping": Habits(droop=0.1),
}


def sweep(load, points=24, direction="down", settling_time=0.0):
    began = load.clock.monotonic()
    trace = load.sweep(SweepRequest(points, direction, settling_time))
    seconds = load.clock.monotonic() - began
    load.switch_off()
    return trace, seconds


def assert_right(trace, truth):
    error, flags = judged(trace, truth)
    assert flags == []
    assert error < 0.1


@pytest.mark.parametrize("name", LOADS)
def test_a_curve_is_true_and_usable_in_both_directions_with_no_tuning(name):
    with bench(LOADS[name], latency=0.008) as (load, _, truth):
        for direction in ("down", "up"):
            assert_right(sweep(load, direction=direction)[0], truth)


@pytest.mark.parametrize("habits", [CACHED, SLOW_LOOP])
@pytest.mark.parametrize("meter", ["never flickers", "adds noise to an old reading"])
def test_the_pace_does_not_rest_on_how_the_meter_flickers(habits, meter):
    with bench(habits, latency=0.008) as (load, sink, truth):
        shown, metered = sink.voltage, sink.metered
        sink.metered = lambda value, step: round(value / step) * step
        if meter != "never flickers":
            amps = sink.current
            sink.voltage = lambda: metered(shown(), sink.volt_step)
            sink.current = lambda: metered(amps(), sink.amp_step)
        for direction in ("down", "up"):
            assert_right(sweep(load, direction=direction)[0], truth)


@pytest.mark.parametrize("refresh", [0.1, 0.4])
def test_the_steps_find_the_refresh_the_loop_and_the_zero_at_a_safe_current(refresh):
    with bench(Habits(refresh=refresh, loop=0.15, zero=0.03), 0.005) as (load, sink, truth):
        found = load.measure_response()
        assert not sink.on
    assert found.refresh == pytest.approx(refresh, rel=0.05)
    assert found.loop == pytest.approx(0.15, rel=0.2)
    assert load.zero == pytest.approx(0.03, abs=3e-4)
    assert found.current < truth["i_mp"]


@pytest.mark.parametrize("seed", range(6))
def test_a_meter_that_refreshes_about_as_often_as_it_can_be_read_is_waited_for(seed):
    with bench(Habits(refresh=0.05), latency=0.0235, seed=seed) as (load, _, truth):
        assert_right(sweep(load, 30)[0], truth)
        # The level acts when it is sent, a reply before it is confirmed.
        assert load.response.delay >= 0.05 - 0.0235


def test_an_instant_load_takes_three_replies_a_point():
    with bench(IDEAL, latency=0.02) as (load, _, _):
        load.measure_response()
        # Voc, switching on, and asking for a trip take five more.
        assert sweep(load, 100)[1] <= 0.02 * (3 * 99 + 5) + 1e-6


def test_a_settling_time_counts_from_when_the_level_was_taken():
    with bench(IDEAL, driver="siglent-sdl1000x") as (load, _, _):
        load.measure_response()
        quick, slow = (sweep(load, 21, settling_time=each)[1] for each in (0.0, 0.1))
    assert slow - quick == pytest.approx(21 * 0.1, abs=0.01)


@pytest.mark.parametrize("before", [IDEAL, Habits(refresh=0.1, stagger=0.5, loop=0.02)])
@pytest.mark.parametrize(
    "after", [Habits(refresh=0.4, stagger=0.5), Habits(refresh=0.1, stagger=0.5, loop=0.25)]
)
@pytest.mark.parametrize("direction", ["down", "up"])
def test_a_load_that_slows_down_gives_no_wrong_curve_unflagged(before, after, direction):
    with bench(before, latency=0.008) as (load, sink, truth):
        load.measure_response()
        sink.habits = after
        error, flags = judged(sweep(load, direction=direction)[0], truth)
        assert {"unsettled", "not_regulating"} & set(flags) or (error < 0.1 and not flags)
        assert_right(sweep(load, direction=direction)[0], truth)


def test_a_level_that_has_shifted_is_not_taken_for_lateness():
    with bench(Habits()) as (load, sink, truth):
        load.measure_response()
        sink.habits = replace(sink.habits, level_error=0.08)
        assert_right(sweep(load)[0], truth)
        assert load.response.offset == pytest.approx(0.08, abs=0.025)


def test_a_reply_that_stalls_while_the_voltage_moves_spoils_no_point():
    with bench(Habits(refresh=0.0, loop=0.3, zero=0.0)) as (load, sink, _):
        load.measure_response()
        current, asked = sink.current, iter(range(10**6))
        sink.current = lambda: sink.clock.sleep(0.5 * (next(asked) % 7 == 6)) or current()
        for v, i, _ in sweep(load, 60)[0].points[1:]:
            low, high = (sink.source.current(v + each) for each in (0.06, -0.06))
            assert low - 0.01 < i < high + 0.01


def test_a_current_that_flows_with_the_input_off_is_no_zero():
    with bench(Habits(zero=0.6)) as (load, _, _):
        trace = sweep(load)[0]
    assert (trace.flags, trace.zero) == (("zero_offset",), None)


def test_the_steps_stop_when_told():
    with bench(CACHED) as (load, _, _):
        stop_at = load.clock.monotonic() + 4
        with pytest.raises(Interrupted):
            load.measure_response(lambda: load.clock.monotonic() > stop_at)
        assert load.clock.monotonic() < stop_at + 0.3
