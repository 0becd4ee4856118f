import os

import pytest

from daq.simulation.rig import serve
from drivers.errors import InstrumentError
from drivers.instrument import Measured
from simulators.sensors.ds18b20 import Ds18b20
from tests.sites import until

GOOD = "93 01 7f 80 7f ff 0d 10 bd"


def report(scratchpad, millidegrees):
    return f"{scratchpad} : crc={scratchpad[-2:]} YES\n{scratchpad} t={millidegrees}\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "28-0316a279").mkdir()
    return tmp_path / "28-0316a279" / "w1_slave"


@pytest.mark.parametrize("named", ["folder", "file"])
def test_captured_readings(file, connect, read, named):
    session = connect("ds18b20", str(file if named == "file" else file.parent))
    file.write_text(report(GOOD, 25_187))
    assert read(session, "temperature") == Measured(25.187)
    file.write_text(report("5e ff 4b 46 7f ff 02 10 b6", -10_125))
    assert read(session, "temperature") == Measured(-10.125)
    assert session.identity == "DS18B20 28-0316a279"


@pytest.mark.parametrize(
    ("failure", "first_line", "fault"),
    [
        ("power-on", "50 05 4b 46 7f ff 0c 10 1c : crc=1c YES", "power-on value"),
        ("zeros", "00 00 00 00 00 00 00 00 00 : crc=00 YES", "only zeros"),
        ("crc", "ff ff ff ff ff ff ff ff ff : crc=c9 NO", "CRC failed"),
        ("too little power", "ff 07 4b 46 7f ff 0c 10", "outside the probe's range"),
    ],
)
def test_a_failed_conversion_is_a_fault(clock, file, connect, read, failure, first_line, fault):
    device, session = Ds18b20(clock, {"temperature": lambda: 0.0}), connect("ds18b20", str(file))
    file.write_bytes(device.unasked())
    assert read(session, "temperature") == Measured(0.0)
    device.failure = failure
    file.write_bytes(device.unasked())
    assert file.read_text().startswith(first_line)
    assert fault in read(session, "temperature").fault


@pytest.mark.parametrize("text", ["", report(GOOD, 25_187)[:-7], "25187\n"])
def test_a_file_that_is_not_a_whole_report_is_refused(file, connect, read, text):
    file.write_text(text)
    with pytest.raises(InstrumentError, match="two lines"):
        read(connect("ds18b20", str(file)), "temperature")


def test_a_read_that_hangs_is_given_up_and_its_late_value_dropped(file, connect, read):
    os.mkfifo(file)
    session = connect("ds18b20", str(file), timeout="0.2 s")
    for fault in ("gave nothing in 0.2 s", "still hangs"):
        with pytest.raises(InstrumentError, match=fault):
            read(session, "temperature")
    file.write_text(report(GOOD, 11_000))
    file.unlink()
    file.write_text(report(GOOD, 25_187))
    assert until(lambda: attempt(read, session)) == Measured(25.187)


def attempt(read, session):
    try:
        return read(session, "temperature")
    except InstrumentError:
        return None


def test_the_simulator_keeps_its_file_fresh_and_takes_it_away(clock, tmp_path, connect, read):
    degrees, file = [20.0], tmp_path / "bus" / "28-01" / "w1_slave"
    device = Ds18b20(clock, {"temperature": lambda: degrees[0]})
    device.speaks_every = 0.01
    session = connect("ds18b20", str(file))
    with serve(str(file), device):
        assert read(session, "temperature") == Measured(20.0)
        degrees[0] = -0.5
        until(lambda: read(session, "temperature") == Measured(-0.5))
    with pytest.raises(InstrumentError, match="no such file"):
        read(session, "temperature")


def test_the_simulator_overwrites_no_other_file(clock, file):
    file.write_text("notes")
    with pytest.raises(OSError, match="another file"):
        serve(str(file), Ds18b20(clock, {}))
    assert file.read_text() == "notes"
