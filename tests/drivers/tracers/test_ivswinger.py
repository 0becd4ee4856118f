from contextlib import suppress

import numpy as np
import pytest

from drivers.errors import InstrumentError, Interrupted, NoVoltage, Refused
from drivers.load import SweepRequest
from drivers.tracers.ivswinger_sag import find_sag
from processing.curve import model_curve
from simulators.modules import Design, Module
from simulators.tracers.ivswinger import IvSwinger2
from tests.sites import until

QUICK = SweepRequest(points=20)


@pytest.fixture
def device(sink):
    made = IvSwinger2(sink)
    made.speaks_every = 0.02
    return made


@pytest.fixture
def attach(device, serve, connect):
    return lambda form="{path}", **options: connect("iv-swinger2", serve(device, form), **options)


def sweep(session, request=QUICK):
    with session.use(afresh=True, urgent=True) as tracer:
        return tracer.sweep(request)


def tamper(device, old, new):
    answer = device.answer
    device.answer = lambda request: answer(request).replace(old, new)


def assert_true(trace, within=2e-3, truth=None):
    v, i = np.array([point[:2] for point in trace.points]).T
    model, truth = model_curve(v, i), truth or Design().truth()
    assert (trace.flags, model.flags) == ((), ())
    for name in ("i_sc", "v_oc", "p_mp"):
        assert getattr(model, name) == pytest.approx(truth[name], rel=within)


@pytest.mark.parametrize("form", ["{path}", "socket://127.0.0.1:{port}"])
def test_exact_exchange(device, attach, form):
    session = attach(form)
    assert_true(sweep(session, SweepRequest(points=100)))
    sweep(session, SweepRequest(points=2000))
    before = "DUMP_EEPROM|RELAY_STATE 0|READ_ADC 1|MAX_IV_POINTS {}|MIN_ISC_ADC 100"
    heard = b"|".join(device.heard).decode().replace("Config: ", "")
    assert heard == f"{before.format(100)}|Ready|Go|{before.format(275)}|Go"
    assert session.identity == "IV Swinger 2, not calibrated"


def test_counts_convert_as_the_hardware_dictates(device, attach):
    device._charge = lambda v_oc: [(20, 2600), (2000, 2500)]
    point = sweep(attach()).points[-1]
    assert (point.v, point.i) == pytest.approx((51.270, 8.031), abs=5e-4)


def test_the_isc_line_is_reported_but_is_no_point(attach):
    trace = sweep(attach())
    assert min(point.v for point in trace.points) > 0.4
    assert trace.reported == pytest.approx(
        {"i_sc": 8.49, "v_oc": 36.8, "reference_sag": 0}, abs=0.03
    )


def test_stored_calibration_and_bandgap_undo_the_hardwares_errors(device, attach):
    device.r1, device.shunt, device.supply = 153e3, 5.2e-3, 4.7
    device.calibrate()
    session = attach()
    assert_true(sweep(session, SweepRequest(60)))
    device.supply = 5.1
    assert_true(sweep(session, SweepRequest(60)))
    with session.use() as tracer:
        assert tracer.peek().v == pytest.approx(Design().truth()["v_oc"], abs=0.02)


def test_slopes_and_offsets_apply_and_an_early_eeprom_has_none(device, attach):
    device._charge = lambda v_oc: [(2000, 2500)]
    device.calibrate()
    device.eeprom[7:9], device.eeprom[12:] = (1.01e6, 0.98e6), (-50_000, 20_000, 0)
    session = attach()
    wanted = (51.270 * 1.01 - 0.05, 8.031 * 0.98 + 0.02)
    assert sweep(session).points[1][:2] == pytest.approx(wanted, abs=1e-3)
    device.eeprom = [device.eeprom[0], 9, *device.eeprom[2:11]]
    assert sweep(session).points[1][:2] == pytest.approx((51.270 * 1.01, 8.031 * 0.98), abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (b"addr: 24  value: 5", b"addr: 24  value: \xb5", "calibration arrived incomplete"),
        (b"EEPROM addr: 56", b"", "calibration arrived incomplete"),
        (b"value: 7500.0000", b"value: 0.0000", "calibration is impossible"),
        (b"Bandgap total ADC: 2", b"Bandgap total ADC: ", "USB supply"),
        (b"\n7 CH0:", b"\n7 CH", "points of the sweep were lost"),
        (b"\n19 CH0:", b"\n19 CH", "points of the sweep were lost"),
        (b"\n7 CH0:", b"\n7 CH0:99", "12 bits"),
        (b"Voc CH0", b"Voc", "lacks the line 'Voc CH0'"),
        (b"Isc poll loops: 212", b"IV Swinger2 sketch version 1.4.6", "restarted"),
    ],
)
def test_a_damaged_reply_gives_no_curve(device, attach, old, new, fault):
    device.calibrate()
    tamper(device, old, new)
    with pytest.raises(InstrumentError, match=fault):
        sweep(attach())


def test_the_threshold_does_not_creep_above_a_dim_modules_current(sink, device, attach):
    # About 160 counts, against a threshold of 100 that gains 25 with each sweep.
    sink.source, device.noise_floor = Module(lambda: (60.0, 25.0)), 25
    session = attach()
    assert [len(sweep(session).points) for _ in range(4)] == [21] * 4
    assert b"timed out" in b"".join(device.answer(b"Go") for _ in range(2))


def test_the_capacitors_empty_before_the_next_sweep(attach):
    session = attach()
    first, second = (sweep(session).points[1].v for _ in range(2))
    assert second == pytest.approx(first, abs=0.03)


