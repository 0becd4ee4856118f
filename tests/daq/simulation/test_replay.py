"""Record from the simulators over real wires, and replay with nothing there."""

import re
import threading
import time
import tomllib
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from daq.measuring.clock import SimulatedClock, SystemClock
from daq.measuring.site import Site, at_once
from daq.simulation.models import MODELS
from daq.simulation.replay import replay
from daq.simulation.rig import Rig, serve
from drivers.catalogue import driver_class
from drivers.errors import InstrumentError, Interrupted
from drivers.instrument import Sensor, Switch
from drivers.load import SweepRequest, Tracer
from drivers.loads.bk8600 import Bk8600
from drivers.sensors.imt import ImtSiRs485
from drivers.tracing import transcript
from drivers.tracing.recorder import Recorder
from drivers.tracing.secrets import Secrets
from simulators.replay import Mismatch
from simulators.weather import Weather
from simulators.wires import Adapter
from tests.sites import NOON, document, free_port, load_address, module, settings

MANUAL = "\n".join(page.read_text() for page in (Path(__file__).parents[3] / "docs").glob("*.md"))
EXAMPLES = {
    table["driver"]: table
    for block in re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    for table in tomllib.loads(block).get("instruments", {}).values()
    if "address" in table
}
KEY = 'k3y/of+the"system'


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """A site of these instruments, as in the manual, with a module on each load."""
    monkeypatch.setenv("PVBLOCKS_API_KEY", KEY)

    def local(address):
        scheme, networked, _ = address.partition("://")
        if networked:
            return f"{scheme}://127.0.0.1:{free_port()}"
        return load_address() if "::" in address and "ASRL" not in address else f"{tmp_path}/port"

    with ExitStack() as stack:

        def build(clock=None, **tables):
            clock, moved = clock or SimulatedClock(NOON), {}
            for table in tables.values():
                table["address"] = moved.setdefault(table["address"], local(table["address"]))
            loads = [n for n, t in tables.items() if issubclass(driver_class(t["driver"]), Tracer)]
            small = {"nameplate": {"v_oc": 30.0}, "temperature": None, "wind": None}
            modules = {name: module(load=name, **small) for name in loads}
            cell = {"refcell": {"address": f"tcp://127.0.0.1:{free_port()}"}}
            config = settings(
                instruments={"load1": None, **cell, **tables}, modules={"m1": None, **modules}
            )
            rig = Rig(config, clock, Weather.steady(), clock.now)
            for device in rig.devices.values():
                device.speaks_every = device.speaks_every and 0.02
            wires = {d: stack.enter_context(serve(at, d)) for at, d in rig.devices.items()}
            site = stack.enter_context(closing(Site(config, clock)))
            name, path = next(iter(tables)), tmp_path / "bench.trace"

            @contextmanager
            def recording():
                recorder = Recorder(site.sessions[each] for each in tables)
                yield
                recorder.stop()
                path.write_text(recorder.transcript.text())

            device = rig.device_of(name)
            parts = {"device": device, "wire": wires[device], "sessions": site.sessions}
            return SimpleNamespace(dut=site.sessions[name], recording=recording, path=path, **parts)

        yield build


def example(driver, **changes):
    return {**EXAMPLES[driver], "timeout": "5 s", **changes}


def exercise(session):
    with session.use(urgent=True) as driver:
        if isinstance(driver, Tracer):
            assert len(driver.sweep(SweepRequest(points=12)).points) >= 10
            driver.switch_off()
        if isinstance(driver, Sensor):
            assert driver.read(list(driver.channels(driver.options)))
        elif isinstance(driver, Switch):
            driver.set_relay(1, True)
            assert driver.closed_relays(range(4)) == {1}


@pytest.mark.parametrize("driver", MODELS)
def test_every_driver_replays_from_its_start_and_from_the_midst_of_its_work(bench, driver):
    bench = bench(dut=example(driver))
    for _ in range(2):
        with bench.recording():
            exercise(bench.dut)
        heard = len(bench.device.heard)
        assert replay(bench.path)["dut"] >= 1
        assert len(bench.device.heard) == heard
        assert re.search(r" < +\S", bench.path.read_text())


@pytest.mark.parametrize(
    ("driver", "key"),
    [("chroma-63600", "channel"), ("imt-si-rs485", "unit"), ("pv-blocks", "block")],
)
def test_instruments_at_work_together_on_one_link_replay(bench, driver, key):
    places = {"a": "IV 1", "b": "IV 2"} if key == "block" else {"a": 1, "b": 3}
    bench = bench(**{name: example(driver, **{key: at}) for name, at in places.items()})
    with bench.recording():
        at_once(exercise, [bench.sessions[name] for name in places])
    assert replay(bench.path).keys() == {"a", "b"}


@pytest.fixture
def swept(bench):
    bench = bench(dut=example("bk8600"))
    with bench.recording():
        exercise(bench.dut)
    return bench.path


def test_a_driver_that_sends_something_else_fails(swept, monkeypatch):
    monkeypatch.setattr(Bk8600, "set_voltage", lambda self, v: self.link.write(f"CURR {v}"))
    with pytest.raises(Mismatch, match=r"line \d+: the driver wants to send b'CURR .*send b'VOLT "):
        replay(swept)


def test_a_driver_that_leaves_something_out_fails(swept, monkeypatch):
    monkeypatch.setattr(Bk8600, "make_safe", lambda self: None)
    with pytest.raises(Mismatch, match="never got to send"):
        replay(swept)


