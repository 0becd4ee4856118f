import pytest

from drivers.errors import InstrumentError, Refused
from drivers.validation import check_drivers
from simulators.modbus import Bus, Unit
from simulators.relays import Contacts
from simulators.switches.modbus_relays import RelayBoard
from storage.store.records import Slot
from tests.sites import document, flat_site, module

BOARD = {"driver": "modbus-relays", "address": "rtu+tcp://127.0.0.1:5030"}


@pytest.fixture
def board(clock, serve, connect):
    def session(relays=8):
        contacts = Contacts()
        unit = RelayBoard(contacts.move, lambda relay: relay in contacts.closed, relays)
        bus = Bus(clock, {1: unit}, rtu=True)
        return connect("modbus-relays", serve(bus, "{path}"), timeout="5 s"), bus, contacts

    return session


def test_exchange_is_waveshares(board):
    session, bus, _ = board()
    ask = bytes.fromhex("01 01 00 00 00 08 3D CC")
    with session.use() as switch:
        switch.set_relay(0, True)
        assert switch.closed_relays([0, 1, 7]) == {0}
        assert bus.answer(ask) == bytes.fromhex("01 01 01 01 90 48")
        switch.set_relay(0, False)
        assert switch.closed_relays([0, 1, 7]) == set()
    on, off = map(bytes.fromhex, ("01 05 00 00 FF 00 8C 3A", "01 05 00 00 00 00 CD CA"))
    assert list(bus.heard) == [ask, *(ask, on, ask), ask, *(ask, off, ask), ask]


@pytest.mark.parametrize(("relays", "closed"), [(4, {1, 3}), (16, {2, 8, 15}), (30, {7, 29})])
def test_boards_of_any_size_are_read_back_and_left_as_found(board, relays, closed):
    session, _, contacts = board(relays)
    contacts.closed = set(closed)
    with session.use() as switch:
        assert switch.closed_relays(range(relays)) == closed
        assert switch.closed_relays([max(closed)]) == {max(closed)}
    assert contacts.moves == 0


def test_a_relay_that_the_board_lacks_is_an_error(board):
    with pytest.raises(InstrumentError, match="illegal address"), board(4)[0].use() as switch:
        switch.closed_relays([3, 4])


def test_a_sensor_is_not_taken_for_a_relay_board(board):
    session, bus, _ = board()
    bus.units[1] = Unit({0: 1})
    with pytest.raises(InstrumentError, match="illegal function"), session.use():
        pass


@pytest.mark.parametrize("coil", [0x00FF, 0x0100, 0x0200, 0x0403])
def test_a_coil_that_is_a_command_is_refused_in_the_config_and_never_written(board, coil):
    modules = {"m1": {"switch": "board", "relay": [0, coil]}}
    (problem,) = check_drivers(document(instruments={"board": BOARD}, modules=modules))
    assert problem.key == ("modules", "m1", "relay")
    session, _, contacts = board()
    with pytest.raises(Refused, match=f"coil {coil} is a command"), session.use() as switch:
        switch.set_relay(coil, True)
    assert not contacts.closed


def test_two_modules_take_turns_and_a_welded_relay_stops_them():
    modules = {
        name: module(switch="board", relay=relays, points=20, nameplate={"i_sc": i_sc})
        for name, relays, i_sc in (("m1", [0, 1], 8.0), ("m2", [8, 9], 4.0))
    }
    with flat_site(instruments={"board": BOARD}, modules=modules) as site:
        assert site.slot("m1").result.model.i_sc == pytest.approx(8.0, rel=2e-3)
        assert site.slot("m2").result.model.i_sc == pytest.approx(4.0, rel=2e-3)
        contacts = site.rig.contacts
        contacts.closed, contacts.welded = {("board", 1)}, {("board", 1)}
        missed = site.slot("m2")
        assert isinstance(missed, Slot)
        assert "relay 1 did not open" in missed.cause
    assert contacts.violations == []
