import logging
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from config.loading import Config
from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.health.alarms import disk_alarms, store_alarms
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from storage.store.database import open_for_reading, open_for_writing, transaction
from storage.store.records import Event, Reading, Slot
from tests.sites import NOON, flat_site, module, settings

HOUR = 3600
MIDNIGHT = NOON + 12 * HOUR
SHARING = {"modules": {"m2": module()}}


@pytest.fixture(scope="module")
def sweep_at_noon():
    with flat_site(modules={"m1": {"points": 12}}) as bench:
        measured = bench.slot()
    return measured._replace(slot=replace(measured.slot, period=900))


@pytest.fixture
def alarms_of(tmp_path, sweep_at_noon):
    def found(now, *records, **changes):
        site, clock = settings(**changes), SimulatedClock(now)
        recorder, _ = open_store(StoreKeeper(tmp_path / "site.db"), site, clock, FaultLog(clock))
        with recorder:
            for record in (sweep_at_noon, *records, site.model_copy()):
                recorder.put(record)
        with open_for_reading(tmp_path / "site.db") as db:
            return store_alarms(db, site, now)

    return found


def slot(time, outcome, cause=None):
    return Slot("my-site", "m1", time, 900, outcome, cause)


def slots(outcome, first, last, cause=None):
    """Between so many hours after noon."""
    return (slot(NOON + 900 * k, outcome, cause) for k in range(int(4 * first), int(4 * last) + 1))


@pytest.mark.parametrize(
    ("now", "records", "message"),
    [
        (NOON + 1800, [], None),
        (NOON + HOUR, [], "stale: the last sweep was at 2026-04-01T19:01:0"),
        (NOON + HOUR, [*slots("missed", 0.75, 1, "load1: away")], "(load1: away)"),
        (NOON + HOUR, [*slots("missed", 1, 1, "load1: away")], None),
        (MIDNIGHT, [*slots("dark", 6, 6.5)], None),
        (MIDNIGHT, [], "stale"),
        (MIDNIGHT, [*slots("missed", 5, 6, "no voltage"), *slots("dark", 10, 12)], "no voltage"),
        (NOON + 23 * HOUR, [*slots("dark", 21, 23, "no voltage")], "no voltage in daylight"),
        (MIDNIGHT, [*slots("dark", 10, 12, "no voltage")], None),
        (MIDNIGHT, [*slots("missed", 10, 12, "no voltage")], None),
        (NOON + 25 * HOUR, [*slots("dark", 23, 25, "the module is dim too")], None),
        (NOON + 18.5 * HOUR, [slot(NOON + 18.5 * HOUR, "dark")], None),
        (NOON + 25 * HOUR, [slot(NOON + 25 * HOUR, "dark")], "dark in broad day"),
    ],
    ids=[
        *("fresh", "stopped", "missing slots", "one missed slot", "stopped at dusk"),
        *("stopped by day", "missed by day", "unplugged, with no sensor", "night, with no sensor"),
        *("night, with an offset", "overcast", "dawn", "covered sensor"),
    ],
)
def test_data_goes_stale_only_by_day_and_stays_so_at_night(alarms_of, now, records, message):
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


def test_modules_that_fall_silent_together_are_one_alarm(alarms_of):
    found = alarms_of(NOON + HOUR, Slot("my-site", "m2", NOON, 900, "dark"), **SHARING)
    assert list(found) == ["stale:m1"]
    assert "The same goes for m2" in found["stale:m1"]


def test_a_module_is_not_stale_before_its_first_slots(alarms_of):
    """The fixture loads the config at the time of its look, as a reload does."""
    running = [Event("my-site", NOON - 9 * HOUR, "", "started"), *slots("dark", 1, 1)]
    assert alarms_of(NOON + HOUR, *running, **SHARING) == {}


def test_a_load_that_is_down_is_the_one_alarm_of_its_modules(alarms_of):
    missed = list(slots("missed", 1, 3, "load1: no reply"))
    down = Event("my-site", NOON + HOUR + 2, "load1", "down", "no reply")
    assert list(alarms_of(NOON + 3 * HOUR, down, *missed)) == ["instrument:load1"]
    back = Event("my-site", MIDNIGHT, "load1", "up", "B&K")
    assert alarms_of(MIDNIGHT, back, *slots("dark", 12, 12)) == {}


def test_instruments_behind_one_gateway_are_one_alarm(alarms_of):
    second = {"driver": "imt-si-rs485", "address": "tcp://127.0.0.1:5020", "unit": 2}
    downs = [Event("my-site", NOON, name, "down", "refused") for name in ("refcell", "second")]
    (message,) = alarms_of(NOON + 99, *downs, instruments={"second": second}).values()
    assert message == "refcell is down: refused. The same goes for second, on the same bus"


def test_what_fails_now_and_then_is_an_alarm_while_it_works(alarms_of):
    log = [
        Reading(
            "my-site",
            "back1",
            "temp_module",
            NOON + 60 * k,
            None,
            *((25.0, None), (None, "open"))[k % 2],
        )
        for k in range(7)
    ]
    assert alarms_of(NOON + 400, log) == {"sensor:back1": "sensor back1 fails now and then: open"}
    events = [
        Event("my-site", NOON + k, "refcell", ("down", "up")[k % 2], "late") for k in range(6)
    ]
    assert list(alarms_of(NOON + 400, *events)) == ["instrument:refcell"]


def test_a_sensor_that_was_out_of_range_by_day_is_not_mended_by_the_night(alarms_of):
    def read(time):
        return [Reading("my-site", "poa", "poa_global", time, 1.0, 1.0)]

    said = "sensor poa gives no good reading: out of range"
    raised = Event("my-site", NOON, "alarm:sensor:poa", "raised", said)
    assert alarms_of(MIDNIGHT, raised, read(MIDNIGHT), *slots("dark", 12, 12)) == {
        "sensor:poa": said
    }
    assert "sensor:poa" not in alarms_of(NOON + 24 * HOUR, read(NOON + 24 * HOUR))


def test_all_the_sensors_of_an_instrument_failing_are_one_alarm(alarms_of):
    log = [Reading("my-site", x, None, NOON, None, None, "open") for x in ("poa", "back1", "wind")]
    (message,) = alarms_of(NOON + 99, log).values()
    assert "Every sensor of refcell" in message


def test_readings_lost_with_an_instrument_raise_nothing_once_it_is_back(alarms_of):
    lost = [Reading("my-site", "poa", "poa_global", NOON, None, None, "refcell: no reply")]
    assert alarms_of(NOON + 99, lost, Event("my-site", NOON + 30, "refcell", "up", "IMT")) == {}


def test_a_log_that_grows_behind_a_reader_is_an_alarm_until_it_leaves(tmp_path):
    config = Config(tmp_path / "site.toml", settings(alarms={"min_free_mb": 0}))
    with closing(open_for_writing(config.store_path, create=True)) as db:

        def write(times):
            for _ in range(times):
                with transaction(db):
                    db.execute("INSERT OR REPLACE INTO meta VALUES ('x', hex(randomblob(500000)))")
            return list(disk_alarms(config))

        assert write(20) == []
        with closing(sqlite3.connect(config.store_path)) as reader:
            reader.executescript("BEGIN; SELECT count(*) FROM meta")
            assert write(20) == ["wal"]
        assert write(3) == []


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
