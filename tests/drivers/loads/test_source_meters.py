import numpy as np
import pytest

from daq.measuring.tracker import Tracker
from drivers.errors import InstrumentError, Interrupted, NoVoltage, Refused
from drivers.load import SweepRequest
from simulators.loads.keithley_2400 import Keithley2400
from simulators.loads.keithley_2450 import Keithley2450
from simulators.modules import Design, Module

SMALL = Design().sized(i_sc=0.9, v_oc=18)
OFF = ":OUTP:SMOD HIMP|:OUTP OFF|:OUTP?|:OUTP:SMOD?"
ON = ":OUTP:SMOD HIMP|:SYST:ERR?|:OUTP:SMOD?|:OUTP ON|:SYST:ERR?|:OUTP?"
HIMP, ASK = ":OUTP:VOLT:SMOD HIMP|:OUTP:CURR:SMOD HIMP", ":OUTP:VOLT:SMOD?|:OUTP:CURR:SMOD?"


@pytest.fixture
def sky(sink):
    """Lights a module that every model can take."""
    light = {"poa": 1000.0}
    sink.source, sink.amp_step = Module(lambda: (light["poa"], 25.0), SMALL), 1e-6
    return light


@pytest.fixture(params=["2400", "2450"])
def device(request, sink, sky):
    simulator = {"2400": Keithley2400, "2450": Keithley2450}[request.param]
    made = simulator(sink, model=request.param)
    made.driver, made.interlock_closed = f"keithley-{request.param}", True
    yield made
    assert made.harm == []


@pytest.fixture
def session(device, serve, connect):
    return connect(device.driver, serve(device))


def exchange(session, device, heard):
    with session.use() as load:
        yield heard(device)
        load.open_circuit()
        yield heard(device)
        load.switch_on(18.0)
        yield heard(device)
        list(load.step_through([16.0, 15.0, 14.0], SweepRequest()))
        yield heard(device)
    assert not device.errors


def test_exact_exchange_of_a_2400(sink, sky, serve, connect, heard):
    device = Keithley2400(sink, model="2400")
    session = connect("keithley-2400", serve(device), remote_sense=True, terminals="rear")
    one = ":SOUR:VOLT:MODE FIX|:TRIG:COUN 1|:SOUR:DEL 0|:SYST:ERR?"
    assert list(exchange(session, device, heard)) == [
        f"*IDN?|{OFF}|:SENS:CURR:RANG:AUTO ON|:SENS:VOLT:RANG:AUTO ON|"
        ":SOUR:VOLT:RANG:AUTO ON|:SOUR:CURR:RANG:AUTO ON|:SOUR:CURR:MODE FIX|:SYST:TIME:RES|"
        ":SYST:ERR?|:ROUT:TERM REAR|:SENS:RES:MODE MAN|:SENS:FUNC:CONC ON|:SENS:FUNC:ALL|"
        f":FORM:ELEM VOLT,CURR,RES,TIME,STAT|:SENS:CURR:NPLC 0.1|:SYST:RSEN ON|{one}|*IDN?",
        ":TRIG:COUN 1|:SOUR:FUNC CURR|:SOUR:CURR:LEV 0|:SENS:VOLT:PROT 210|:SYST:ERR?|"
        f"{ON}|:READ?|{OFF}",
        ":SOUR:FUNC VOLT|:SOUR:VOLT:LEV 0|:SENS:CURR:PROT 1.05|:SOUR:VOLT:LEV 17.82|"
        f":SYST:ERR?|{ON}",
        ":SOUR:VOLT:LEV 16|:SOUR:LIST:VOLT 16,15,14|:SOUR:VOLT:MODE LIST|:TRIG:COUN 3|"
        f":SOUR:DEL 0.005|:SYST:ERR?|:OUTP?|:READ?|{one}",
    ]


