import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import InputOff, InstrumentError, Interrupted, NoVoltage, Refused
from drivers.load import Ratings, SweepRequest
from processing.curve import model_curve
from processing.curve.branches import split
from simulators.modules import Design, Module
from simulators.tracers.opet import BIAS_FAULT, BYPASSED, CALIBRATING, TOO_HOT, Board, OpetBus
from simulators.wires import Adapter, PtyWire

TRUTH = Design().truth()


@pytest.fixture
def bus(clock, sink):
    made = OpetBus(clock)
    made.boards[1] = Board(sink)
    return made


@pytest.fixture
def board(bus):
    return bus.boards[1]


@pytest.fixture
def wire(bus):
    with PtyWire(bus) as served:
        yield served


@pytest.fixture
def attach(wire, connect):
    return lambda unit=1, **options: connect("opet", wire.path, unit=unit, **options)


def sweep(session, **request):
    with session.use(afresh=True, urgent=True) as load:
        return load.sweep(SweepRequest(**request))


def tamper(bus, command, change, times=1):
    """Change the next replies to a command."""
    answer, left = bus.answer, [change] * times

    def changed(request):
        reply = answer(request)
        return left.pop()(reply) if left and command in request else reply

    bus.answer = changed


def assert_true(trace, truth=TRUTH):
    model = model_curve(*np.array([point[:2] for point in trace.points]).T)
    assert (trace.flags, model.flags) == ((), ())
    for name in ("i_sc", "v_oc", "p_mp"):
        assert getattr(model, name) == pytest.approx(truth[name], rel=5e-4)


def test_exact_exchange(bus, board, attach):
    session = attach()
    board.has_new_curve = False
    assert_true(sweep(session, points=80, direction="up", settling_time=0.01))
    assert session.identity == "OPET_R1.4B, V1.16A-D08M03Y24, Not Sure!, unit 1"
    assert b"|".join(bus.heard).decode().replace("A#", "").replace("\t", " ") == (
        "*OPC?|*IDN?|OUTP 0|READ?|RANGE:IDVOLT 9|RANGE:IDCURR 9|RANGE:ACTVAL?|"
        "IV:POINTS 80|IV:DELAY 10|IV:MODE 3|LOAD:MODE 1|OUTP 1|READ?|READ?|READ?|"
        "IV:MEAS|*OPC?|READ?|IV:DATA?|IV:DATA?"
    )


def test_the_longest_curve_passes_an_adapter_that_echoes(wire, attach):
    wire.adapter = Adapter(echo=True, zero=True)
    trace = sweep(attach(), points=1000)
    assert_true(trace)
    assert (len(trace.points), trace.points[0].i, trace.points[-1].v) == (250, 0, 0)


def test_replies_as_the_manual_gives_them_and_firmware_without_ranges(bus, attach):
    tamper(bus, b"*OPC?", lambda _: b"*OPC?\t1\n", 9)
    tamper(bus, b"RANGE", lambda _: b"?\n", 9)
    bus.boards[1].current_range = None
    assert_true(sweep(attach()))


@pytest.mark.parametrize(("top", "rating"), [(15.0, 15), (0.32, 0.34)])
def test_the_version_gives_the_ratings(board, attach, top, rating):
    board.top_range = top
    with attach().use() as load:
        assert load.ratings == Ratings(100, rating, None)


@pytest.mark.parametrize("unread", [True, False])
def test_an_old_curve_is_never_taken_for_a_sweep_that_did_not_run(board, attach, unread):
    board.has_new_curve, board._sweep = unread, lambda: [900]
    with pytest.raises(Refused, match="took no new curve"):
        sweep(attach())


def test_a_board_that_restarts_in_mid_sweep_gives_no_curve(bus, board, attach):
    tamper(bus, b"IV:MEAS", lambda reply: board.power_cycle() or reply)
    session = attach()
    with pytest.raises(InputOff):
        sweep(session)
    assert_true(sweep(session))


