import time

import pytest

from drivers.errors import InstrumentError
from drivers.instrument import Measured
from simulators.sensors.nmea import NmeaAnemometer
from simulators.sensors.windsonic import WindSonic
from simulators.sensors.wxt import Wxt
from tests.sites import until

BREEZE = {"wind_speed": lambda: 7.5, "wind_direction": lambda: 229.0}
WIND = ("wind_speed", "wind_direction")
SIMULATORS = {"gill-windsonic": WindSonic, "nmea-mwv": NmeaAnemometer, "vaisala-wxt": Wxt}


@pytest.fixture
def listen(clock, serve, connect):
    """A driver's session with its simulator, whose attributes are set first."""

    def session(driver, signals=BREEZE, form="{path}", timeout="10 s", **attributes):
        device = SIMULATORS[driver](clock, signals)
        vars(device).update(attributes, speaks_every=0.01)
        return connect(driver, serve(device, form), timeout=timeout), device

    return session


@pytest.mark.parametrize(
    ("driver", "frame", "speed", "direction"),
    [
        ("gill-windsonic", b"\x02Q,229,002.74,M,00,\x0316\r\n", 2.74, 229),
        ("gill-windsonic", b"\x02Q,,000.03,M,00,\x032D\r", 0.03, None),
        ("nmea-mwv", b"$WIMWV,214.8,R,0.1,K,A*28\r\n", 0.1 / 3.6, 214.8),
        ("nmea-mwv", b"$WIMWV,320,R,15.0,M,A*0B\r\n", 15, 320),
        ("nmea-mwv", b"$WIMWV,350.0,R,16.8,N,A*1A\r\n", 16.8 * 1852 / 3600, 350),
        ("vaisala-wxt", b"0R1,Dn=236D,Dm=283D,Dx=031D,Sn=0.0M,Sm=1.0M,Sx=2.2M\r\n", 1, 283),
    ],
)
def test_published_frames(listen, read, driver, frame, speed, direction):
    session, device = listen(driver, unasked=lambda: frame)
    found = read(session, *WIND)
    assert found[0] == (pytest.approx(speed, abs=1e-4), None)
    assert (found[1].raw, found[1].fault is None) == (direction, direction is not None)
    assert not device.heard


@pytest.mark.parametrize(
    ("driver", "good", "damaged"),
    [
        ("gill-windsonic", b"\x02Q,229,002.74,M,00,\x0316", b"\x02Q,229,092.74,M,00,\x0316"),
        ("gill-windsonic", b"\x02Q,229,002.74,M,00,\x0316", b"\x02Q,,000.03,M,00,\x031C"),
        ("nmea-mwv", b"$WIMWV,320,R,15.0,M,A*0B", b"$WIMWV,320,R,75.0,M,A*0B"),
        ("nmea-mwv", b"$WIMWV,320,R,15.0,M,A*0B", b"$WIMWV,320,R,75.0,M,A"),
        ("vaisala-wxt", b"0R1,Sm=1.0M", b"0R1,Sm=90R2,Ta=23.3C,Ua"),
        ("vaisala-wxt", b"0R1,Sm=1.0M", b"1R1,Sm=9.0M"),
        ("vaisala-wxt", b"0R1,Sm=1.0M", b"0r1,Sm=9.0M@@@"),
    ],
)
def test_a_damaged_frame_is_passed_over(listen, read, driver, good, damaged):
    alone, _ = listen(driver, unasked=lambda: good + b"\r\n")
    wanted = read(alone, "wind_speed")
    mixed, _ = listen(driver, unasked=lambda: b"\r\n".join([good, *[damaged] * 9, b""]))
    for _ in range(3):
        assert read(mixed, "wind_speed") == wanted
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("driver", "attribute", "letter"),
    [
        *(("gill-windsonic", "unit", letter) for letter in "MNPKF"),
        *(("nmea-mwv", "unit", letter) for letter in "MKNS"),
        *(("vaisala-wxt", "speed_unit", letter) for letter in "MKNS"),
    ],
)
def test_every_unit_becomes_metres_a_second(listen, read, driver, attribute, letter):
    session, _ = listen(driver, **{attribute: letter})
    assert read(session, *WIND) == [(pytest.approx(7.5, abs=0.02), None), Measured(229)]


@pytest.mark.parametrize(
    ("driver", "attributes", "fault"),
    [
        ("gill-windsonic", {"status": 1}, "axis 1 failed"),
        ("gill-windsonic", {"status": 9}, "ROM checksum failed"),
        ("nmea-mwv", {"status": "V"}, "the anemometer reports status V"),
        ("nmea-mwv", {"talker": "II", "status": "04"}, "the anemometer reports status 04"),
        ("vaisala-wxt", {"invalid": {"Sm", "Dm"}}, "the transmitter marks it invalid"),
    ],
)
def test_a_number_beside_a_bad_status_is_no_reading(listen, read, driver, attributes, fault):
    assert read(listen(driver, **attributes)[0], *WIND) == [(None, fault)] * 2


def test_a_windsonic_in_nmea_format_says_good_with_its_own_code(listen, read):
    session, _ = listen("nmea-mwv", talker="II", status="00", form="socket://127.0.0.1:{port}")
    assert read(session, "wind_speed") == Measured(7.5)


def test_a_windsonic_in_calm_air_gives_a_speed_and_no_direction(listen, read):
    session, _ = listen("gill-windsonic", {"wind_speed": lambda: 0.03}, ending=b"\r")
    assert read(session, *WIND) == [Measured(0.03), (None, "too calm for a direction")]


def test_the_newest_frame_is_read_and_an_old_one_never(listen, read):
    speed = [1.0]
    session, device = listen("gill-windsonic", {"wind_speed": lambda: speed[0]}, timeout="0.5 s")

    def heard():
        try:
            return read(session, "wind_speed").raw
        except InstrumentError as error:
            return str(error)

    until(lambda: heard() == 1.0)
    speed[0] = 2.0
    until(lambda: heard() == 2.0)
    device.faults.dead = True
    until(lambda: "no valid frame" in str(heard()))
    speed[0], device.faults.dead = 3.0, False
    assert until(lambda: isinstance(found := heard(), float) and found) == 3.0