def test_exact_exchange_of_a_2460(sink, sky, serve, connect, heard):
    device = Keithley2450(sink)
    session = connect("keithley-2450", serve(device), remote_sense=True, nplc=1)
    device.interlock_closed = True
    off, on = (
        f"{HIMP}|:OUTP OFF|:OUTP?|{ASK}",
        f"{HIMP}|:SYST:ERR?|{ASK}|:OUTP ON|:SYST:ERR?|:OUTP?",
    )
    assert list(exchange(session, device, heard)) == [
        f"*IDN?|*LANG?|{off}|SENS:VOLT:RANG:AUTO ON|SENS:CURR:NPLC 1|"
        "SOUR:CURR:READ:BACK ON|:SYST:ERR?|"
        "SENS:CURR:RANG:AUTO ON|SENS:CURR:RSEN ON|SENS:VOLT:RSEN ON|SOUR:VOLT:READ:BACK ON|"
        ":SYST:ERR?|*IDN?",
        ":OUTP:INT:TRIP?|"
        'SOUR:FUNC CURR|SENS:FUNC "VOLT"|:SOUR:CURR:LEV 0|SOUR:CURR:VLIM 100|:SYST:ERR?|'
        f'{on}|READ? "defbuffer1", SOUR, READ|{off}',
        'SOUR:FUNC VOLT|SENS:FUNC "CURR"|:SOUR:VOLT:LEV 0|SOUR:VOLT:ILIM 1|SOUR:VOLT:RANG 18|'
        f"SOUR:VOLT:ILIM 4|:SOUR:VOLT:LEV 17.82|:SYST:ERR?|{on}",
        ":OUTP?|TRAC:CLE|SOUR:SWE:VOLT:LIN 16, 14, 3, 0.005, 1, BEST, OFF|:SYST:ERR?|INIT|*WAI|"
        'TRAC:ACT?|TRAC:DATA? 1, 3, "defbuffer1", SOUR, READ, REL|'
        f"SOUR:VOLT:RANG 18|:SOUR:VOLT:LEV 14|:SYST:ERR?|:OUTP?|{on}",
    ]


@pytest.mark.parametrize("direction", ["down", "up"])
def test_points_are_true_and_timed_by_the_instrument(
    device, session, sink, clock, sweep, direction
):
    device.latency = 0.1
    trace = sweep(session, 60, direction, 0.01)
    v, i, at = np.array(trace.points).T
    assert (trace.flags, len(v), v.min()) == ((), 60, 0)
    assert i == pytest.approx([sink.source.current(x) for x in v], abs=1e-4)
    assert np.max(v * i) == pytest.approx(SMALL.truth()["p_mp"], rel=1e-3)
    assert np.all(np.diff(at) > 0)
    assert at[-1] < clock.monotonic()
    # The settling time and two conversions of 0.1 cycles, whatever the link's delay.
    assert np.median(np.diff(at)) == pytest.approx(0.014, abs=1e-3)
    assert device.most_driven == 0
    assert device.relay_closings < 10


def test_the_current_limit_is_flagged_and_its_points_are_measured(device, session, sink, sweep):
    sink.source = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=1.1, v_oc=18))
    trace = sweep(session)
    assert "saturated" in trace.flags
    assert len(trace.points) >= 30, "the sweep went on to its end"
    for v, i, _ in trace.points:
        assert i <= 1.05
        assert i == pytest.approx(sink.source.current(v), abs=1e-4)


def test_the_limit_follows_the_open_circuit_voltage(device, session, sink, sweep):
    for v_oc, limit, saturated in ((18, 1.05, False), (40, 0.105, True), (18, 1.05, False)):
        sink.source = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=0.5, v_oc=v_oc))
        assert ("saturated" in sweep(session).flags, device.current_limit) == (saturated, limit)


def test_max_current_lowers_the_limit(device, serve, connect, sweep):
    assert "saturated" in sweep(connect(device.driver, serve(device), max_current=0.5)).flags
    assert device.current_limit == 0.5


def test_an_overflow_is_refused(device, session, sweep):
    device.overflowing = True
    with pytest.raises(Refused, match="over the source-meter's range"):
        sweep(session)
    device.overflowing = False
    with session.use() as load:
        load.switch_off()
        assert load.peek().v == pytest.approx(18, abs=1e-3)


def test_a_module_over_the_top_range_is_refused_and_let_go(device, session, sink, sweep):
    sink.source = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=0.01, v_oc=230))
    with pytest.raises(Refused, match="limit of 210 V"):
        sweep(session)
    assert not sink.on
    assert device.harm.pop() == "230.0 V against a compliance of 210 V"


def test_reversed_and_missing_modules_are_never_given_a_voltage(device, session, sink, sweep):
    sink.polarity = -1
    with pytest.raises(Refused, match="reversed polarity"):
        sweep(session)
    sink.source = None
    with pytest.raises(NoVoltage):
        sweep(session)
    assert not [command for command in device.heard if b"SOUR:FUNC VOLT" in command]


