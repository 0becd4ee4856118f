from contextlib import suppress

import pytest

from daq.measuring.clock import SimulatedClock
from drivers.errors import InstrumentError
from simulators.loads.bk8600 import Bk8600


@pytest.fixture
def clock():
    return SimulatedClock(0)


def use(session, **how):
    with session.use(**how):
        pass


def test_attempts_back_off_to_ten_seconds_and_the_instrument_rejoins(clock, sink, serve, connect):
    device = Bk8600(sink)
    device.faults.at_random(1.0, ("hang up",))
    session = connect("bk8600", serve(device))
    attempts = []
    for _ in range(80):
        before = device.faults.injected
        with suppress(InstrumentError):
            use(session)
        attempts += [clock.now()] * (device.faults.injected > before)
        clock.sleep(0.5)
    assert attempts == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 25.5, 35.5]
    device.faults.at_random(0, ())
    clock.sleep(10)
    use(session)
    assert (session.fault, device.function) == (None, "VOLTAGE")


def test_a_load_with_another_serial_number_is_switched_off_and_refused(sink, serve, connect):
    device = Bk8600(sink, serial="222")
    for command in (b"SYST:REM", b"FUNC VOLT", b"INP ON"):
        device.answer(command)
    with pytest.raises(InstrumentError, match=r"wrong identity.*'111'"):
        use(connect("bk8600", serve(device), identity="111"))
    assert not sink.on


def test_a_load_swapped_while_running_is_refused_until_it_is_swapped_back(sink, serve, connect):
    device = Bk8600(sink, serial="111")
    session = connect("bk8600", serve(device))
    use(session)
    device.identity = device.identity.replace("111", "222")
    with pytest.raises(InstrumentError, match="has taken the place of"):
        use(session, afresh=True)
    device.identity = device.identity.replace("222", "111")
    use(session, urgent=True)
    assert session.fault is None
