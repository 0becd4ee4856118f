import json
import socket
import threading
import traceback
from contextlib import suppress

import numpy as np
import pytest

from drivers.errors import InstrumentError, NoVoltage, Refused
from drivers.instrument import Measured
from drivers.load import SweepRequest
from drivers.validation import check_drivers
from processing.curve import model_curve
from processing.curve.branches import split
from simulators.modules import Design, Module
from simulators.sink import Sink
from simulators.tracers.pvblocks import Block, PvBlocks

KEY = "c2VjcmV0-7f3a"
QUICK = SweepRequest(points=20)


@pytest.fixture
def system(clock, sink, monkeypatch):
    monkeypatch.setenv("PVBLOCKS_API_KEY", KEY)
    made = PvBlocks(clock)
    made.key = KEY
    made.blocks = [
        Block("east", "RR-1727", sink, {}),
        Block("west", "RR-1720", Sink(clock, Module(lambda: (500.0, 25.0))), {}),
        Block("backs", "RR-1741", Sink(clock, None), {"1": lambda: 41.5}),
    ]
    return made


@pytest.fixture
def block(system, serve, connect):
    address = serve(system, "http://127.0.0.1:{port}")
    return lambda name="east", driver="pv-blocks", **options: connect(
        driver, address, block=name, **options
    )


def sweep(session, request=QUICK):
    with session.use(afresh=True, urgent=True) as load:
        return load.sweep(request)


def exchange(system):
    """Each request as its method, path and JSON."""
    parts = (request.decode().partition("\r\n\r\n") for request in system.heard)
    return [(*head.split()[:2], json.loads(body or "null")) for head, _, body in parts]


def spoil(system, command, reply):
    obey = system.obey
    system.obey = lambda *asked: reply if asked[1] == command else obey(*asked)


def test_exact_exchange(system, block):
    with block(integration_cycles=4).use() as load:
        load.sweep(SweepRequest(20, "up"))
        load.hold(28.5)

    def command(name, **parameters):
        payload = {"CommandName": name} | ({"Parameters": parameters} if parameters else {})
        return "POST", f"/v1/Hardware/{system.blocks[0].identifier}/sendCommand", payload

    assert exchange(system) == [
        ("GET", "/v1/info", None),
        ("POST", "/v1/authentication/Login", {"key": KEY}),
        ("GET", "/v1/Block", None),
        command("ApplyState", state=0, voltageBias=0),
        command("MeasureDirectIvPoint"),
        command("MeasureDirectIvPoint"),
        command("StartIvCurve", points=20, delay=4, sweepstyle=0),
        command("ApplyState", state=3, voltageBias=28.5),
    ]


@pytest.mark.parametrize(("direction", "sign"), [("down", 1), ("up", -1)])
def test_curve_and_held_point_are_true_with_either_sign(system, sink, block, direction, sign):
    system.per_amp, session, truth = sign, block(), Design().truth()
    v, i = np.array([point[:2] for point in sweep(session, SweepRequest(80, direction)).points]).T
    assert (v[0] < v[-1]) == (direction == "up")
    model = model_curve(v, i)
    assert model.flags == ()
    for name in ("i_sc", "v_oc", "p_mp"):
        assert getattr(model, name) == pytest.approx(truth[name], rel=1e-3)
    with session.use() as load:
        load.hold(truth["v_mp"])
        load.check_running()
        assert load.measure().i == pytest.approx(truth["i_mp"], rel=1e-3)
        load.switch_off()
    assert not sink.on


@pytest.mark.parametrize("unit", ["per_volt", "per_amp"])
def test_thousandths_are_refused(system, block, unit):
    setattr(system, unit, 1000)
    with pytest.raises(InstrumentError, match="cannot be V and A"):
        sweep(block())


@pytest.mark.parametrize(
    "curve",
    [
        {"Voltages": [0, 1, 2], "Currents": [1, 1]},
        {"Voltages": [], "Currents": []},
        {"Voltages": [0, 1], "Currents": [1, None]},
        {"Voltages": [0, float("nan")], "Currents": [1, 1]},
        "busy",
    ],
)
def test_a_malformed_curve_is_refused(system, block, curve):
    spoil(system, "StartIvCurve", {"1": curve})
    with pytest.raises(InstrumentError, match=r"one current for each|not a number"):
        sweep(block())


def test_a_dark_reversed_or_oversized_module_is_not_swept(system, sink, block):
    with pytest.raises(Refused, match="rating of 30 V"):
        sweep(block(max_voltage=30))
    sink.polarity = -1
    with pytest.raises(Refused, match="reversed polarity"):
        sweep(block())
    sink.source = None
    with pytest.raises(NoVoltage):
        sweep(block())
    assert not any(b"StartIvCurve" in request for request in system.heard)


def test_a_block_that_goes_on_drawing_current_is_an_error(system, sink, block):
    sink.on, sink.set_point = True, 20.0
    spoil(system, "ApplyState", {})
    with pytest.raises(InstrumentError, match="A still flows"):
        sweep(block())


def test_a_block_that_leaves_its_voltage_is_noticed_but_dusk_is_no_fault(sink, block):
    with block().use() as load:
        load.hold(40.0)
        load.check_running()
        load.hold(28.0)
        sink.on = False
        with pytest.raises(Refused, match="not the 28 V"):
            load.check_running()