def test_a_sweep_whose_start_went_unanswered_is_not_started_twice(bus, board, attach):
    bus.faults.once("silent", on=b"IV:MEAS")
    assert_true(sweep(attach()))
    assert board.sweeps == 1


def test_a_sweep_that_outlasts_its_announcement_is_waited_for(board, attach):
    board.overrun = 0.5
    assert_true(sweep(attach()))


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x.replace(b"+8.", b"+3.", 1),
        lambda x: x[:-27] + b"\n",
        lambda x: x[:500] + x[507:],
    ],
)
def test_a_damaged_curve_is_read_again(bus, board, attach, damage):
    board.has_new_curve = False
    tamper(bus, b"IV:DATA?", damage)
    trace = sweep(attach())
    assert [point[:2] for point in trace.points] == [
        pytest.approx(pair, rel=1e-5) for pair in board.curve[:100]
    ]


@pytest.mark.parametrize(
    ("bit", "flag"),
    [(0, "saturated"), (2, "not_regulating"), *((n, "saturated") for n in range(4, 8))],
)
def test_a_sweeps_status_becomes_a_flag(board, attach, bit, flag):
    board.sweep_faults = 1 << bit
    assert sweep(attach()).flags == (flag,)


@pytest.mark.parametrize(("zero", "found"), [(0.03, 0.03), (-0.02, -0.02), (0.001, None)])
def test_a_zero_that_has_drifted_is_passed_on(board, attach, zero, found):
    board.zero = zero
    assert sweep(attach()).zero == pytest.approx(found, abs=1e-4)


def test_a_sweep_broken_off_by_heat_is_half_old_and_is_refused(board, attach):
    board.sweep_faults = 1 << 1
    with pytest.raises(Refused, match="broke off"):
        sweep(attach())


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(CALIBRATING, "calibration"), (BIAS_FAULT, "bias"), (TOO_HOT, "too hot"), (BYPASSED, "shunt")],
)
def test_a_fault_is_named_before_a_sweep_and_while_resting(board, attach, fault, cause):
    session = attach()
    sweep(session)
    board.faults = fault
    with pytest.raises(Refused, match=cause), session.use() as load:
        load.check_running() or load.measure()
    with pytest.raises(Refused, match=cause):
        sweep(session)
    assert board.sweeps == 1


def test_a_module_that_it_cannot_take_is_not_swept(sink, board, attach):
    with pytest.raises(Refused, match="rating of 30 V"):
        sweep(attach(max_voltage=30))
    with pytest.raises(Refused, match="cannot be stopped"):
        sweep(attach(), settling_time=0.5)
    sink.polarity = -1
    with pytest.raises(Refused, match="reversed polarity"):
        sweep(attach())
    sink.source = None
    with pytest.raises(NoVoltage):
        sweep(attach())
    assert board.sweeps == 0


def test_it_tracks_by_itself_holds_a_voltage_and_ends_off(bus, sink, board, attach):
    session = attach()
    sweep(session)
    assert not sink.on, "a controller that dies leaves it at open circuit"
    with session.use() as load:
        load.start_tracking(29.0)
        bus.heard.clear()
        for poa in (1000.0, 300.0):
            sink.source = Module(lambda poa=poa: (poa, 25.0))
            load.check_running()
            v, i, _ = load.measure()
            assert v * i == pytest.approx(Design().truth(poa, 25.0)["p_mp"], rel=1e-3)
        assert set(bus.heard) == {b"A#READ?"}
        load.hold(20.0)
        assert load.measure().v == pytest.approx(20, abs=0.01)
        load.switch_off()
    assert (sink.on, board.is_on) == (False, False)


def test_after_its_first_rest_it_tracks_from_the_highest_peak(sink, attach):
    class Shaded:
        v_oc = staticmethod(lambda: 36.0)
        current = staticmethod(lambda v: float(np.interp(v, [10, 12, 32, 36], [8, 1, 1, 0])))

    sink.source, session, powers = Shaded(), attach(), []
    for _ in range(2):
        sweep(session)
        with session.use() as load:
            load.start_tracking(10.0)
            v, i, _ = load.measure()
        powers.append(v * i)
    assert powers == pytest.approx([32, 80], rel=0.01)


