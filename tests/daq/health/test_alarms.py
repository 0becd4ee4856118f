import json
import logging
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from config.loading import Config
from daq.daemon.alarm_watch import AlarmWatch
from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.health.alarms import disk_alarms, store_alarms
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from storage.store.database import open_for_reading
from storage.store.records import Event, Reading, Slot
from tests.sites import NOON, flat_site, settings

HOUR = 3600
MIDNIGHT = NOON + 12 * HOUR


@pytest.fixture(scope="module")
def sweep_at_noon():
    with flat_site(modules={"m1": {"points": 12}}) as bench:
        return bench.slot()


@pytest.fixture
def alarms_of(tmp_path, sweep_at_noon):
    def found(now, *records, **changes):
        site, clock = settings(**changes), SimulatedClock(now)
        recorder, _ = open_store(StoreKeeper(tmp_path / "site.db"), site, clock, FaultLog(clock))
        with recorder:
            for record in (sweep_at_noon, *records):
                recorder.put(record)
        with open_for_reading(tmp_path / "site.db") as db:
            return store_alarms(db, site, now)

    return found


def slot(time, outcome, cause=None):
    return Slot("my-site", "m1", time, 900, outcome, cause)


@pytest.mark.parametrize(
    ("now", "records", "message"),
    [
        (NOON + 1800, [], None),
        (NOON + HOUR, [], "stale: the last sweep was at 2026-04-01T19:01:00Z"),
        (NOON + HOUR, [slot(NOON + HOUR, "missed", "load1: away")], "(load1: away)"),
        (MIDNIGHT, [], None),
        (NOON + 18.5 * HOUR, [slot(NOON + 18.5 * HOUR, "dark")], None),
        (NOON + 25 * HOUR, [slot(NOON + 25 * HOUR, "dark")], "dark in broad day"),
    ],
    ids=["fresh", "stopped", "missing slots", "night", "dawn", "covered sensor"],
)
def test_data_is_stale_only_by_day(alarms_of, now, records, message):
    found = alarms_of(now, *records)
    assert list(found) == (["stale:m1"] if message else [])
    assert message is None or message in found["stale:m1"]


@pytest.mark.parametrize(("latitude", "stale"), [(89, True), (-89, False)])
def test_polar_day_expects_data_at_midnight_and_polar_night_none(alarms_of, latitude, stale):
    assert bool(alarms_of(MIDNIGHT + 60 * 24 * HOUR, site={"latitude": latitude})) == stale


def test_an_instrument_or_a_sensor_that_is_down_is_one_alarm(alarms_of):
    stuck = [Reading("my-site", "back1", "temp_module", NOON, 25.0, None, "stuck")]
    assert list(alarms_of(NOON + 99, stuck)) == ["sensor:back1"]
    down = Event("my-site", NOON, "refcell", "down", "no reply")
    assert alarms_of(NOON + 99, down) == {"instrument:refcell": "refcell is down: no reply"}


@pytest.mark.parametrize(("due", "overdue"), [("2026-03-31", True), ("2026-04-01", False)])
def test_a_calibration_is_good_to_the_end_of_its_due_date(alarms_of, due, overdue):
    entries = [{"from": "2024-01-01", "due": "2025-01-01"}, {"from": "2025-01-01", "due": due}]
    found = alarms_of(NOON + 99, instruments={"load1": {"current_calibration": entries}})
    assert list(found) == ["calibration:load1.current"] * overdue


def test_an_upload_is_behind_after_missing_two_turns(alarms_of):
    upload = {"to": "outbox", "every": "1 h"}
    assert alarms_of(NOON + 99, upload=upload) == {}
    assert "behind by 11:59:00, with 1 sweep" in alarms_of(MIDNIGHT, upload=upload)["upload"]


def test_a_low_disk_is_an_alarm(tmp_path):
    def found(limit):
        return disk_alarms(Config(tmp_path / "site.toml", settings(alarms={"min_free_mb": limit})))

    assert (list(found(1e12)), found(0)) == (["disk"], {})


@pytest.fixture
def webhook():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.received += [body] if server.status == 200 else []
            self.send_response(server.status)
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
    assert [event.state for event in events] == ["raised", "cleared"]
    assert caplog.text.count("status 503") == 1
    assert "hunter2" not in caplog.text + site.snapshot() + repr(site)


def test_a_repeating_fault_is_logged_once_summarised_and_closed(caplog):
    caplog.set_level(logging.INFO, "daq")
    clock = SimulatedClock(0)
    faults = FaultLog(clock)
    for _ in range(90):
        faults.fault("m1", "m1 missed a slot")
        clock.sleep(60)
        faults.tend()
    faults.recovered("m1", "m1 is swept again")
    faults.recovered("m1", "m1 is swept again")
    assert caplog.messages == [
        "m1 missed a slot",
        "still: m1 missed a slot (60 times in 1:00:00)",
        "recovered: m1 is swept again (90 times in 1:30:00)",
    ]


def test_a_fault_that_comes_and_goes_ends_in_one_recovery_line(caplog):
    caplog.set_level(logging.INFO, "daq")
    clock = SimulatedClock(0)
    faults = FaultLog(clock)
    for _ in range(40):
        faults.fault("load", "down")
        faults.recovered("load", "up")
        clock.sleep(60)
        faults.tend()
    assert len(caplog.messages) == 5
    clock.sleep(600)
    faults.tend()
    assert caplog.messages[5:] == ["recovered: up (40 times in 0:39:00)"]
