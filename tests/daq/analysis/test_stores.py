"""Analyses of stores: the ageing demo's, collected ones, and those of public data."""

import numpy as np
import pandas as pd
import pytest

from config.analysis import Analysis
from daq import analysis
from daq.simulation import ageing
from processing.sweep.raw import Power
from storage.queries import history
from storage.queries.selection import Selection
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_reading, open_for_writing
from storage.store.writer import Writer


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    config = ageing.write_config(tmp_path_factory.mktemp("aged") / "site.toml")
    truth = ageing.build_record(config, 2, lambda done: None)
    with open_for_writing(config.store_path) as db:
        yield db, {record.module: record for record in analysis.records(db)}, truth


def test_the_demo_s_modules_show_their_fates(demo):
    _, records, truth = demo
    for module, cause in {"m1": "optical", "m2": "series resistance"}.items():
        found = {x.parameter: x for x in analysis.degradation(records[module])}
        assert found["p_mp"].ci_low < truth[module] < found["p_mp"].ci_high
        assert found["p_mp"].cause == cause
    assert found["resistance_series"].rate == pytest.approx(10, abs=0.5)
    assert found["p_mp"].coefficients == {"gamma": -0.438}


def test_the_overlay_shows_what_was_lost(demo):
    db, records, _ = demo
    first, last = analysis.overlay(db, records["m3"])
    assert (last.time - first.time).days > 600
    assert 0.95 < max(last.i) / max(first.i) < 0.99
    # The data sheet's 22 V, 20 K warmer.
    assert max(first.v) == pytest.approx(22 * (1 - 20 * 0.00361), rel=0.01)


def test_the_drifting_sensor_is_found(demo):
    found = {(x.sensor, x.against): x for x in analysis.sensor_drift(demo[0])}
    assert found["spare", "poa"].rate == pytest.approx(ageing.SPARE_DRIFT, abs=0.06)
    assert found["poa", None].rate > 0


def test_availability_is_the_share_of_lit_slots_that_were_swept(demo):
    db, records, _ = demo
    slots = analysis.availability_slots(db, records["m1"])
    days = analysis.performance(records["m1"], "day", slots).periods
    sql = "SELECT sum(count) FROM slots WHERE module = 'm1' AND outcome = 'missed'"
    idle = [day for day in days if day.availability == 0]
    assert 2 * len(idle) <= db.execute(sql).fetchone()[0] <= 4 * len(idle) + 8
    assert {day.n for day in idle} == {0}


def test_reprocessing_and_small_pages_change_nothing(demo, monkeypatch):
    db, records, _ = demo
    request = analysis.Request(Selection(("m1",)))
    assert reprocess(db, selection=request.selection).sweeps > 1000
    monkeypatch.setattr(history, "_PAGE", 300)
    pd.testing.assert_frame_equal(
        next(analysis.records(db, request)).samples, records["m1"].samples
    )


def test_what_the_user_gives_outranks_the_config(demo):
    request = analysis.Request(
        Selection(("m1",)), system=analysis.System(gamma=-0.3), filters=Analysis(poa=[50, 900])
    )
    (record,) = analysis.records(demo[0], request)
    assert (record.system.gamma, record.system.beta, record.filters.poa) == (
        -0.3,
        -0.361,
        (50, 900),
    )
    assert record.offset == pd.Timedelta(hours=-7)


def test_modules_of_one_name_at_two_sites_stay_apart(tmp_path):
    with open_for_writing(tmp_path / "all.db", create=True) as db:
        writer = Writer(db)
        with writer.transaction():
            for site, rate in {"east": -0.004, "west": -0.012}.items():
                for day in np.arange(800.5):
                    writer.add_power(
                        Power(site, "m1", 1.6e9 + day * 86_400, 1 + rate * day / 365.25)
                    )
        rates = [analysis.degradation(x, "energy")[0] for x in analysis.records(db)]
    assert {x.site: x.rate for x in rates} == pytest.approx({"east": -0.4, "west": -1.2}, abs=0.01)
    (spread,) = analysis.across_modules(rates)
    assert (spread.median, spread.sd) == pytest.approx((-0.8, 0.8 / np.sqrt(2)), abs=0.01)


def test_an_empty_store_has_no_records(tmp_path):
    open_for_writing(tmp_path / "new.db", create=True).close()
    with open_for_reading(tmp_path / "new.db") as db:
        assert not [*analysis.records(db), *analysis.sensor_drift(db)]