def test_a_reading_out_of_range_is_waited_out(bus, attach):
    with attach().use() as load:
        load.switch_on(20.0)
        tamper(bus, b"READ?", lambda _: b"READ?\t9\t20\t5.25\t648\t5\t28\t31\n", 6)
        assert load.measure().i > 8


def test_an_output_that_stays_on_is_an_error(board, attach):
    with attach().use() as load:
        load.switch_on(20.0)
        board._switch = lambda on: [int(on)]
        with pytest.raises(InstrumentError, match="still ON"):
            load.switch_off()


def test_a_stop_starts_no_sweep_and_keeps_one_that_has_started(board, attach):
    session = attach()
    with pytest.raises(Interrupted):
        sweep(session, stopping=lambda: True)
    assert board.sweeps == 0
    trace = sweep(session, stopping=lambda: board.sweeps > 0)
    assert_true(trace)
    assert board.busy_until - 1 < trace.points[0].at < trace.points[-1].at < board.busy_until
    with session.use() as load:
        load.switch_off()
    assert not board.is_on


def test_one_point_is_measured_on_both_sides_of_the_sweep(bus, sink, attach):
    def cloud(reply):
        sink.source = Module(lambda: (900.0, 25.0))
        return reply

    tamper(bus, b"IV:MEAS", cloud)
    before, after = sweep(attach(), repeat=True).repeated
    assert (after.v, after.i / before.i) == pytest.approx((before.v, 0.9), rel=2e-3)


class TestSharedBus:
    @pytest.fixture
    def designs(self, bus, sink):
        made = {unit: Design().sized(i_sc=3 + unit / 4) for unit in (0, 1, 2, 31)}
        for unit, design in made.items():
            bus.boards[unit] = Board(replace(sink, source=Module(lambda: (1000.0, 25.0), design)))
        return made

    def test_all_sweep_at_once_and_a_dead_board_costs_no_sweep(self, clock, designs, attach):
        sessions = [attach(unit) for unit in designs]
        everyone, sleep = threading.Barrier(len(designs) + 1, timeout=30), clock.sleep

        def meet_in_mid_sweep(seconds):
            if seconds > 1:
                everyone.wait()
                everyone.wait()
            sleep(seconds)

        # The other threads' sleeps would run this one's deadlines out.
        for session in sessions:
            session.driver.clock = type(
                "Own", (), {"monotonic": lambda _: 0.0, "sleep": lambda _, s: meet_in_mid_sweep(s)}
            )()
        with ThreadPoolExecutor(len(sessions)) as pool:
            traces = pool.map(sweep, sessions)
            everyone.wait()
            with pytest.raises(InstrumentError, match="no valid reply from unit 7"):
                sweep(attach(7, timeout="0.05 s"))
            everyone.wait()
            for trace, design in zip(traces, designs.values(), strict=True):
                assert_true(trace, design.truth())

    def test_a_late_reading_is_not_taken_for_another_boards(self, bus, designs, attach):
        with attach(0).use() as slow, attach(31).use() as other:
            slow.switch_on(5.0)
            other.switch_on(10.0)
            bus.faults.delay = 0.6
            bus.faults.once("late", on=b"@#READ?")
            assert slow.link.request(0, "READ?", list, 0.5) is None
            assert other.measure()[:2] == pytest.approx((10, 10.75), rel=0.01)


def test_both_directions_are_two_sweeps(attach):
    with attach().use(afresh=True, urgent=True) as load:
        trace = load.trace(SweepRequest(points=50, direction="both"))
    v, i = np.array([point[:2] for point in trace.points]).T
    for way in split(v, i):
        assert model_curve(v[way], i[way]).p_mp == pytest.approx(TRUTH["p_mp"], rel=3e-3)
