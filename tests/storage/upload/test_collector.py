"""Whatever happens on the way, the collected store has every record once, and the newest."""

import random
import shutil
from contextlib import closing
from itertools import count, permutations

import pytest

from storage.queries.selection import newest_config
from storage.store.backup import back_up
from storage.store.database import open_for_reading
from storage.store.notes import Attachment
from storage.store.records import NOT_RUNNING, Event, Reading, Slot
from storage.upload import batch_rows
from storage.upload.batch import TABLES
from storage.upload.errors import UploadError
from tests.sites import NOON
from tests.storage.files.samples import column, curve, load, query, stamp, write, write_curves
from tests.storage.upload.fleet import Site, collect, record

_numbers = count()


def in_any_order(site, orders=6):
    """Stores collected one batch at a time, in orders that include the reverse."""
    batches = site.batches()
    chosen = list(permutations(batches)) if len(batches) <= 3 else [batches, batches[::-1]]
    shuffler = random.Random(1)
    chosen += [shuffler.sample(batches, len(batches)) for _ in range(orders - len(chosen))]
    for order in chosen:
        store = site.folder / f"collected{next(_numbers)}.db"
        done = collect(site.drop, store, order)
        assert (done.refused, done.gaps) == ([], [])
        assert query(store, "PRAGMA foreign_key_check") == []
        yield store


def assert_mirrored(site):
    for store in in_any_order(site):
        assert record(store) == record(site.store)


def test_every_kind_of_record_arrives_once_and_only_what_is_new_is_sent(site, central):
    site.note("hot cell", Attachment("ir.jpg", bytes(range(256))))
    load(site.store, write_curves(site.folder / "old" / "iv.csv", [900, 800]))
    assert site.upload().sweeps == 5
    assert site.upload().batches == 0
    assert site.measure(2).upload().sweeps == 2
    assert collect(site.drop, central).sweeps == 7
    assert record(central) == record(site.store)
    assert all(record(central).values())
    again = collect(site.drop, central)
    assert (again.batches, again.known) == (0, 2)


def test_each_table_of_the_store_is_either_sent_or_known_to_be_its_own(site):
    own = {"meta", "destination", "sent", "mark", "change", "collected", "revision"}
    # These travel as columns of `curve` and `result`.
    own |= {"timing", "calibration_set"}
    # Each store works this one out for itself.
    own |= {"specimen"}
    tables = column(site.store, "SELECT name FROM sqlite_master WHERE type = 'table'")
    assert {name for name in tables if "sqlite_" not in name} - own == set(TABLES) - {"removed"}


def test_the_newest_results_and_config_win_in_any_order(site):
    site.upload()
    # Back to an earlier value, which must not be mistaken for the earlier version.
    for gain in (1.02, 1.05, 1.02):
        current = {"current_calibration": [{"from": "2020-01-01", "gain": gain}]}
        site.calibrate(gain, instruments={"load1": current})
        site.upload()
    site.calibrate(1.03)
    site.upload()
    assert column(site.store, "SELECT value FROM weather") == pytest.approx([1030] * 3)
    for store in in_any_order(site):
        assert record(store) == record(site.store)
        with closing(open_for_reading(store)) as db:
            assert newest_config(db, site.name)[1].sensors["poa"].calibration[0].gain == 1.03


def test_weeks_offline_go_in_bounded_batches_that_each_stand_alone(site, monkeypatch):
    monkeypatch.setattr(batch_rows, "SHARE_BYTES", 20_000)
    site.measure(100)
    assert site.upload().batches > 4
    assert max(path.stat().st_size for path in site.batches()) < 100_000
    assert sum(query(path, "SELECT count(*) FROM sweep")[0][0] for path in site.batches()) == 103
    for store in in_any_order(site, 2):
        assert record(store) == record(site.store)


def test_a_late_batch_is_named_until_it_comes(site, central):
    for _ in range(4):
        site.measure().upload()
    first, *_, last = site.batches()
    assert collect(site.drop, central, [first, last]).gaps == [("my-site", 2, 3)]
    assert collect(site.drop, central).gaps == []
    assert record(central) == record(site.store)


def test_a_lost_acknowledgement_gives_overlapping_batches_and_no_doubles(site):
    def cut_off():
        if site.batches():
            raise UploadError("the line dropped")

    with pytest.raises(UploadError):
        site.upload(on_progress=cut_off)
    site.calibrate(1.02)
    assert site.measure().upload().sweeps == 6
    assert len(site.batches()) == 2
    assert_mirrored(site)


def test_sites_with_the_same_modules_and_awkward_names_stay_apart(tmp_path, central):
    names = ["north", "../../north", "..", "north/", "Zürich: a*?", "日" * 100]
    sites = [Site(tmp_path, name, "a/drop", f"{k}.db").measure() for k, name in enumerate(names)]
    for site in sites:
        site.upload()
    assert list((tmp_path / "a").iterdir()) == [sites[0].drop]
    assert len({path.parents[1] for path in tmp_path.rglob("*.sqlite")}) == len(names)
    assert {path.parents[2] for path in tmp_path.rglob("*.sqlite")} == {sites[0].drop}
    assert collect(sites[0].drop, central).sweeps == 3 * len(names)
    assert record(central) == record(*(site.store for site in sites))