def test_a_driver_that_makes_something_else_of_a_reply_fails(bench, monkeypatch):
    bench, read = bench(dut=example("imt-si-rs485")), ImtSiRs485.read
    with bench.recording():
        exercise(bench.dut)

    def a_little_high(self, channels):
        return {k: x._replace(raw=(x.raw or 0) + 0.001) for k, x in read(self, channels).items()}

    monkeypatch.setattr(ImtSiRs485, "read", a_little_high)
    with pytest.raises(Mismatch, match=r"dut\.read gave"):
        replay(bench.path)


def test_a_driver_that_polls_against_a_real_clock_asks_as_often_again(bench, monkeypatch):
    def poll(self):
        began, count = self.clock.monotonic(), 0
        while self.clock.monotonic() - began < 0.002:
            count += bool(self.link.query("MEAS:VOLT?"))
        return count, self.clock.monotonic() - began

    monkeypatch.setattr(Bk8600, "poll", poll, raising=False)
    bench = bench(SystemClock(), dut=example("bk8600"))
    with bench.recording(), bench.dut.use() as load:
        for _ in range(30):
            load.poll()
    assert replay(bench.path)["dut"] > 30


def test_a_sweep_that_was_stopped_replays(bench):
    bench, points = bench(dut=example("bk8600")), iter(range(10**6))
    with bench.recording(), bench.dut.use() as load:
        load.sweep(SweepRequest(points=12))
        load.switch_off()
        with pytest.raises(Interrupted):
            load.sweep(SweepRequest(stopping=lambda: next(points) > 5))
    assert replay(bench.path)


@pytest.mark.parametrize("driver", ["bk8600", "imt-si-rs485", "vaisala-wxt", "pv-blocks"])
def test_faults_replay_without_their_time_outs(bench, driver, monkeypatch):
    polled = {"polled": True} if driver == "vaisala-wxt" else {}
    bench = bench(dut=example(driver, timeout="0.05 s", **polled))
    bench.wire.adapter = Adapter(echo=driver != "pv-blocks", zero=driver != "pv-blocks")
    bench.device.faults.delay = 0.08
    with bench.recording():
        for fault in ("silent", "late", "garbled", "split", "hang up"):
            bench.device.faults.once(fault)
            for _ in range(2):
                with suppress(InstrumentError), bench.dut.use(urgent=True, afresh=True):
                    pass
                time.sleep(0.06)
        bench.wire.close()
        with pytest.raises(InstrumentError), bench.dut.use(urgent=True, afresh=True):
            pass
    assert bench.path.read_text().count(" raised ") >= 3
    monkeypatch.setattr(time, "sleep", pytest.fail)
    assert replay(bench.path)["dut"] >= 5


@pytest.mark.parametrize("in_the_midst", [False, True])
def test_no_key_or_token_is_recorded_or_needed(bench, monkeypatch, in_the_midst):
    bench = bench(dut=example("pv-blocks"))
    if in_the_midst:
        exercise(bench.dut)
    with bench.recording():
        exercise(bench.dut)
        bench.device.clock.sleep(7200)
        exercise(bench.dut)
    text = bench.path.read_text()
    tokens = set(re.findall(rb"Bearer (\S+)", b"".join(bench.device.heard)))
    assert len(tokens) == 2
    assert "Login" in text
    assert [each for each in (b"k3y", *tokens) if each.decode() in text] == []
    monkeypatch.delenv("PVBLOCKS_API_KEY")
    assert replay(bench.path)


@pytest.mark.parametrize(
    "reply", [b'200 "t0ps3cret"', b"200 t0ps3cret", b'200 {"jwt": "t0ps3cret"}', b'200 {"a":"t0ps3']
)
def test_whatever_answers_a_login_is_hidden(reply):
    assert b"t0ps3" not in Secrets().out_of_message(reply, answers_a_login=True)


def test_a_plug_ins_password_is_hidden_in_its_options_and_on_its_wire():
    record = transcript.Transcript()
    record.add("link1", "options", "acme", {"password": "hunter2", "url": "ws://me:sesame@acme"})
    record.add("link1", ">", b"LOGIN hunter2 sesame\n")
    assert not re.search("hunter2|sesame", record.text())


def test_a_full_trace_ends_at_a_whole_call_and_the_work_goes_on(bench, monkeypatch):
    monkeypatch.setattr(transcript, "_MOST_EVENTS", 12)
    bench = bench(dut=example("bk8600"))
    with bench.recording():
        exercise(bench.dut)
    assert "sweep" not in bench.path.read_text()
    assert replay(bench.path)


def test_recording_waits_for_a_call_under_way(bench):
    bench, entered = bench(dut=example("bk8600")), threading.Event()

    def sweep():
        with bench.dut.use() as load:
            load.sweep(SweepRequest(points=12, stopping=lambda: entered.set() or time.sleep(0.002)))

    threading.Thread(target=sweep).start()
    assert entered.wait(60)
    with bench.recording(), bench.dut.use() as load:
        load.switch_off()
    assert "MEAS" not in bench.path.read_text()
    assert replay(bench.path)


def test_a_trace_survives_being_mailed_but_a_damaged_one_is_refused(swept):
    text = swept.read_text()
    swept.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert replay(swept)
    swept.write_text(text.replace('"*IDN?\\n"', '"*IDN?', 1))
    with pytest.raises(ValueError, match=r"line \d+ cannot be read"):
        replay(swept)
    swept.write_text(str(document()))
    with pytest.raises(ValueError, match="line 1 is not"):
        replay(swept)
