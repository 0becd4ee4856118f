"""RS-485 adapters that echo the request, or put a zero byte before the reply."""

from contextlib import ExitStack

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest

from drivers.errors import InstrumentError
from drivers.transports.lines import Lines
from drivers.transports.modbus_frames import RtuExchange
from simulators.loads.bk8600 import Bk8600
from simulators.modbus import Bus, Unit
from simulators.modules import Design
from simulators.relays import Contacts
from simulators.sensors.wxt import Wxt
from simulators.switches.modbus_relays import RelayBoard
from simulators.wires import Adapter, PtyWire, TcpWire

ADAPTERS = {
    "plain": {},
    "echo": {"echo": True},
    "zero": {"zero": True},
    "both": {"echo": True, "zero": True},
    "both, in pieces": {"echo": True, "zero": True, "piece": 3},
    "echo, byte by byte": {"echo": True, "piece": 1},
}
RTU = ["{path}", "rtu+tcp://127.0.0.1:{port}"]


@pytest.fixture
def behind(connect):
    """A driver's session, and the wire on which its device is."""
    with ExitStack() as wires:

        def put(device, driver, form, **options):
            wire = wires.enter_context(PtyWire(device) if "{path}" in form else TcpWire(device))
            return connect(driver, form.format(**vars(wire)), **options), wire

        yield put


@pytest.fixture(params=RTU)
def board(request, clock, behind):
    contacts = Contacts()
    unit = RelayBoard(contacts.move, lambda relay: relay in contacts.closed)
    bus = Bus(clock, {1: unit}, rtu=True)
    return *behind(bus, "modbus-relays", request.param, timeout="0.5 s"), contacts


def swaps(wire):
    """Fit every adapter after every other."""
    for one in ADAPTERS.values():
        for other in ADAPTERS.values():
            for traits in (one, other):
                wire.adapter = Adapter(**traits)
                yield


@pytest.mark.parametrize("form", RTU)
def test_registers_are_read_through_any_adapter_after_any_other(clock, behind, form):
    cell = Unit({0: 0})
    session, wire = behind(Bus(clock, {1: cell}, rtu=True), "imt-si-rs485", form)
    for count, _ in enumerate(swaps(wire)):
        cell.fixed[0] = 10 * count
        with session.use() as sensor:
            assert sensor.read(["irradiance"])["irradiance"].raw == count


def test_relays_move_through_any_adapter_after_any_other(board):
    session, wire, contacts = board
    for count, _ in enumerate(swaps(wire)):
        with session.use() as switch:
            switch.set_relay(9, count % 2 == 0)
        assert contacts.closed == ({9} if count % 2 == 0 else set())


@pytest.mark.parametrize("before", ["plain", "echo"])
def test_a_write_to_a_cut_bus_is_not_confirmed_by_its_echo(board, before):
    session, wire, contacts = board
    wire.adapter = Adapter(**ADAPTERS[before])
    with session.use() as switch:
        switch.set_relay(0, True)
    wire.adapter = Adapter(echo=True, zero=True, cut=True)
    with pytest.raises(InstrumentError, match="though the adapter echoes"):
        switch.link.write_coil(switch.options, 0, False)
    assert contacts.closed == {0}


@pytest.mark.parametrize("before", [False, True])
def test_nor_is_a_write_that_alone_goes_unheard(board, before):
    session, wire, contacts = board

    class Failing(Adapter):
        def reflect(self, request):
            self.cut = request[1] == 5
            self.echo |= self.cut
            return super().reflect(request)

    wire.adapter = Failing(echo=before)
    with pytest.raises(InstrumentError, match="echo"), session.use() as switch:
        switch.set_relay(0, True)
    assert not contacts.closed


def test_a_refused_write_is_heard_behind_its_echo(board):
    session, wire, _ = board
    wire.adapter = Adapter(echo=True)
    with pytest.raises(InstrumentError, match="illegal address"), session.use() as switch:
        switch.set_relay(40, True)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(1, 247), st.integers(0, 255), st.integers(1, 4), st.binary(min_size=8))
def test_no_part_of_an_echo_is_a_reading(unit, low, count, data):
    """At these addresses a request starts just as its reply does, and zeros complete its CRC."""
    address = 2 * count << 8 | low
    exchange = RtuExchange(ReadHoldingRegistersRequest(unit, address=address, count=count))
    junk = exchange.frame + bytes(8)
    assert [exchange.reply_in(junk[:n]) for n in range(len(junk))] == [None] * len(junk)
    reply = Bus(None, {}, rtu=True).frame(b"", bytes([unit, 3, 2 * count]) + data[: 2 * count])
    registers = exchange.reply_in(junk + reply).registers
    assert b"".join(each.to_bytes(2) for each in registers) == data[: 2 * count]


@pytest.mark.parametrize("form", ["{path}", "socket://127.0.0.1:{port}"])
@pytest.mark.parametrize("crc", [False, True])
def test_a_polled_line_instrument_is_read_through_any_adapter(clock, behind, form, crc):
    device = Wxt(clock, {}, polled=True)
    session, wire = behind(device, "vaisala-wxt", form, polled=True, crc=crc)
    for traits in ADAPTERS.values():
        wire.adapter = Adapter(**traits)
        with session.use() as sensor:
            assert sensor.read(["air_temperature"])["air_temperature"].raw == 23.3


def test_a_line_is_not_answered_by_its_own_echo(clock, behind):
    session, wire = behind(Wxt(clock, {}, polled=True), "vaisala-wxt", "{path}", polled=True)
    with session.use() as sensor:
        wire.adapter = Adapter(echo=True, zero=True, piece=2, cut=True)
        with pytest.raises(InstrumentError, match="no valid reply"):
            sensor.link.ask(b"0R0\r\n", lambda any_line: any_line, timeout=0.2)


def test_a_zero_byte_before_each_unasked_line_is_passed_over(clock, behind):
    device = Wxt(clock, {})
    device.speaks_every, device.unasked = 0.01, lambda: b"\x000R2,Ta=23.3C\r\n"
    with behind(device, "vaisala-wxt", "{path}")[0].use() as sensor:
        assert sensor.read(["air_temperature"])["air_temperature"].raw == 23.3


@pytest.mark.parametrize("form", ["ASRL{path}::INSTR", "TCPIP::127.0.0.1::{port}::SOCKET"])
@pytest.mark.parametrize("traits", list(ADAPTERS.values())[1:5], ids=list(ADAPTERS)[1:5])
def test_a_scpi_load_is_set_up_and_read_through_any_adapter(sink, behind, form, traits):
    session, wire = behind(Bk8600(sink), "bk8600", form)
    wire.adapter = Adapter(**traits)
    with session.use() as load:
        assert load.measure().v == pytest.approx(Design().truth()["v_oc"], rel=0.01)


@pytest.mark.parametrize("sent_ending", [b"\n", b"\r", b"\r\n"])
def test_the_end_of_a_settings_echo_is_never_the_answer_to_a_query(sent_ending):
    setting, query = b"VOLT 12.5" + sent_ending, b"MEAS?" + sent_ending
    for cut in range(len(setting) + 1):
        lines = Lines(b"\n")
        lines.expect_echo(setting)
        lines.add(setting[:cut])
        lines.discard()
        lines.expect_echo(query)
        taken = []
        for byte in setting[cut:] + query + b"\x0036.7\n":
            lines.add(bytes([byte]))
            taken.append(lines.take())
        assert [line for line in taken if line] == [b"36.7"]
