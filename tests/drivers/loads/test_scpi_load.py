"""Loads described in TOML alone, against simulators that know nothing of the description."""

import re
from copy import deepcopy

import pytest

from drivers.errors import InstrumentError, Refused
from drivers.validation import check_drivers
from simulators.loads.bk8600 import Bk8600
from simulators.loads.described import DescribedLoad
from simulators.patterns import example_of
from simulators.scpi import ScpiDevice, boolean, choice, number


class Mainframe(ScpiDevice):
    """Has the module on one channel, and nothing on the others."""

    def __init__(self, sink, identity, wired):
        super().__init__(sink.clock, identity)
        self.sink, self.wired, self.channel, self.mode = sink, wired, None, None
        self.handlers |= {
            "CHAN": lambda n: setattr(self, "channel", int(n)),
            "MEAS:VOLT?": lambda _: f"{sink.voltage() * (self.channel == wired):.4f}",
            "MEAS:CURR?": lambda _: f"{sink.current() * (self.channel == wired):.4f}",
        }

    def switch(self, state):
        self.sink.on = boolean(state) and self.channel == self.wired and self.mode in ("CV", "VOLT")

    def level(self, volts, lowest):
        self.sink.set_point = number(volts, lowest, 80)


class Chroma6310(Mainframe):
    def __init__(self, sink):
        super().__init__(sink, "CHROMA 6314,0,01.00,0", wired=1)
        self.remote = False
        del self.handlers["SYST:ERR?"], self.handlers["*OPC?"]
        inert = ("LOAD:SHOR", "CONF:VOLT:RANG", "VOLT:CURR", "MEAS:INP")
        self.handlers |= dict.fromkeys(inert, lambda _: None) | {
            "CONF:REM": lambda state: setattr(self, "remote", boolean(state)),
            "MODE": lambda mode: setattr(self, "mode", choice(mode, "CV", "CC")),
            "VOLT:L1": lambda volts: self.level(volts, 1),
            "LOAD": lambda state: self.switch(state) if self.remote else None,
            "LOAD?": lambda _: str(int(sink.on)),
            "LOAD:PROT?": lambda _: str({"current": 1, "power": 4, None: 0}[sink.tripped]),
            "LOAD:PROT:CLE": lambda _: setattr(sink, "tripped", None),
        }


class N3300a(Mainframe):
    def __init__(self, sink):
        super().__init__(sink, "Agilent Technologies,N3300A,0,A.00.08", wired=2)
        self.handlers |= {
            "FUNC": lambda mode: setattr(self, "mode", choice(mode, "VOLT", "CURR")),
            "VOLT": lambda volts: self.level(volts, 0),
            "INP": self.switch,
            "INP?": lambda _: str(int(sink.on)),
        }

    def spell(self, error):
        return f'{error.code:+d},"{error.text}"' if error else '+0,"No error"'


@pytest.fixture
def tables(examples):
    loads = [each["instruments"].get("load1", {}) for each in deepcopy(examples)]
    chroma, agilent = (load for load in loads if load.get("driver") == "scpi-load")
    return {Chroma6310: chroma, N3300a: agilent}


@pytest.fixture
def described(serve, connect):
    return lambda device, table: connect(**table | {"address": serve(device, "ASRL{path}::INSTR")})


def test_exact_exchange_of_a_chroma_6310(sink, tables, described, heard):
    device = Chroma6310(sink)
    with described(device, tables[Chroma6310]).use() as load:
        load.switch_on(30.0)
        load.measure_at(28.5, 0)
        load.check_running()
    assert heard(device) == (
        "*IDN?|CHAN 1|CONF:REM ON|LOAD OFF|CHAN 1|LOAD?|CHAN 1|LOAD:PROT:CLE|LOAD:SHOR OFF|"
        "MEAS:INP LOAD|CHAN 1|MODE CV|CONF:VOLT:RANG H|VOLT:CURR 60|*IDN?|"
        "CHAN 1|VOLT:L1 30|LOAD ON|LOAD?|CHAN 1|VOLT:L1 28.5|LOAD?|CHAN 1|MEAS:VOLT?|MEAS:CURR?|"
        "CHAN 1|LOAD:PROT?|CHAN 1|LOAD?"
    )


@pytest.mark.parametrize("model", [Chroma6310, N3300a])
def test_the_manuals_examples_sweep_their_loads(sink, tables, described, sweep, model):
    device = model(sink)
    trace = sweep(described(device, tables[model]))
    assert (trace.flags, list(device.errors)) == ((), [])
    assert min(point.v for point in trace.points) < 1.5
    for v, i, _ in trace.points:
        assert i == pytest.approx(sink.source.current(v), abs=1e-3)


def test_a_trip_is_reported_by_the_name_given_to_it(sink, tables, described, sweep):
    sink.max_power = 100
    with pytest.raises(Refused, match=r"tripped: over-power$"):
        sweep(described(Chroma6310(sink), tables[Chroma6310]))


def test_a_misspelt_set_up_is_named_and_a_misspelt_tidy_is_not(sink, tables, described, sweep):
    table = tables[N3300a]
    table["commands"]["tidy"] = ["NO:SUCH THING"]
    assert sweep(described(N3300a(sink), table)).flags == ()
    table["commands"]["set_up"] = ["FUNK VOLT"]
    with pytest.raises(InstrumentError, match=r"FUNK VOLT.*Undefined header"):
        sweep(described(N3300a(sink), table))


