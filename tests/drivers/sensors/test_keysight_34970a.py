import pytest

from drivers.errors import InstrumentError, Refused
from drivers.validation import check_drivers
from simulators.relays import Contacts
from simulators.sensors.keysight_34970a import Keysight34970a

PROBES = {
    "101": "thermocouple-k",
    "102": "pt100-2wire",
    "103": "pt1000-4wire",
    "104": "millivolts",
    "105": "pt1000-2wire",
    "106": "pt100-4wire",
}
TRUTH = {"101": 41.5, "102": -7.25, "103": 38.0, "104": 8.123, "105": 20.0, "106": 55.5}


@pytest.fixture
def contacts():
    return Contacts()


@pytest.fixture
def signals():
    return {channel: lambda value=value: value for channel, value in TRUTH.items()}


@pytest.fixture
def device(clock, signals, contacts):
    return Keysight34970a(clock, PROBES, signals, contacts.move, lambda n: n in contacts.closed)


@pytest.fixture
def session(device, serve, connect):
    return connect("keysight-34970a", serve(device), channels=PROBES)


def test_exact_exchange(device, session):
    with session.use() as scanner:
        scanner.read(["101", "103", "104"])
        scanner.set_relay(202, True)
        assert scanner.closed_relays([202, 201]) == {202}
        scanner.set_relay(202, False)
    assert b"|".join(device.heard).decode() == (
        "*IDN?|ROUT:SCAN (@)|SYST:ERR?|*IDN?|SYST:ERR?|"
        "CONF:TEMP TC,K,(@101)|ROUT:SCAN (@101)|SYST:ERR?|"
        "SENS:TEMP:TRAN:TC:CHEC ON,(@101)|SYST:ERR?|READ?|"
        "CONF:TEMP FRTD,85,(@103)|SENS:TEMP:TRAN:FRTD:RES 1000,(@103)|ROUT:SCAN (@103)|"
        "SYST:ERR?|READ?|CONF:VOLT:DC AUTO,(@104)|ROUT:SCAN (@104)|SYST:ERR?|READ?|"
        "SYST:ERR?|ROUT:CLOS (@202)|SYST:ERR?|ROUT:CLOS? (@201,202)|"
        "SYST:ERR?|ROUT:OPEN (@202)|SYST:ERR?"
    )


@pytest.mark.parametrize(
    "identity",
    [
        "HEWLETT-PACKARD,34970A,0,13-2-2",
        "Agilent Technologies,34972A,MY49018071,1.16-1.12-02-02",
        "Keysight Technologies,DAQ970A,MY12345678,A.02.04-01.00-02.04-01.00-02-01",
    ],
)
def test_each_probe_reads_true_even_after_an_unseen_reset(device, serve, connect, identity):
    device.identity, device.reply_ending = identity, "\r\n"
    session = connect("keysight-34970a", serve(device, "ASRL{path}::INSTR"), channels=PROBES)
    with session.use() as scanner:
        for _ in range(2):
            read = scanner.read(sorted(PROBES, reverse=True))
            assert read == {name: (pytest.approx(value), None) for name, value in TRUTH.items()}
            device.reset()
        units = scanner.channels(scanner.options)
    assert (units["101"], units["104"]) == ("°C", "mV")


def test_an_overload_or_a_missing_card_is_that_channels_fault(device, signals, serve, connect):
    del signals["102"]
    device.slots = {1}
    device.answer(b"LEFT:BY ANOTHER")
    probes = PROBES | {"301": "millivolts", "115": "pt100-4wire"}
    with connect("keysight-34970a", serve(device), channels=probes).use() as scanner:
        read = scanner.read(["102", "301", "115", "101"])
    assert [measured.raw for measured in read.values()] == [None, None, None, 41.5]
    assert "overload" in read["102"].fault
    assert "slot number out of range" in read["301"].fault
    assert "4-wire pair" in read["115"].fault


def test_connecting_and_measuring_move_no_relay(session, contacts):
    contacts.closed = {201, 305}
    with session.use() as scanner:
        scanner.read(list(PROBES))
        assert scanner.closed_relays([201, 202, 305]) == {201, 305}
    assert contacts.moves == 0


def test_a_scan_list_left_on_the_relays_card_is_removed(device, session, contacts):
    device.answer(b"ROUT:SCAN (@210)")
    with session.use() as scanner:
        scanner.set_relay(201, True)
        scanner.set_relay(202, True)
    assert contacts.closed == {201, 202}


def test_a_relay_that_cannot_be_used_is_not_moved(session, contacts):
    with pytest.raises(Refused, match="card that measures"), session.use() as scanner:
        scanner.set_relay(110, True)
    with pytest.raises(InstrumentError, match="number out of range"), session.use() as scanner:
        scanner.set_relay(240, True)
    assert contacts.moves == 0


@pytest.mark.parametrize("reply", ["1", "1,0,0", "1,2", "1,"])
def test_a_malformed_relay_state_is_not_believed(device, session, reply):
    device.handlers["ROUT:CLOS?"] = lambda _: reply
    with pytest.raises(InstrumentError, match="was answered with"), session.use() as scanner:
        scanner.closed_relays([201, 202])


@pytest.mark.parametrize(
    ("channels", "relay", "message"),
    [
        ({"1": "millivolts"}, 201, "not a channel: write the slot"),
        ({"101": "pt100"}, 201, "choose from millivolts, pt100-2wire"),
        ({"101": "millivolts"}, [201, 110], "relay 110 is on the card that measures channel 101"),
        ({}, 3, "3 is not a relay"),
    ],
)
def test_config_mistakes(channels, relay, message):
    scanner = {"driver": "keysight-34970a", "address": "/tmp/scanner", "channels": channels}
    module = {"switch": "scanner", "relay": relay}
    (problem,) = check_drivers({"instruments": {"scanner": scanner}, "modules": {"m1": module}})
    assert message in problem.message