def test_a_power_cycle_and_another_users_settings_are_undone(device, session, sink, sweep):
    sweep(session)
    device.power_cycle()
    device.auto_voltage = device.auto_current = device.reads_back = False
    sink.on = True
    assert sweep(session).flags == ()
    assert set(device.off_states.values()) == {"HIMP"}


def test_the_output_stays_off_unless_high_impedance_is_confirmed(device, session, sweep):
    device.handlers["OUTP:SMOD"] = device.handlers["OUTP:CURR:SMOD"] = lambda _: None
    with pytest.raises(InstrumentError, match="'NORM', not high impedance"):
        sweep(session)
    assert device.relay_closings == 0


def test_an_off_state_kept_for_each_function_is_set_for_each(device, session, sweep):
    device.handlers["OUTP:SMOD"] = lambda state: device.off_states.update({device.function: state})
    sweep(session)
    assert set(device.off_states.values()) == {"HIMP"}


def test_it_can_be_read_with_its_output_off(session, sink):
    with session.use() as load:
        assert load.peek()[:2] == (pytest.approx(18, abs=1e-3), 0)
        assert (sink.on, load.current_when_off()) == (False, 0)
        load.switch_on(18.0)
        with pytest.raises(Refused, match="output is on"):
            load.current_when_off()


def test_a_stop_is_obeyed_within_one_short_piece(session, clock, sweep):
    with pytest.raises(Interrupted):
        sweep(session, 200, settling_time=0.1, stopping=lambda: clock.monotonic() > 3)
    assert clock.monotonic() < 4.2


def test_an_output_that_an_interlock_opened_is_not_closed_again(device, session, sink, sweep):
    def open_the_interlock():
        sink.on = False
        return False

    with pytest.raises(Refused, match="went off by itself"):
        sweep(session, 100, stopping=open_the_interlock)
    assert not sink.on


def test_a_sweep_backs_away_from_a_falling_open_circuit(session, sink, sky, sweep):
    def cloud():
        sky["poa"] = 100.0
        return False

    trace = sweep(session, 100, "up", 0.2, stopping=cloud)
    driven = [point for point in trace.points if point.i < 0]
    assert 0 < len(driven) <= 4, "no more than one piece"
    assert sink.source.v_oc() < 0.92 * 18, "a fifth of the planned points lay above it"
    assert trace.points[-1].i > 0


def test_it_rests_and_tracks_but_never_feeds_a_dark_module(device, session, sink, sky, sweep):
    sweep(session)
    truth = SMALL.truth()
    with session.use() as load:
        with pytest.raises(Refused, match="open circuit is only 18 V"):
            load.hold(19.0)
        tracker = Tracker(0.9 * truth["v_mp"], 0.005)
        load.hold(tracker.voltage)
        for _ in range(15):
            load.check_running()
            point = tracker.step(load)
        assert point.v * point.i == pytest.approx(truth["p_mp"], rel=2e-3)
        assert load.peek().v == pytest.approx(truth["v_mp"], rel=0.02)
        assert (sink.on, device.most_driven) == (True, 0)
        sky["poa"] = 1.0
        with pytest.raises(Refused, match="drives current into the module"):
            tracker.step(load)


def test_a_2420_sweeps_but_does_not_rest_beyond_its_duty_limit(sink, serve, connect, sweep):
    sink.source = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=2.8, v_oc=18))
    session = connect("keithley-2400", serve(Keithley2400(sink, model="2420")))
    assert sweep(session).flags == ()
    with pytest.raises(Refused, match="sink for long"), session.use() as load:
        load.measure_at(12.0, 0)


@pytest.mark.parametrize("ending", ["\r", "\n", "\r\n", "\n\r"])
def test_a_2400_on_rs232_may_end_its_replies_in_any_way(sink, sky, serve, connect, sweep, ending):
    device = Keithley2400(sink, rs232=True)
    device.reply_ending = ending
    trace = sweep(connect("keithley-2400", serve(device, "ASRL{path}::INSTR")), 10)
    assert max(point.i for point in trace.points) == pytest.approx(0.9, abs=1e-4)


def test_the_2400s_clock_may_wrap_in_mid_sweep(sink, sky, clock, serve, connect, sweep):
    device = Keithley2400(sink)
    device.handlers["SYST:TIME:RES"] = lambda _: setattr(device, "epoch", -99_999.8)
    at = [
        point.at for point in sweep(connect("keithley-2400", serve(device)), 30, "up", 0.01).points
    ]
    assert 0 < np.diff(at).min() <= np.diff(at).max() < 0.1
    assert clock.monotonic() > 0.2