def test_too_little_light_and_darkness_are_told_apart(sink, attach):
    session = attach()
    sink.source = Module(lambda: (25.0, 25.0))
    with pytest.raises(Refused, match="no steady Isc"):
        sweep(session)
    sink.source = None
    with pytest.raises(NoVoltage):
        sweep(session)
    assert session.fault is None


def test_a_current_beyond_the_converter_is_kept_and_flagged(sink, attach):
    sink.source = Module(lambda: (1000.0, 25.0), Design().sized(i_sc=14))
    trace = sweep(attach())
    assert trace.flags == ("saturated",)
    assert max(point.i for point in trace.points) == pytest.approx(13.155, abs=1e-3)


def test_a_voltage_too_high_for_the_board_is_refused_before_the_relay_closes(sink, device, attach):
    sink.source = Module(lambda: (1000.0, 25.0), Design().sized(v_oc=90))
    with pytest.raises(Refused, match="rating of 80 V"):
        sweep(attach())
    assert b"Go" not in device.heard


def test_a_warning_without_its_line_ending_hides_nothing(device, attach):
    device.unsteady_pyranometer = True
    tamper(device, b"\r\nVoc", b"\r\nWARNING: TMP36 pyranometer temp sensor not stableVoc")
    assert_true(sweep(attach(), SweepRequest(60)))


def test_a_sketch_without_single_readings_still_sweeps(device, attach):
    device.unknown = {"READ_ADC"}
    session = attach()
    assert len(sweep(session).points) == 21
    with pytest.raises(InstrumentError, match=r"load 1\.4\.6"), session.use() as tracer:
        tracer.peek()


def test_a_relay_left_on_is_released_and_a_stop_takes_no_sweep(device, attach):
    device.settings["RELAY_STATE"] = 1
    with pytest.raises(Interrupted):
        sweep(attach(), SweepRequest(stopping=lambda: True))
    assert device.settings["RELAY_STATE"] == 0
    assert b"Go" not in device.heard


def test_a_board_that_restarts_between_sweeps_is_started_again(device, attach):
    device.speaks_every = None
    session = attach(timeout="2 s")
    first = sweep(session)
    device.restart()
    assert sweep(session).reported == first.reported
    assert device.heard.count(b"Ready") == 2


def test_a_board_that_restarts_as_it_is_told_to_go_loses_one_sweep(device, attach):
    session, answer = attach(), device.answer

    def browning_out(request):
        if request == b"Go":
            device.answer = answer
            device.restart()
        return answer(request)

    device.answer = browning_out
    with pytest.raises(InstrumentError, match="restarted"):
        sweep(session)
    assert len(sweep(session).points) == 21


@pytest.mark.parametrize("fault", ["late", "split"])
def test_a_late_curve_is_not_taken_for_the_next(sink, device, attach, fault):
    session = attach(timeout="0.5 s")
    device.faults.delay = 1.0
    device.faults.once(fault, on=b"Go")

    def attempt():
        with suppress(InstrumentError):
            return sweep(session)

    until(lambda: attempt() is None and device.faults.injected)
    sink.source = Module(lambda: (500.0, 25.0))
    assert until(attempt).reported["i_sc"] == pytest.approx(8.49 / 2, abs=0.02)


def test_a_board_that_never_stops_talking_is_given_up(device, attach):
    device.answer = lambda request: b""
    with pytest.raises(InstrumentError, match="no reply to 'Config: DUMP_EEPROM'"):
        sweep(attach(timeout="0.1 s"))


@pytest.mark.parametrize("sag", [0, 0.002, 0.01, 0.02])
@pytest.mark.parametrize(("poa", "points"), [(1000, 140), (700, 40), (300, 140)])
def test_a_reference_that_sags_under_the_relay_is_measured_and_undone(
    sink, device, attach, sag, poa, points
):
    sink.source, device.sag = Module(lambda: (poa, 45.0)), sag
    device.calibrate()
    trace = sweep(attach(), SweepRequest(points))
    assert_true(trace, 1e-3, Design().truth(poa, 45.0))
    assert trace.reported["reference_sag"] == pytest.approx(sag, abs=7e-4)


def test_currents_are_scaled_too_on_a_board_without_a_current_calibration(device, attach):
    device.sag = 0.02
    assert_true(sweep(attach(scale_currents=True), SweepRequest(140)), 1e-3)


@pytest.mark.parametrize(
    ("sag", "kept", "flag"),
    [(0.01, 85, "incomplete_voc"), (0.08, 100, "uncertain"), (-0.01, 100, "uncertain")],
)
def test_a_sag_that_cannot_be_told_is_left_in_and_flagged(device, attach, sag, kept, flag):
    device.sag, charge = sag, device._charge
    device._charge = lambda v_oc: charge(v_oc)[:kept]
    trace = sweep(attach(), SweepRequest(100))
    assert (trace.flags, trace.reported["reference_sag"]) == ((flag,), 0)


def test_the_sag_is_found_through_noise_and_under_a_low_step():
    random, module = np.random.default_rng(0), Module(lambda: (1000.0, 25.0))
    v = module.v_oc() * (1 - np.geomspace(1, 1e-3, 140))
    i = np.array([module.current(x) for x in v])
    # A third of the module is shaded to 25 %, so the tail is only the last of two knees.
    shaded = np.where(v > 22, np.minimum(i, 2.1), i)
    for amps in (i, shaded) * 20:
        counts = np.column_stack([v / 0.025635, amps / 0.0032124]) / 0.985
        noisy = np.round(counts + random.normal(0, 1, counts.shape))
        sag = find_sag((round(module.v_oc() / 0.025635), 0), noisy)
        assert sag == (pytest.approx(0.015, abs=7e-4), ())
