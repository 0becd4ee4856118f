import pytest

from drivers.errors import InstrumentError
from simulators.modbus import Bus, Unit
from tests.sites import until

FORMS = ["tcp://127.0.0.1:{port}", "rtu+tcp://127.0.0.1:{port}", "{path}"]
CELL = {0: 8123, 3: 31, 7: 402, 8: 377}
TRUTH = {"irradiance": 812.3, "wind_speed": 3.1, "external_temperature": 37.7}


@pytest.fixture(params=FORMS)
def wired(request, clock, serve):
    units = {1: Unit(CELL), 2: Unit({0: 5000})}
    bus = Bus(clock, units, rtu=not request.param.startswith("tcp"))
    return bus, serve(bus, request.param)


def attempt(session, channels=tuple(TRUTH)):
    try:
        with session.use(urgent=True) as sensor:
            return {name: measured.raw for name, measured in sensor.read(channels).items()}
    except InstrumentError:
        return None


@pytest.mark.parametrize("delay", [0.12, 0.35])
@pytest.mark.parametrize("fault", ["late", "split", "silent"])
def test_a_late_reply_is_never_taken_for_another_register(wired, connect, fault, delay):
    bus, address = wired
    session = connect("imt-si-rs485", address, timeout="0.1 s", baudrate=115_200)
    assert until(lambda: attempt(session)) == TRUTH
    bus.faults.delay = delay
    bus.faults.once(fault)
    # On a busy machine, a reply that is only just late may yet be read in time.
    assert attempt(session) in (None, TRUTH)
    assert bus.faults.injected == 1
    for _ in range(3):
        assert until(lambda: attempt(session)) == TRUTH


@pytest.mark.parametrize("latency", [0.075, 0.125, 0.175])
def test_a_unit_that_is_always_too_slow_is_never_believed(wired, connect, latency):
    bus, address = wired
    bus.latency = latency
    session = connect("imt-si-rs485", address, timeout="0.05 s", baudrate=115_200)
    until(lambda: attempt(session) or len(bus.heard) >= 5)
    assert attempt(session) is None


@pytest.mark.parametrize(
    "reply",
    [b"\x01\x04\x02\x01\x92", b"\x01\x03\x04\x01\x92\x01\x79", b"\x02\x04\x04\x01\x92\x01\x79"],
    ids=["short", "wrong function", "wrong unit"],
)
def test_a_reply_that_does_not_fit_is_refused(wired, connect, reply):
    bus, address = wired
    session = connect("imt-si-rs485", address, timeout="0.2 s")
    both = ["cell_temperature", "external_temperature"]
    assert until(lambda: attempt(session, both))
    bus.answer = lambda request: bus.frame(request, reply)
    assert attempt(session, both) is None


def test_a_bad_crc_is_refused(clock, serve, connect):
    bus = Bus(clock, {1: Unit(CELL)}, rtu=True)
    bus.faults.once("garbled", after=1)
    assert attempt(connect("imt-si-rs485", serve(bus, "{path}"), timeout="0.2 s")) is None


def test_a_silent_unit_is_asked_once_and_leaves_the_bus_to_the_others(wired, connect):
    bus, address = wired
    bus.units[1].silent = True
    dead, alive = (connect("imt-si-rs485", address, unit=n, timeout="0.3 s") for n in (1, 2))
    assert attempt(dead) is None
    assert len(bus.heard) == 1
    assert attempt(alive, ["irradiance"]) == {"irradiance": 500}
