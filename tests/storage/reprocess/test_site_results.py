import sqlite3
from contextlib import closing
from datetime import date

import pytest

from processing.sweep.calibration import calibrate_power
from processing.sweep.raw import Points, Power, Sample, Sweep
from processing.sweep.result import derive
from storage.queries.raw_sweeps import load_sweeps
from storage.queries.selection import Selection
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_writing
from storage.store.records import Reading
from storage.store.result_rows import result_row
from storage.store.writer import Writer
from tests.sites import module, settings
from tests.storage.files.samples import (
    NOON,
    column,
    curve,
    dump,
    load,
    query,
    stamp,
    write,
    write_curves,
)

SITE = {"site": {"timezone": "Pacific/Auckland"}, "modules": {"m2": module()}}
CORRECTED = {"poa": {"calibration": [{"from": "2024-06-17", "gain": 1.02}]}}


def measured(store):
    """Three sweeps of two modules, at the site's midnights that begin 16, 17 and 18 June."""
    site = settings(**SITE)
    with closing(open_for_writing(store, create=True)) as db, (writer := Writer(db)).transaction():
        config = writer.add_config(site, NOON)
        for time in (NOON + day * 86400 for day in range(3)):
            readings = {"poa_global": {"poa": [Sample(0, 1000), Sample(1, 1000)]}}
            for name in ("m1", "m2"):
                sweep = Sweep(site.site.name, name, time, Points.of(*curve()), readings=readings)
                writer.add_sweep(sweep, derive(sweep, site), config)
            writer.add_readings([Reading(site.site.name, "poa", "poa_global", time, 1000, 1000)])
    return store


def run(store, *arguments, **options):
    with closing(open_for_writing(store)) as db:
        return reprocess(db, *arguments, **options)


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """A store in which four of six sweeps have their corrected results."""

    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr("storage.reprocess.site_results.SWEEPS_A_BATCH", 2)
    store = measured(tmp_path / "site.db")
    with pytest.raises(KeyboardInterrupt):
        run(store, settings(**SITE, sensors=CORRECTED), None, interrupt)
    return store


def test_a_dated_calibration_changes_results_and_the_log_but_nothing_raw(tmp_path):
    store = measured(tmp_path / "site.db")
    before = dump(store)
    done = run(store, settings(**SITE, sensors=CORRECTED))
    assert (done.sweeps, done.readings) == (6, 2)
    sql = "SELECT poa_global FROM sweeps WHERE module = 'm1' ORDER BY time"
    assert column(store, sql) == pytest.approx([1000, 1020, 1020])
    assert query(store, "SELECT id, raw, value FROM reading ORDER BY time") == [
        (1, 1000, 1000),
        (4, 1000, 1020),
        (5, 1000, 1020),
    ]
    assert all(dump(store)[table] == before[table] for table in ("sweep", "curve"))


def test_modules_and_the_sites_dates_narrow_it_and_the_newest_config_stays(tmp_path):
    store = measured(tmp_path / "site.db")
    day = date(2024, 6, 17)
    run(store, settings(**SITE, sensors=CORRECTED), Selection(("m2",), day, day))
    changed = "SELECT module, time FROM sweeps WHERE poa_global > 1001"
    assert query(store, changed) == [("m2", "2024-06-16T12:00:00.000Z")]
    assert column(store, "SELECT value FROM weather ORDER BY time") == [1000, 1020, 1000]
    run(store)
    assert len(query(store, changed)) == 4


def test_imports_in_pieces_end_where_reprocessing_does(tmp_path):
    store = tmp_path / "site.db"
    # On the first day the sensor is shaded, which only the later days can show.
    for day, (count, poa) in enumerate([(5, 500), (40, 1000)]):
        start = NOON + day * 86400
        rows = [(stamp(start + 600 * k), poa) for k in range(count)]
        load(store, write_curves(tmp_path / f"iv{day}.csv", [1000] * count, start=start))
        load(store, write(tmp_path / f"met{day}.csv", "time,poa", rows))
    imported = query(store, "SELECT * FROM sweeps ORDER BY time")
    assert column(store, "SELECT count(*) FROM sweeps WHERE flags LIKE '%mismatch%'") == [5]
    assert run(store).sweeps == 45
    assert query(store, "SELECT * FROM sweeps ORDER BY time") == imported


def test_an_interrupted_run_is_carried_on_and_a_finished_one_done_again(interrupted, tmp_path):
    said, whole = [], measured(tmp_path / "whole.db")
    assert run(interrupted, say=said.append).sweeps == 2
    run(whole, settings(**SITE, sensors=CORRECTED))
    for view in ("sweeps", "weather"):
        assert query(interrupted, f"SELECT * FROM {view}") == query(whole, f"SELECT * FROM {view}")
    assert run(interrupted, say=said.append).sweeps == 6
    assert said == ["Resuming an interrupted run: 4 of 6 sweeps are done."]