@pytest.mark.parametrize(
    ("key", "command", "message"),
    [
        ("state", "INPT?", r"no reply to INPT\?"),
        ("state", "*IDN?", r"\*IDN\? was answered with 'Agilent"),
        ("current", "*IDN?", r"\*IDN\? was answered with 'Agilent"),
        ("off", "INPT OFF", "still ON"),
    ],
)
def test_a_wrong_command_is_an_error(sink, tables, described, sweep, key, command, message):
    table, sink.on = tables[N3300a] | {"timeout": "0.5 s"}, True
    table["commands"][key] = command
    with pytest.raises(InstrumentError, match=message):
        sweep(described(N3300a(sink), table))


def test_a_wrong_level_gives_no_clean_curve(sink, tables, described, sweep):
    tables[Chroma6310]["commands"]["level"] = "VOLT {}"
    assert sweep(described(Chroma6310(sink), tables[Chroma6310])).flags == ("not_regulating",)


def test_another_instrument_is_sent_nothing(sink, tables, described, sweep, heard):
    device = Bk8600(sink)
    with pytest.raises(InstrumentError, match=r"identifies itself as 'B&K"):
        sweep(described(device, tables[N3300a] | {"timeout": "0.3 s"}))
    assert heard(device) == "*IDN?"


@pytest.mark.parametrize(
    ("options", "commands", "key", "message"),
    [
        ({}, {"level": "VOLT"}, "commands.level", "write {} once"),
        ({}, {"level": "VOLT {v}"}, "commands.level", "write {} once"),
        ({}, {"on": "INP {}"}, "commands.on", "nothing is filled in"),
        ({}, {"on": "INP ON\n"}, "commands.on", "without its line ending"),
        ({}, {"on": "INP OFF"}, "commands", "the same command"),
        ({}, {"current": "MEAS:VOLT?"}, "commands", "the same query"),
        ({}, {"state": "INP"}, "commands.state", "must be one query"),
        ({}, {"voltage": "MEAS:VOLT?;CURR?"}, "commands.voltage", "must be one query"),
        ({}, {"set_up": ["FUNC VOLT;*OPC?"]}, "commands.set_up.0", "must not be a query"),
        ({}, {"set_up": "FUNC VOLT"}, "commands.set_up", "must be a list"),
        ({}, {"identity": "N33(00"}, "commands.identity", "not a regular expression"),
        ({}, {"identity": ".*"}, "commands.identity", "would match any instrument"),
        ({}, {"identity": None}, "commands.identity", "is required"),
        ({}, {"level": None, "levle": "VOLT {}"}, "commands.levle", "did you mean 'level'"),
        ({}, {"trips": {"hot": 4}}, "commands", "`status` and `trips` go together"),
        ({}, {"wait_always": True}, "commands", "needs a `wait`"),
        ({}, {"on_delay": 1}, "commands.on_delay", "not a duration"),
        ({}, {"select": None}, "", "`channel` and `commands.select` go together"),
        ({"channel": None}, {}, "", "`channel` and `commands.select` go together"),
        ({"remote_sense": True}, {}, "", "`commands.sense_on` must say how"),
        ({"current_range": 6}, {}, "", "`commands.current_range` must say how"),
    ],
)
def test_a_mistake_is_reported_at_its_key(tables, options, commands, key, message):
    def changed(table, changes):
        return {name: value for name, value in (table | changes).items() if value is not None}

    table = changed(tables[N3300a], options)
    table["commands"] = changed(table["commands"], commands)
    (problem,) = check_drivers({"instruments": {"load1": table}})
    assert ".".join(map(str, problem.key[2:])) == key
    assert message in problem.message


def test_the_simulator_follows_the_table_for_each_channel(
    sink, clock, tables, serve, connect, sweep
):
    table = tables[Chroma6310] | {"write_termination": "\r\n"}
    device = DescribedLoad(clock, table["commands"]["identity"], "42")
    address = serve(device)
    sessions = {n: connect(**table | {"address": address, "channel": n}) for n in (1, 2)}
    sinks = {1: sink, 2: deepcopy(sink)}
    sinks[2].max_power = 100
    for channel, session in sessions.items():
        device.fit(channel, sinks[channel], dict(session.driver.options.commands))
    with pytest.raises(Refused, match=r"tripped: over-power$"):
        sweep(sessions[2])
    assert (sweep(sessions[1]).flags, device.errors) == ((), [])


@pytest.mark.parametrize(
    "pattern",
    [
        *(r"^CHROMA\s+631\d", "N330[01]A", r"(B&K|ITECH)[^,]*,\s*8[5-6]\d{2}\D$", r"\w+-.\W"),
        *(r"(?i)\b(?:EA|Höcherl)(?P<m> (PS|EL)+?){2,}\(\x41\)", r"[]\]][^\w_]{,3}\.(?!x)y|z"),
        "(?x) PLZ [ ] \\d {3}  # any (of them",
    ],
)
def test_an_identity_is_made_up_to_match_the_pattern(clock, pattern):
    assert re.search(pattern, example_of(pattern))
    assert re.search(pattern, DescribedLoad(clock, pattern, "42").identity)