def test_blocks_share_a_login_and_a_failed_one_leaves_the_others_holding(system, sink, block):
    east, west = block(), block(system.blocks[1].identifier.upper())
    assert max(point.i for point in sweep(west).points) == pytest.approx(8.49 / 2, abs=0.02)
    with east.use() as load:
        load.hold(28.0)
    system.blocks[1].online = False
    with pytest.raises(InstrumentError, match="offline"):
        sweep(west)
    with east.use() as load:
        assert load.measure().v == pytest.approx(28.0)
    assert sum(b"Login" in request for request in system.heard) == 1


@pytest.mark.parametrize(
    ("name", "fault"),
    [("eats", "did you mean 'east'"), ("backs", "is a RR-1741, not"), ("twin", "several blocks")],
)
def test_a_wrong_block_is_sent_no_command(system, sink, block, name, fault):
    system.blocks += [Block("twin", "RR-1727", sink, {})] * 2
    with pytest.raises(InstrumentError, match=fault):
        sweep(block(name))
    assert not any(b"sendCommand" in request for request in system.heard)


def test_one_block_under_two_names_is_refused(system, block):
    sweep(block())
    with pytest.raises(InstrumentError, match="already in use as 'east'"):
        sweep(block(system.blocks[0].identifier))


def test_temperatures(system, block):
    with block("backs", "pv-blocks-temperature").use() as sensor:
        found = sensor.read(["1", "2", "3"])
    absent = (None, "the block gives no reading for this input")
    assert found == {"1": Measured(41.5), "2": absent, "3": absent}
    asked = {"CommandName": "GetTemperatures", "Parameters": {"direct": True}}
    assert exchange(system)[-1][2] == asked


def test_an_expired_token_is_renewed_with_the_key_now_in_its_file(clock, system, block, tmp_path):
    file = tmp_path / "key"
    file.write_text(f"{KEY}\n")
    with block(api_key_file=str(file)).use() as load:
        system.key = "another"
        file.write_text("another")
        clock.sleep(3601)
        assert load.measure().v == pytest.approx(36.8, abs=0.05)


def test_a_token_refused_with_another_status_is_not_kept(clock, system, block):
    session, answer = block(), system.answer
    system.answer = lambda request: answer(request).replace(b"HTTP/1.1 401", b"HTTP/1.1 302")
    sweep(session)
    clock.sleep(3601)
    assert len(sweep(session).points) == 20


def test_a_refused_or_missing_key_is_named_by_its_place_only(system, block, monkeypatch, caplog):
    system.key, session = "another", block()
    with pytest.raises(InstrumentError, match="refused the key in PVBLOCKS_API_KEY") as caught:
        sweep(session)
    assert KEY not in "".join(traceback.format_exception(caught.value)) + caplog.text
    monkeypatch.delenv("PVBLOCKS_API_KEY")
    with pytest.raises(InstrumentError, match="no API key: put it in PVBLOCKS_API_KEY"):
        sweep(session)


@pytest.mark.parametrize(
    "mistake",
    [
        {"api_key": KEY},
        {"api_key_env": KEY},
        {"api_key_file": KEY},
        {"address": f"http://admin:{KEY}@127.0.0.1"},
        {"api_key_env": "A", "api_key_file": "/a"},
        {"remote_sense": True},
    ],
)
def test_a_mistake_in_the_config_is_refused_without_repeating_a_key(mistake):
    table = {"driver": "pv-blocks", "address": "http://127.0.0.1", "block": "east", **mistake}
    (problem,) = check_drivers({"instruments": {"east": table}})
    assert KEY not in problem.message


def test_another_server_is_not_given_the_key(system, block):
    system.answer = lambda request: b'HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\n{"a":1}'
    with pytest.raises(InstrumentError, match="not a PV Blocks"):
        sweep(block())
    assert KEY.encode() not in b"".join(system.heard)


@pytest.mark.parametrize(
    ("reply", "fault"),
    [
        (b"HTTP/1.1 302 Found\r\nLocation: /x\r\nContent-Length: 0\r\n\r\n", "status 302"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n<html>", "not JSON"),
        (b"SSH-2.0\r\n", "not HTTP"),
        (b"HTTP/1.1 200 OK\r\n\r\n" + b" " * 4_100_000, "longer than"),
    ],
    ids=["redirect", "html", "ssh", "endless"],
)
def test_a_reply_of_the_wrong_kind_is_refused(system, block, reply, fault):
    system.answer = lambda request: reply
    with pytest.raises(InstrumentError, match=fault):
        sweep(block())


def test_a_dropped_connection_costs_one_sweep(system, block):
    session = block()
    system.faults.once("hang up", on=b"StartIvCurve")
    with pytest.raises(InstrumentError, match="connection was lost"):
        sweep(session)
    assert len(sweep(session).points) == 20


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nServer: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_reply_that_trickles_for_ever_meets_the_deadline(connect, start):
    done = threading.Event()

    def trickle():
        with suppress(OSError), listener.accept()[0] as client:
            client.sendall(start)
            while not done.wait(0.02):
                client.sendall(b" ")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=trickle, daemon=True).start()
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(InstrumentError, match=r"no whole reply in 0\.2 s"):
            sweep(connect("pv-blocks", address, block="east", timeout="0.2 s"))
        done.set()


def test_both_directions_are_two_sweeps(block):
    with block().use(afresh=True, urgent=True) as load:
        trace = load.trace(SweepRequest(points=40, direction="both"))
    assert split(*np.array([point[:2] for point in trace.points]).T).reverse.start == 0