@pytest.mark.parametrize("change", ["config", "algorithm", "modules", "dates", "import"])
def test_nothing_is_skipped_once_the_work_is_another(interrupted, tmp_path, monkeypatch, change):
    arguments = {
        "config": [settings(**SITE)],
        "modules": [None, Selection(("m1", "m2"))],
        "dates": [None, Selection(first=date(2000, 1, 1))],
    }
    if change == "algorithm":
        monkeypatch.setattr("storage.reprocess.site_results.ALGORITHM", "next")
    elif change == "import":
        load(interrupted, write(tmp_path / "met.csv", "time,poa", [(stamp(NOON), 900)]))
    assert run(interrupted, *arguments.get(change, [])).sweeps == 6


def test_a_result_that_others_wrote_meanwhile_is_not_taken_as_done(interrupted):
    with closing(open_for_writing(interrupted)) as db, (writer := Writer(db)).transaction():
        ((row, *_, sweep),) = load_sweeps(db, "s.id = 3")
        writer.set_results([(row, result_row(derive(sweep)))], None)
    assert run(interrupted).sweeps == 4
    sql = "SELECT poa_global FROM sweeps WHERE module = 'm1' ORDER BY time"
    assert column(interrupted, sql) == pytest.approx([1000, 1020, 1020])


def test_the_log_does_not_grow_without_end_behind_a_reader(interrupted, monkeypatch):
    monkeypatch.setattr("storage.store.paced_writes._LONGEST_LOG_BYTES", 1)
    monkeypatch.setattr("storage.store.paced_writes._SILENT_POLLS", 1)
    waited_at = []

    def say(message):
        if message.startswith("Waiting"):
            waited_at.extend(column(interrupted, "SELECT max(id) FROM result"))
            reader.rollback()

    with closing(sqlite3.connect(interrupted)) as reader:
        reader.execute("BEGIN")
        (newest,) = reader.execute("SELECT max(id) FROM result").fetchone()
        assert run(interrupted, settings(**SITE), say=say).sweeps == 6
    assert waited_at == [newest]


def test_operating_points_and_a_reference_cell_follow_their_calibrations(tmp_path):
    store, entry = tmp_path / "site.db", {"from": "2024-01-01"}
    cell = {"temperature": "back1", "calibration": [entry | {"temperature_coefficient": 0.1}]}
    doubled = {"load1": {"current_calibration": [entry | {"gain": 2.0}]}}
    raw = {"duration": 60.0, "raw_voltage": 30.0, "raw_current": 4.0, "raw_power": 120.0}
    with closing(open_for_writing(store, create=True)) as db, (writer := Writer(db)).transaction():
        for load_name in ("load1", "gone"):
            power = Power("my-site", "m1", NOON, None, load=load_name, **raw)
            writer.add_power(calibrate_power(power, settings()))
        writer.add_power(Power("my-site", "m1", NOON + 1, 99.0, load="load1"))
        log = [("back1", -20, 35), ("poa", 0, 1020), ("back1", 2, 45), ("poa", 600, 1020)]
        writer.add_readings(Reading("my-site", name, None, NOON + t, x, x) for name, t, x in log)
    changed = settings(sensors={"poa": cell}, instruments=doubled)
    runs = [run(store, changed) for _ in range(2)]
    assert [(x.readings, x.modules["my-site", "m1"].power_rows) for x in runs] == [(2, 1), (0, 0)]
    assert query(store, "SELECT load, power, energy FROM operating_point ORDER BY id") == [
        ("gone", 120, 2),
        ("load1", 99, None),
        ("load1", 240, 4),
    ]
    sql = "SELECT value FROM weather WHERE sensor = 'poa' ORDER BY time"
    assert column(store, sql) == [pytest.approx(1000), None]


def test_drift_is_corrected_by_the_stored_point_times(tmp_path):
    store, (v, i) = tmp_path / "site.db", curve()
    light = {"poa_global": {"poa": [Sample(0, 990), Sample(1, 1010)]}}
    points = Points.of(v, i, [k / len(v) for k in range(len(v))])
    sweep = Sweep("my-site", "m1", NOON, points, readings=light)
    with closing(open_for_writing(store, create=True)) as db, (writer := Writer(db)).transaction():
        writer.add_sweep(sweep, plain := derive(sweep, settings()))
    run(store, correcting := settings(modules={"m1": {"correct_drift": True}}))
    (i_sc,) = column(store, "SELECT i_sc FROM sweeps")
    assert i_sc == derive(sweep, correcting).model.i_sc != plain.model.i_sc
