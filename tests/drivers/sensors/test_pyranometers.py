import pytest

from config.settings import Instrument
from drivers.catalogue import options_of
from drivers.errors import InstrumentError
from drivers.instrument import Measured
from simulators.modbus import Bus, Unit
from simulators.sensors.imt import ImtSiRs485
from simulators.sensors.pta8d08 import Pta8d08
from simulators.sensors.pyranometers import ApogeeSp522, EkoMs80s, HuksefluxSr05, KippSmp


def sun(irradiance=997.0, temperature=24.8):
    return {"irradiance": lambda: irradiance, "body_temperature": lambda: temperature}


def asked(bus):
    """Each request without its CRC."""
    return [request[:6].hex(" ", 2) for request in bus.heard]


@pytest.mark.parametrize(
    ("driver", "line"),
    [
        ("imt-si-rs485", "9600 8N1"),
        ("kipp-smp", "19200 8E1"),
        ("hukseflux-sr05", "19200 8E1"),
        ("eko-ms80s", "19200 8E1"),
        ("apogee-sp522", "19200 8E1"),
        ("pta8d08", "9600 8N1"),
    ],
)
def test_line_settings_are_the_makers(driver, line):
    assert options_of(Instrument(driver=driver, address="/dev/ttyUSB0", unit=1)).line() == line


def test_kipp_exchange_is_the_manuals(on_bus, read):
    device = KippSmp(sun())
    device.status = 0
    session, bus = on_bus("kipp-smp", device)
    found = read(session, "irradiance", "body_temperature", "supply_voltage")
    assert found == [Measured(997), Measured(24.8), Measured(23.4)]
    assert asked(bus) == ["0104 0005 0001", "0104 0002 0008"]
    assert bus.heard[-1] == bytes.fromhex("01 04 0002 0008 50 0C")
    reply = "01 04 10 0001 0000 0000 03E5 03E5 0000 00F8 00EA 66 12"
    assert bus.answer(bus.heard[-1]) == bytes.fromhex(reply)


@pytest.mark.parametrize(
    ("factor", "content", "irradiance"),
    [(2, 12_345, 123.45), (1, 9973, 997.3), (0, -3, -3), (-1, 100, 1000)],
)
def test_kipp_scale_factor_divides(on_bus, read, factor, content, irradiance):
    device = KippSmp({})
    device.fixed = {4: factor, 5: content}
    assert read(on_bus("kipp-smp", device)[0], "irradiance") == Measured(irradiance)


def test_kipp_auto_range_cannot_part_a_value_from_its_scale(on_bus, read):
    light = iter([250.25, 900.5] * 3)
    device = KippSmp({"irradiance": lambda: next(light)})
    device.auto_range = True
    session, _ = on_bus("kipp-smp", device)
    assert [read(session, "irradiance").raw for _ in range(3)] == [900.5, 250.25, 900.5]


@pytest.mark.parametrize(
    ("registers", "fault", "temperature_holds"),
    [
        ({3: 1 << 3}, None, True),
        ({3: 1 << 9}, None, True),
        ({3: 1 << 0}, "void data", True),
        ({3: 1 << 1 | 1 << 3}, "overflow", True),
        ({3: 1 << 2}, "underflow", True),
        ({3: 1 << 4}, "ADC error", False),
        ({3: 1 << 6}, "calibration error", False),
        ({2: 5}, "in error mode", False),
        ({2: 3}, "in calibration mode", False),
        ({4: 300}, "impossible scale factor", True),
    ],
)
def test_kipp_status_and_mode(on_bus, read, registers, fault, temperature_holds):
    device = KippSmp(sun())
    device.fixed = registers
    irradiance, body = read(on_bus("kipp-smp", device)[0], "irradiance", "body_temperature")
    assert irradiance.fault == fault
    assert (body.fault is None) == temperature_holds


def test_hukseflux_exchange(on_bus, read):
    session, bus = on_bus("hukseflux-sr05", HuksefluxSr05(sun(-1.27, -12.34), serial=2601))
    assert read(session, "irradiance", "body_temperature") == [Measured(-1.27), Measured(-12.34)]
    assert asked(bus) == ["0103 0008 0002", "0103 0028 0001", "0103 0002 0002", "0103 0006 0001"]
    assert session.identity == "Hukseflux SR05, no. 2601, unit 1"


