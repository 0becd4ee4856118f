import pytest

from config.settings import Instrument
from drivers.catalogue import options_of
from drivers.instrument import Measured
from simulators.modbus import Unit
from simulators.sensors.mapped import Entry, MappedSensor


def test_a_campbell_logger_sends_the_low_word_first_and_nan_for_a_failure(on_bus, read):
    # 1000.5 is 447A 2000, and NaN is 7FC0 0000.
    logger = Unit({0: 0x2000, 1: 0x447A, 2: 0x0000, 3: 0x7FC0})
    cdab = {"type": "f32", "word_order": "low-first"}
    registers = {"poa": {"address": 0, **cdab}, "back": {"address": 2, **cdab}}
    session, bus = on_bus("modbus-sensor", logger, registers=registers)
    assert read(session, "poa", "back") == [Measured(1000.5), (None, "the device reports nan")]
    assert bus.heard[-1][:6] == bytes.fromhex("01 03 0000 0004")


def test_a_cheap_anemometers_exchange_is_its_makers(on_bus, read):
    device = MappedSensor({"speed": lambda: 12.1}, {"speed": Entry(0, scale=0.1)})
    session, bus = on_bus(
        "modbus-sensor", device, registers={"speed": {"address": 0, "scale": 0.1}}
    )
    assert read(session, "speed") == Measured(12.1)
    assert set(bus.heard) == {bytes.fromhex("01 03 0000 0001 84 0A")}
    assert bus.answer(bus.heard[0]) == bytes.fromhex("01 03 02 0079 79 A6")


@pytest.mark.parametrize(
    ("register", "held", "value"),
    [
        ({"type": "u16"}, [0xFFFE], 65_534),
        ({"type": "s16", "scale": 0.1}, [0xFF85], -12.3),
        ({"type": "u16", "scale": 0.1, "offset": -25.0}, [300], 5),
        ({"type": "u32"}, [0x8000, 0x0001], 2**31 + 1),
        ({"type": "s32", "word_order": "low-first"}, [0xFFFE, 0xFFFF], -2),
        ({"type": "f32", "function": 4}, [0xC144, 0x0000], -12.25),
    ],
)
def test_each_type_is_read_and_simulated_alike(on_bus, read, register, held, value):
    register = {"address": 500, **register}
    device = MappedSensor({"x": lambda: value}, {"x": Entry(**register)})
    session, _ = on_bus("modbus-sensor", device, registers={"x": register})
    assert read(session, "x") == Measured(value)
    assert device.registers() == dict(enumerate(held, 500))


def test_a_sentinel_is_matched_before_scaling(on_bus, read):
    register = {"address": 0, "type": "s16", "scale": 0.1, "invalid": [-9999, 32_767]}
    session, _ = on_bus("modbus-sensor", Unit({0: 0x7FFF}), registers={"t": register})
    assert read(session, "t") == (3276.7, "the device reports no valid reading")


def test_gaps_are_not_asked_for_and_a_refused_register_spoils_only_itself(on_bus, read):
    registers = {name: {"address": address} for name, address in {"a": 0, "b": 1, "c": 5}.items()}
    session, bus = on_bus("modbus-sensor", Unit({0: 7, 5: 9}), registers=registers)
    refused = (None, "unit 1 refused: illegal address")
    assert read(session, "a", "b", "c") == [Measured(7), refused, Measured(9)]
    assert max(request[5] for request in bus.heard) == 2


def test_holding_and_input_registers_at_one_address_are_two_channels(on_bus, read):
    registers = {"holding": {"address": 0}, "input": {"address": 0, "function": 4}}
    entries = {name: Entry(**register) for name, register in registers.items()}
    device = MappedSensor({"holding": lambda: 3, "input": lambda: 4}, entries)
    session, _ = on_bus("modbus-sensor", device, registers=registers)
    assert read(session, "holding", "input") == [Measured(3), Measured(4)]


@pytest.mark.parametrize("mistake", [{"word_order": "LITTLE"}, {"scale": 0}, {"function": 6}])
def test_a_register_that_would_give_a_wrong_number_is_refused(mistake):
    registers = {"x": {"address": 0, **mistake}}
    with pytest.raises(ValueError, match=next(iter(mistake))):
        options_of(Instrument(driver="modbus-sensor", address="/dev/ttyUSB0", registers=registers))
