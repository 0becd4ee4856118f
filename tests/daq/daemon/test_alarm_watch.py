import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from config.loading import Config
from daq.daemon.alarm_watch import AlarmWatch
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from storage.store.records import Reading, Slot
from tests.daq.health.yard import HOUR, MIDNIGHT, Fault, Yard
from tests.sites import settings


@pytest.fixture
def webhook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.received += [body] if server.status == 200 else []
            self.send_response(server.status)
            self.send_header("Location", "/moved")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.status = [], 200
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_an_alarm_is_announced_once_raised_and_once_cleared(tmp_path, webhook, caplog, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    heard = tmp_path / "heard"
    script = (
        "import os; print(*map(os.getenv, ['IVDAQ_STATE', 'IVDAQ_MESSAGE']), file=open(%r, 'a'))"
    )
    site = settings(
        alarms={
            "command": [sys.executable, "-c", script % str(heard), "hunter2"],
            "webhook": f"http://127.0.0.1:{webhook.server_port}/hunter2",
            "min_free_mb": 0,
        }
    )
    clock, own, events = SimulatedClock(MIDNIGHT), {}, []

    def watch(raised):
        config = Config(tmp_path / "site.toml", site)
        return AlarmWatch(config, raised, lambda: own, events.append, clock, FaultLog(clock))

    first = watch({})
    own["store"] = "$(reboot); `reboot`"
    webhook.status = 503
    first.check()
    first.check()
    webhook.status = 200
    first.check()
    after_restart = watch(own)
    after_restart.check()
    own.clear()
    after_restart.check()
    after_restart.check()
    assert heard.read_text().splitlines() == [
        "raised $(reboot); `reboot`",
        "cleared $(reboot); `reboot`",
    ]
    assert [(each["alarm"], each["state"]) for each in webhook.received] == [
        ("store", "raised"),
        ("store", "cleared"),
    ]
    assert [(event.subject, event.state) for event in events] == [
        ("alarm:store", "raised"),
        ("alarm:delivery", "raised"),
        ("alarm:delivery", "cleared"),
        ("alarm:store", "cleared"),
    ]
    assert caplog.text.count("status 503") == 1
    assert "hunter2" not in caplog.text + site.snapshot() + repr(site)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirected_notice_waits_and_outlasts_a_restart(tmp_path, webhook, monkeypatch, status):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    site = settings(alarms={"webhook": f"http://127.0.0.1:{webhook.server_port}", "min_free_mb": 0})
    clock, events = SimulatedClock(MIDNIGHT), []

    def checked():
        raised = {each.subject.removeprefix("alarm:"): each.detail for each in events}
        config, own = Config(tmp_path / "site.toml", site), {"clock": "wrong"}
        watch = AlarmWatch(config, raised, lambda: own, events.append, clock, FaultLog(clock))
        watch.check()
        return watch

    webhook.status = status
    assert f"status {status}, a redirect" in checked().undelivered["delivery"]
    webhook.status = 200
    assert checked().undelivered == {}
    assert [(each["alarm"], each["state"]) for each in webhook.received] == [("clock", "raised")]


@pytest.mark.parametrize(("minutes", "raised"), [(2, 1), (15, 1), (90, 2)])
def test_a_flapping_probe_pages_once_or_if_slow_twice(tmp_path, minutes, raised):
    with Yard(tmp_path, modules={"m1": {"sweep_every": "1 d"}}) as yard:

        def log(fault, seconds):
            for _ in range(3):
                yard.clock.sleep(seconds / 3)
                now, value = yard.clock.now(), None if fault else 20.0
                yard.store([Reading("my-site", "back1", "temp_module", now, value, value, fault)])
                yard.watch.check()

        for _ in range(6):
            log("open circuit", 60)
            log(None, 60 * minutes)
        for _ in range(12):
            log(None, HOUR / 2)
        pages = [("sensor:back1", "raised"), ("sensor:back1", "cleared")]
        assert yard.pages() == pages * raised


def test_an_unplugged_module_pages_once_whatever_its_load_reads(tmp_path):
    with Yard(tmp_path, start=MIDNIGHT + 10 * HOUR) as yard:
        yard.run(10).faults["m1"] = Fault(reads=0.3)
        for _ in range(2):
            for _ in range(4):
                yard.clock.sleep(900)
                yard.store(Slot("my-site", "m1", yard.clock.now(), 900, "missed", "no voltage"))
                yard.watch.check()
            yard.run(6)
        yard.run(hours=12)
        assert yard.pages() == [("stale:m1", "raised")]
        yard.faults["m1"] = Fault()
        assert yard.run(hours=3).pages() == [("stale:m1", "raised"), ("stale:m1", "cleared")]
