import io
from contextlib import closing

import pytest

from processing.sweep.raw import Points, Sweep
from processing.sweep.result import derive
from storage.queries.csv_export import export
from storage.queries.selection import Selection
from storage.store.database import open_for_reading
from storage.upload.errors import UploadError
from tests.sites import NOON, rows
from tests.storage.files.samples import column, curve, load, write_curves
from tests.storage.upload.fleet import DAY, Site, collect, record


@pytest.fixture
def site(tmp_path):
    """A sweep on each of ten days."""
    return Site(tmp_path, keep_points="3 d").measure(10, DAY)


def kept(site):
    return column(site.store, "SELECT sweep FROM curve")


def test_it_is_off_by_default(site):
    del site.options["keep_points"]
    site.upload()
    assert len(kept(site)) == 10


def test_only_old_measured_points_go_and_the_destination_has_them_all(site, central):
    load(site.store, write_curves(site.folder / "lab" / "iv.csv", [900]))
    before = record(site.store)
    assert site.upload().dropped == 6
    assert kept(site) == [7, 8, 9, 10, 11]
    assert record(site.store) | {"curves": None} == before | {"curves": None}
    collect(site.drop, central)
    assert record(central) == before
    assert site.measure(2, DAY).upload().dropped == 2


def test_nothing_goes_while_the_destination_is_away(site):
    site.drop.write_text("a file in the folder's place")
    with pytest.raises(UploadError):
        site.upload()
    assert len(kept(site)) == 10


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("x")])
def test_a_batch_that_is_lost_or_damaged_is_sent_again_before_points_go(site, central, harm):
    site.upload(now=lambda: NOON)
    assert len(kept(site)) == 10
    harm(site.batches()[0])
    done = site.upload()
    assert (done.batches, done.dropped) == (1, 6)
    assert collect(site.drop, central).refused == []
    assert len(record(central)["curves"]) == 10


def test_a_clock_ten_years_ahead_ages_nothing_by_more_than_a_day(site):
    site.time += 3650 * DAY
    site.measure(5).upload()
    assert kept(site) == list(range(8, 16))


def test_sweeps_that_a_slow_clock_dated_1970_are_not_old(site):
    present, site.time = site.time, 1000
    site.measure(2).upload()
    assert len(kept(site)) == 12
    site.time = present
    site.upload()
    assert kept(site) == list(range(7, 13))


def test_reprocessing_gives_what_it_would_have_with_the_points(tmp_path):
    thinned, whole = Site(tmp_path, keep_points="1 d"), Site(tmp_path, store="whole.db")
    v, i = curve()
    for site in (thinned, whole):
        with site.writing() as writer:
            half = Sweep(site.name, "m1", NOON - DAY, Points.of(v[:30], i[:30]))
            writer.add_sweep(half, derive(half))
        site.measure(4, DAY)
    assert thinned.upload().dropped == 3
    # The first makes the weather implausible, and the second must take that flag away again.
    for gain, flagged in ((0.5, 4), (1.02, 0)):
        found = []
        for site in (thinned, whole):
            site.calibrate(gain, modules={"m1": {"cells_in_series": 72}})
            found.append(rows(site.store, "SELECT * FROM sweeps ORDER BY time"))
        assert found[0] == [pytest.approx(row) for row in found[1]]
        assert "incomplete_voc" in found[0][0]["flags"]
        assert found[0][1]["poa_global"] == pytest.approx(1000 * gain)
        assert sum("irradiance_mismatch" in row["flags"] for row in found[0]) == flagged


def test_a_result_does_not_claim_a_load_calibration_that_came_after_its_points_went(site):
    site.upload()
    current = {"current_calibration": [{"from": "2020-01-01", "gain": 1.1}]}
    site.calibrate(1.0, instruments={"load1": current})
    sweeps = rows(site.store, "SELECT * FROM sweeps ORDER BY time")
    assert [row["i_sc"] for row in sweeps] == pytest.approx([8.5] * 6 + [9.35] * 4, rel=0.01)
    assert ["load1" in row["calibrations"] for row in sweeps] == [False] * 6 + [True] * 4


def test_export_and_a_new_destination_make_do_without_the_points(site):
    site.upload()
    with closing(open_for_reading(site.store)) as db:
        assert export(db, "sweeps", io.StringIO(), Selection()) == 10
        assert export(db, "points", io.StringIO(), Selection()) == 4 * 60
    site.options["to"] = "elsewhere"
    assert "6 went without their points" in site.upload().summary()
