from contextlib import closing
from datetime import date

import pytest

from storage.database import open_for_writing
from storage.records import Points, Reading, Sample, Sweep
from storage.reprocess import reprocess
from storage.results import derive
from storage.selection import Selection
from storage.writer import Writer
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


def run(store, *arguments):
    with closing(open_for_writing(store)) as db:
        return reprocess(db, *arguments)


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
