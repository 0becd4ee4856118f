import asyncio
import threading

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.instrument import Measured
from simulators.modbus import Bus
from simulators.sensors.imt import ImtSiRs485

CHANNELS = ("irradiance", "wind_speed", "cell_temperature", "external_temperature")
VALUES = (1012.3, 4.2, 47.9, -5.5)


def cell(old_firmware=False, **values):
    signals = {name: lambda value=value: value for name, value in values.items()}
    return ImtSiRs485(signals, old_firmware=old_firmware)


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{port}", "rtu+tcp://127.0.0.1:{port}", "{path}"])
def test_exact_exchange_on_each_wire(clock, serve, connect, read, form):
    rtu = not form.startswith("tcp")
    bus = Bus(clock, {1: cell(**dict(zip(CHANNELS, VALUES, strict=True)))}, rtu=rtu)
    session = connect("imt-si-rs485", serve(bus, form), timeout="5 s")
    assert read(session, *CHANNELS) == list(map(Measured, VALUES))
    asked = [(request[:6] if rtu else request[6:]).hex(" ", 2) for request in bus.heard]
    assert asked == ["0104 0000 0001", "0104 0000 0001", "0104 0003 0001", "0104 0007 0002"]


@pytest.mark.parametrize(("scheme", "framer"), [("tcp", "socket"), ("rtu+tcp", "rtu")])
def test_against_the_server_of_pymodbus(connect, read, scheme, framer):
    held = [10_123, 729, 0, 42, 0, 0, 0, 479, 65_536 - 55]

    async def start():
        device = SimDevice(1, [SimData(0, values=held, datatype=DataType.REGISTERS)])
        server = ModbusTcpServer([device], address=("127.0.0.1", 0), framer=FramerType(framer))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    address = f"{scheme}://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        found = read(connect("imt-si-rs485", address, timeout="5 s"), *CHANNELS)
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
    assert found == list(map(Measured, VALUES))


def test_zero_is_a_temperature_only_from_a_probe_known_to_be_fitted(on_bus, read):
    device = cell()
    session, _ = on_bus("imt-si-rs485", device)
    assert "not fitted" in read(session, "external_temperature").fault
    device.fixed = {8: 1}
    assert read(session, "external_temperature") == Measured(0.1)
    device.fixed = {}
    assert read(session, "external_temperature") == Measured(0.0)


def test_old_firmware_gives_its_cell_temperature_at_another_address(on_bus, read):
    session, _ = on_bus("imt-si-rs485", cell(old_firmware=True, cell_temperature=-3.5))
    own, external = read(session, "cell_temperature", "external_temperature")
    assert own == Measured(-3.5)
    assert external == (None, "unit 1 refused: illegal address")


@pytest.mark.parametrize(("old_firmware", "end"), [(False, 1500), (True, 1400)])
def test_clipped_irradiance_is_a_fault(on_bus, read, old_firmware, end):
    session, _ = on_bus("imt-si-rs485", cell(old_firmware, irradiance=1620))
    assert read(session, "irradiance") == (end, "at the end of its range")


def test_a_temperature_outside_the_sensors_range_is_a_fault(on_bus, read):
    session, _ = on_bus("imt-si-rs485", cell(external_temperature=-45))
    assert read(session, "external_temperature") == (-45, "outside the sensor's range")
