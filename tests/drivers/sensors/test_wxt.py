import threading
import time

import pytest

from drivers.errors import InstrumentError
from drivers.instrument import Measured
from simulators.sensors.wxt import Wxt

AIR = ("air_temperature", "relative_humidity", "air_pressure")
BREEZE = {"wind_speed": lambda: 5.0}


@pytest.fixture
def polled(clock, serve, connect):
    def session(signals=BREEZE, unit=0, **options):
        device = Wxt(clock, signals, unit, polled=True)
        port = serve(device, "{path}")
        return connect("vaisala-wxt", port, polled=True, unit=unit, **options), device

    return session


def test_captured_automatic_messages(clock, serve, connect, read):
    device = Wxt(clock, {})
    device.speaks_every = 0.01
    device.unasked = lambda: (
        b"0TX,Start-up\r\n0R2,Ta=23.3C,Ua=56.0P,Pa=985.3H\r\n"
        b"0R1,Dn=000#,Dm=000#,Dx=000#,Sn=0.0#,Sm=99.9#,Sx=0.0#\r\n"
        b"0R5,Th=25.9C,Vh=12.0N,Vs=15.2V,Vr=3.475V,Id=HEL___\r\n"
    )
    *air, wind = read(connect("vaisala-wxt", serve(device, "{path}")), *AIR, "wind_speed")
    assert air == [Measured(23.3), Measured(56.0), Measured(985.3)]
    assert wind == (None, "the transmitter marks it invalid")


def test_polling_asks_only_for_what_the_composite_message_lacks(polled, read):
    session, device = polled(unit=3)
    assert read(session, "air_temperature", "wind_gust") == [Measured(23.3), Measured(7.0)]
    assert read(session, "air_temperature", "wind_speed") == [Measured(23.3), Measured(5.0)]
    assert list(device.heard) == [b"3R0", b"3R0", b"3R0", b"3R1"]


def test_the_crc_is_the_guides(polled, read):
    session, device = polled(crc=True)
    assert read(session, "wind_speed") == Measured(5.0)
    assert device.heard[-1] == b"0r1Goe"
    assert device.answer(b"0r1yyy") == b"0tX,Use chksum GoeIU~\r\n"


def test_with_crc_a_message_without_one_or_with_a_changed_digit_is_refused(
    clock, serve, connect, read
):
    device = Wxt(clock, BREEZE, crc=True)
    device.speaks_every = 0.01
    good = device.unasked()
    device.unasked = lambda: good + good.replace(b"Sm=5.0", b"Sm=9.0") + b"0R1,Sm=8.0M\r\n"
    session = connect("vaisala-wxt", serve(device, "{path}"), crc=True)
    for _ in range(3):
        assert read(session, "wind_speed") == Measured(5.0)
        time.sleep(0.01)


@pytest.mark.parametrize("letter", "HPBMI")
def test_air_comes_in_celsius_and_hectopascals(polled, read, letter):
    session, device = polled({"air_temperature": lambda: -10.0})
    device.temperature_unit, device.pressure_unit = "F", letter
    assert [raw for raw, _ in read(session, *AIR)] == pytest.approx([-10, 56, 985.3], abs=0.05)


def test_an_unknown_unit_or_a_message_switched_off_spoils_only_its_channels(polled, read):
    session, device = polled()
    device.messages |= {"0": "", "2": ""}
    wind, air = read(session, "wind_speed", "air_temperature")
    assert (wind, air) == (Measured(5.0), (None, "in none of the transmitter's messages"))
    device.messages["2"], device.temperature_unit = "Ta", "K"
    assert read(session, "air_temperature") == (None, "unreadable value '23.3K'")


def test_a_late_reply_does_not_answer_the_next_poll(polled, read):
    gust, asked_again = [1.0], threading.Event()
    session, device = polled({"wind_gust": lambda: gust[0]}, timeout="1 s")
    read(session, "wind_gust")
    answer, write = device.answer, session.driver.link.write

    def held_back(request):
        reply = answer(request)
        asked_again.wait(60)
        return reply

    device.answer = held_back
    with pytest.raises(InstrumentError, match="no valid reply"):
        read(session, "wind_gust")
    gust[0], device.latency = 2.0, 0.05
    session.driver.link.open()
    session.driver.link.write = lambda data: (write(data), asked_again.set())
    assert session.driver.read(["wind_gust"]) == {"wind_gust": Measured(2.0)}