def test_a_clock_that_steps_back_skips_nothing_even_rows_that_repeat_exactly(site):
    for time in (NOON + 3600, 0, NOON + 3600, NOON + 3600):
        site.time = time
        with site.writing() as writer:
            writer.add_slot(Slot(site.name, "m1", time, 60, "dark"))
            writer.add_readings([Reading(site.name, "poa", "poa_global", time, 0, 0)])
            writer.add_event(Event(site.name, time, "load1", "up"))
        site.upload()
    assert_mirrored(site)


@pytest.mark.parametrize("copy", [back_up, shutil.copy])
def test_a_restored_store_reuses_ids_yet_loses_doubles_and_overwrites_nothing(site, copy):
    site.upload()
    copy(site.measure(2).store, site.folder / "backup.db")
    outage = site.time
    site.time += 120
    site.measure(4).upload()
    site.calibrate(1.02)
    site.upload()
    sent = {path: path.read_bytes() for path in site.batches()}

    site.restore(site.folder / "backup.db")
    with site.writing() as writer:
        writer.add_slot(Slot(site.name, "m1", outage, 60, "missed", NOT_RUNNING, 9))
    site.time = outage + 9 * 60
    site.measure(1).upload()
    assert all(path.read_bytes() == data for path, data in sent.items())
    for store in in_any_order(site):
        for view in ("sweeps", "curves", "weather", "power"):
            assert query(store, f"SELECT count(*), count(DISTINCT time) FROM {view}") == [(10, 10)]
        slots = query(store, "SELECT outcome, count FROM slots ORDER BY time")
        swept = [("swept", 1)]
        assert slots == [*swept * 5, ("missed", 2), *swept * 4, ("missed", 3), *swept]
        if copy is back_up:
            poa = column(store, "SELECT poa_global FROM sweeps ORDER BY time")
            assert poa == pytest.approx([1020] * 9 + [1000])

    site.calibrate(1.05)
    site.upload()
    for store in in_any_order(site, 3):
        expected = pytest.approx([1050] * 5 + [1020] * 4 + [1050])
        assert column(store, "SELECT poa_global FROM sweeps ORDER BY time") == expected
        assert column(store, "SELECT value FROM weather ORDER BY time") == expected


def test_a_new_store_after_damage_carries_on_and_can_take_its_history_back(site, central):
    site.upload()
    damaged = site.store.rename(site.folder / "damaged.db")
    site.measure().upload()
    assert [path.name[:8] for path in site.batches()] == ["00000001", "00000002"]
    collect(site.drop, central)
    assert record(central) == record(damaged, site.store)

    collect(site.drop, site.store)
    assert record(site.store) == record(central)
    site.calibrate(1.02)
    site.upload()
    assert_mirrored(site)


def test_a_new_destination_gets_the_whole_record(site, central):
    site.upload()
    site.options["to"] = "elsewhere"
    assert site.backlog().sweeps == 3
    site.measure().upload()
    assert collect(site.drop, central).gaps == []
    assert record(central) == record(site.store)


def test_an_import_that_is_replaced_is_replaced_in_the_collected_store_too(site):
    local = "%Y-%m-%d %H:%M:%S"
    times = [stamp(NOON + 600 * k, local) for k in range(3)]
    files = [
        write_curves(site.folder / "lab" / "iv.csv", [900, 800], start=NOON, spelling=local),
        write(site.folder / "lab" / "met.csv", "time,poa", [(t, 900) for t in times]),
        write(site.folder / "lab" / "dc.csv", "time,power", [(t, 200) for t in times]),
    ]
    for zone in ("UTC", "Europe/Berlin", "Asia/Tokyo", "UTC"):
        load(site.store, *files, timezone=zone, replace=True)
        site.upload()
        for store in in_any_order(site, 2 if zone != "UTC" else 8):
            assert record(store) == record(site.store)
    assert query(store, "SELECT count(*) FROM operating_point WHERE source") == [(3,)]


@pytest.mark.parametrize("step", [1, -1])
def test_an_imported_sweep_that_gains_its_other_half_stays_one_sweep(site, step):
    points = [("c1", *point) for point in zip(*curve(), strict=True)]
    halves = [
        write(site.folder / "lab" / "points.csv", "curve,v,i", points),
        write(
            site.folder / "lab" / "met.csv", "curve,time,poa,isc", [("c1", stamp(NOON), 990, 8.5)]
        ),
    ]
    for half in halves[::step]:
        (added,) = load(site.store, half)
        site.upload()
    assert added.joined == 1
    assert_mirrored(site)
