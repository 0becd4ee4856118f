"""A sweep's branches and rear light, wherever the sweep goes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.result import derive
from tests.daq.cli.in_process import run
from tests.sites import NOON, rows
from tests.storage.files.samples import curve
from tests.storage.upload.fleet import DAY, Site, collect

KEPT = "hysteresis_index, p_mp_forward, v_oc_reverse, scan_rate, poa_effective, efficiency"


def test_they_outlast_upload_dropped_points_a_data_set_and_reprocessing(tmp_path, central):
    site, (v, i) = Site(tmp_path, keep_points="1 d"), map(np.asarray, curve())
    rear = {"rear": {"instrument": "refcell", "channel": "irradiance"}}
    module = {"poa_rear": "rear", "bifaciality": 0.5, "area": 1.6}
    settings = site.settings(sensors=rear, modules={"m1": module})
    points = Points.of(np.r_[v[::-1], v], np.r_[i[::-1], 0.9 * i], np.arange(2 * len(v)) / 10)
    light = {"poa_global": {"poa": [Sample(0, 900)]}, "poa_rear": {"rear": [Sample(0, 200)]}}
    sweep = Sweep(site.name, "m1", NOON, points, load="load1", readings=light)
    with site.writing() as writer:
        config = writer.add_config(settings, NOON - 1)
        for each in (replace(sweep, time=NOON + day * DAY) for day in range(3)):
            writer.add_sweep(each, derive(each, settings), config=config)
    before, *_ = rows(site.store, f"SELECT {KEPT} FROM sweeps")
    assert before["hysteresis_index"] == pytest.approx(0.1, abs=1e-4)
    assert before["poa_effective"] == 1000
    assert None not in before.values()

    assert site.upload(now=lambda: NOON + 10 * DAY).dropped == 1
    collect(site.drop, central)
    for store in (site.store, central):
        data_set = tmp_path / f"{store.stem}-set"
        assert run("export", "--db", store, "--format", "parquet", "-o", data_set).status == 0
        assert [run("reprocess", "--db", each).status for each in (store, data_set)] == [0, 0]
        assert rows(store, f"SELECT {KEPT} FROM sweeps") == [pytest.approx(before)] * 3
        table = pd.read_parquet(next(data_set.rglob("*.parquet")), columns=list(before))
        assert table.to_dict("records") == [pytest.approx(before)] * 3