@pytest.mark.parametrize("beyond_the_imitation", [{}, {9: 0}, {8: 100, 9: 0}])
def test_hukseflux_pv_variant_is_found_at_its_own_map(on_bus, read, beyond_the_imitation):
    device = HuksefluxSr05(sun(973.59), pv=True)
    device.fixed = {0x1000: 64, 0x1001: 5} | beyond_the_imitation
    session, bus = on_bus("hukseflux-sr05", device, unit=64)
    manuals = bus.answer(bytes.fromhex("40 03 1000 0004 4F D8"))
    assert manuals == bytes.fromhex("40 03 08 0040 0005 0001 7C4F 79 DA")
    assert read(session, "irradiance") == Measured(973.59)
    assert "SR05-PV" in session.identity


def test_hukseflux_divisors_are_the_devices(on_bus, read):
    device = HuksefluxSr05(sun(812.3, 31.5))
    device.divisors = (10, 10)
    session, _ = on_bus("hukseflux-sr05", device)
    assert read(session, "irradiance", "body_temperature") == [Measured(812.3), Measured(31.5)]


def test_another_sensor_is_not_read_as_a_hukseflux(on_bus, read):
    device = KippSmp(sun())
    device.functions = (3, 4)
    with pytest.raises(InstrumentError, match="not an SR05"):
        read(on_bus("hukseflux-sr05", device)[0], "irradiance")


@pytest.mark.parametrize("function", [4, 3])
def test_eko_float_is_the_manuals_by_either_function(on_bus, read, function):
    device = EkoMs80s(sun())
    device.functions, device.fixed = (function,), {2: 0x4145, 3: 0x851E}
    session, bus = on_bus("eko-ms80s", device, unit=100)
    irradiance, *others = read(session, "irradiance", "body_temperature", "tilt_x", "tilt_y")
    assert irradiance == (pytest.approx(12.345, abs=1e-5), None)
    assert others == [Measured(24.8), Measured(0.2), Measured(-0.1)]
    spans = ("0000 0001", "0002 0002", "0008 0002", "000e 0004")
    assert asked(bus)[-4:] == [f"640{function} {span}" for span in spans]


def test_eko_in_another_layout_is_refused(on_bus, read):
    device = EkoMs80s(sun())
    device.fixed = {0: 0x0300}
    with pytest.raises(InstrumentError, match="register 103"):
        read(on_bus("eko-ms80s", device)[0], "irradiance")


def test_eko_has_no_default_unit():
    with pytest.raises(ValueError, match="unit"):
        options_of(Instrument(driver="eko-ms80s", address="/dev/ttyUSB0"))


def test_apogee_exchange_and_busy_status(on_bus, read):
    device = ApogeeSp522(sun(843.25))
    session, bus = on_bus("apogee-sp522", device)
    assert read(session, "irradiance", "signal") == [Measured(843.25), Measured(8.4325)]
    assert asked(bus) == ["0103 0000 0002", "0103 0000 0004", "0103 002b 0001"]
    device.busy = True
    assert read(session, "irradiance").fault == "the device is busy"


def test_apogee_without_a_status_register_is_still_read(on_bus, read):
    session, _ = on_bus("apogee-sp522", Unit({0: 0x447A, 1: 0x2000}))
    assert read(session, "irradiance") == Measured(1000.5)


def test_pta8d08_open_input_is_not_a_temperature(on_bus, read):
    session, bus = on_bus("pta8d08", Pta8d08({"1": lambda: -7.3, "3": lambda: 94.0}))
    first, second, third = read(session, "1", "2", "3")
    assert (first, third) == (Measured(-7.3), Measured(94.0))
    assert second == (97.7, "reads what an unconnected input reads")
    assert asked(bus) == ["0103 0000 0001", "0103 0000 0003"]


def test_six_makes_share_one_bus_and_a_dead_one_spoils_no_other(clock, serve, connect, read):
    units = {
        "kipp-smp": KippSmp(sun(901)),
        "hukseflux-sr05": HuksefluxSr05(sun(902)),
        "eko-ms80s": EkoMs80s(sun(903)),
        "apogee-sp522": ApogeeSp522(sun(904)),
        "imt-si-rs485": ImtSiRs485(sun(905)),
        "pta8d08": Pta8d08({}),
    }
    port = serve(Bus(clock, dict(enumerate(units.values(), 1)), rtu=True), "{path}")
    line = {"baudrate": 19_200, "parity": "E"}
    *alive, dead = (
        connect(driver, port, unit=unit, timeout="5 s" if unit < 6 else "0.1 s", **line)
        for unit, driver in enumerate(units, 1)
    )
    units["pta8d08"].silent = True
    for _ in range(2):
        assert [read(each, "irradiance") for each in alive] == list(map(Measured, range(901, 906)))
        with pytest.raises(InstrumentError, match="unit 6"):
            read(dead, "1")