def test_the_2400s_compliance_bit_flags_a_current_below_our_limit(sink, sky, serve, connect, sweep):
    device = Keithley2400(sink)
    device.handlers["SENS:CURR:PROT"] = lambda _: device.set_current_limit("0.895")
    assert "saturated" in sweep(connect("keithley-2400", serve(device))).flags


@pytest.mark.parametrize("language", ["TSP", "SCPI2400"])
def test_a_2450_in_another_language_is_named_and_sent_no_setting(
    sink, serve, connect, sweep, heard, language
):
    device = Keithley2450(sink)
    device.language = language
    with pytest.raises(InstrumentError, match=f"command set is {language}: choose SCPI"):
        sweep(connect("keithley-2450", serve(device)))
    assert heard(device) == "*IDN?|*LANG?"


def test_a_2450_that_stays_on_after_a_sweep_is_left_on(sink, sky, serve, connect, sweep):
    device = Keithley2450(sink)
    device.off_after_sweep = False
    assert (sweep(connect("keithley-2450", serve(device))).flags, device.relay_closings) == ((), 2)


def test_a_2450_sweep_that_ends_early_is_refused(sink, sky, serve, connect, sweep):
    device = Keithley2450(sink)
    device.handlers["TRAC:ACT?"] = lambda _: "1"
    with pytest.raises(Refused, match="ended after 1 of"):
        sweep(connect("keithley-2450", serve(device)))


def test_a_2400_that_went_to_local_on_a_low_range_is_swept_whole(sink, sky, serve, connect, sweep):
    device = Keithley2400(sink)
    session = connect("keithley-2400", serve(device))
    sweep(session)
    device.answer(b":OUTP OFF;:SOUR:VOLT:LEV 0.1;:SYST:LOC;:SENS:FUNC:CONC OFF")
    trace = sweep(session)
    assert trace.flags == ()
    assert max(v * i for v, i, _ in trace.points) == pytest.approx(SMALL.truth()["p_mp"], rel=2e-3)


@pytest.mark.parametrize("v_oc", [18, 33])
def test_an_open_interlock_does_not_stop_a_low_module(sink, serve, connect, sweep, v_oc):
    sink.source = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=0.09, v_oc=v_oc))
    device = Keithley2450(sink, model="2450")
    trace = sweep(connect("keithley-2450", serve(device)))
    assert (trace.flags, device.harm) == ((), [])
    assert max(point.v for point in trace.points) == pytest.approx(v_oc, rel=1e-4)


@pytest.mark.parametrize(("model", "v_oc"), [("2450", 37.5), ("2450", 45), ("2470", 42.5)])
def test_a_voc_that_the_interlock_clips_is_refused(sink, serve, connect, sweep, model, v_oc):
    # So small that the clamp draws less than `idle_current`.
    sink.source = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=0.04, v_oc=v_oc))
    device = Keithley2450(sink, model=model)
    session = connect("keithley-2450", serve(device))
    with pytest.raises(Refused, match="close the interlock"):
        sweep(session)
    assert not sink.on
    device.interlock_closed = True
    assert max(point.v for point in sweep(session).points) == pytest.approx(v_oc, rel=1e-4)


@pytest.mark.parametrize(
    ("series", "model", "v_oc", "i_sc", "limit"),
    [
        (Keithley2400, "2430", 20, 3.0, 3.15),
        (Keithley2400, "2430", 90, 1.0, 1.05),
        (Keithley2400, "2440", 9, 5.0, 5.25),
        (Keithley2400, "2440", 40, 1.0, 1.05),
        (Keithley2450, "2461", 6, 6.5, 7),
        (Keithley2450, "2461", 90, 0.9, 1),
        (Keithley2450, "2470", 150, 0.1, 0.105),
        (Keithley2450, "2470", 600, 0.01, 0.0105),
    ],
)
def test_each_model_sweeps_to_its_corners(
    sink, sky, serve, connect, sweep, series, model, v_oc, i_sc, limit
):
    design = Design().sized(i_sc=i_sc, v_oc=v_oc)
    sink.source = Module(lambda: (1000.0, 25.0), design)
    device = series(sink, model=model)
    device.interlock_closed = True
    trace = sweep(connect(f"keithley-{series.__name__[-4:]}", serve(device)), 60)
    assert (trace.flags, device.current_limit, device.harm) == ((), limit, [])
    assert max(v * i for v, i, _ in trace.points) == pytest.approx(design.truth()["p_mp"], rel=2e-3)
