import numpy as np
import pytest

from drivers.errors import InputOff, InstrumentError, Refused
from drivers.load import Ratings
from processing.curve import model_curve
from simulators.loads.bk8500 import Bk8500
from simulators.modules import Design
from simulators.wires import Adapter, PtyWire
from tests.sites import until


@pytest.fixture
def device(sink):
    return Bk8500(sink)


@pytest.fixture
def wire(device):
    with PtyWire(device) as served:
        yield served


@pytest.fixture
def attach(wire, connect):
    return lambda **options: connect("bk8500", wire.path, **options)


def assert_true(trace):
    v, i, _ = np.array(trace.points).T
    model = model_curve(v, i - (trace.zero or 0))
    assert (trace.flags, model.flags) == ((), ())
    for name in ("i_sc", "v_oc", "p_mp"):
        assert getattr(model, name) == pytest.approx(Design().truth()[name], rel=1e-3)


def test_exact_frames(device, attach):
    with attach(remote_sense=True).use() as load:
        load.switch_on(16.0)
    # The manual's example, whole.
    assert device.heard[1] == bytes.fromhex("aa 00 20 01" + " 00" * 21 + " cb")
    assert [frame[2:-1].rstrip(b"\0").hex() for frame in device.heard] == [
        *("6a", "2001", "21", "5f", "5d", "2801", "52", "5601"),
        *("22c0d401", "24e09304", "26e09304", "25", "2c803e", "2101"),
    ]


def test_a_reading_is_taken_from_its_bytes(device, attach):
    with attach().use() as load:
        device._state = lambda: bytes.fromhex("39300000 d2040100 00000000 0c 8000")
        assert load.measure()[:2] == (12.345, 6.677)


@pytest.mark.parametrize(
    ("model", "plus", "limits", "ratings"),
    [
        ("8500", False, {}, Ratings(120, 30, 300)),
        ("8512+", True, {}, Ratings(120, 30, 300)),
        ("8512", False, {"max_current": 12}, Ratings(None, 12, None)),
    ],
)
def test_what_the_panel_left_is_undone(device, attach, sweep, model, plus, limits, ratings):
    device.model, device.plus, device.unit = model, plus, 5
    device.power_cycle()
    session = attach(unit=5, **limits)
    assert_true(sweep(session, 40))
    assert (session.identity, session.driver.ratings) == (f"{model}, 1687710135, 1.84", ratings)


@pytest.mark.parametrize(("model", "options"), [("8512", {}), ("8500", {"current_range": 3})])
def test_a_current_held_to_its_maximum_setting_is_flagged(device, attach, sweep, model, options):
    device.model = model
    assert "saturated" in sweep(attach(**options)).flags


def test_an_adapters_echo_is_no_reading(wire, attach, sweep):
    wire.adapter = Adapter(echo=True, zero=True)
    assert_true(sweep(attach(), 40))


@pytest.mark.parametrize("fault", ["garbled", "silent"])
def test_a_bad_frame_is_an_error_and_the_next_sweep_is_whole(device, attach, sweep, fault):
    session = attach(timeout="0.3 s")
    device.faults.once(fault, on=b"\xaa\x00\x5f", after=5)
    with pytest.raises(InstrumentError, match="no valid reply"):
        sweep(session)
    session.driver.clock.sleep(1)
    assert_true(sweep(session, 40))


def test_a_refused_setting_is_named(attach, sweep):
    with pytest.raises(InstrumentError, match="refused max current: the value is out of range"):
        sweep(attach(current_range=60))


def test_trips_polarity_and_sense_leads_are_named(sink, device, attach, sweep):
    session = attach(remote_sense=True)
    sink.max_power = 100
    with pytest.raises(Refused, match=r"tripped: over-power$"):
        sweep(session)
    sink.max_power, device.sense_leads = 300, False
    with pytest.raises(Refused, match="sense leads"):
        sweep(session)
    session.driver.switch_off()
    sink.polarity = -1
    session.driver.clock.sleep(1)
    with pytest.raises(Refused, match="reversed polarity"):
        sweep(session)


def test_it_ends_off_from_local_control_and_when_it_cannot_be_heard(sink, device, attach):
    with attach().use() as load:
        load.switch_on(30.0)
        device.settings["remote"] = 0
        load.switch_off()
        assert not sink.on
        with pytest.raises(InputOff):
            load.check_running()
        load.switch_on(30.0)
        device.faults.at_random(1, ("silent",))
        load.switch_off_blind()
        until(lambda: not sink.on)
