from dataclasses import replace

import numpy as np
import pytest

from processing.curve import model_curves
from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.result import derive, derive_many, modelled_points
from tests.sites import settings
from tests.storage.files.samples import NOON, curve

DAY = 86_400
# The second entry begins between the second sweep and the third.
HISTORY = [
    {"from": "2024-06-17", "polynomial": [0.0, 1.0, 1e-5], "due": "2024-06-18"},
    {"from": "2024-01-01", "gain": 1.02},
]
SITE = settings(
    sensors={"poa": {"calibration": HISTORY}},
    instruments={"load1": {"current_calibration": HISTORY}},
)
SWEEPS = [
    Sweep(
        "my-site",
        "m1",
        NOON + k * DAY,
        Points.of(*curve(1000 - k)) if k != 3 else None,
        load="load1",
        readings={"poa_global": {"poa": [Sample(0, 1000), Sample(1, 1000)]}},
        reported={"p_mp": 230.0},
    )
    for k in range(6)
]


def test_many_at_once_are_as_one_at_a_time_and_each_has_its_own_calibration():
    results = derive_many(SWEEPS, SITE)
    assert results == [derive(sweep, SITE) for sweep in SWEEPS]
    assert [x.weather.poa_global for x in results] == pytest.approx([1020] * 2 + [1010] * 4)
    expired = ["calibration_expired" in [flag.name for flag in x.model.flags] for x in results]
    assert expired == [False] * 4 + [True] * 2


def test_a_fault_in_one_sweep_spoils_no_other(monkeypatch):
    def failing(curves, *arguments, **options):
        assert all(len(v) != 3 for v, _ in curves)
        return model_curves(curves, *arguments, **options)

    sound = derive_many(SWEEPS, SITE)
    unmodelled = replace(SWEEPS[0], points=Points.of([1, 2, 3], [3, 2, 1]))
    uncalibrated = replace(SWEEPS[0], readings={"poa_global": {"poa": [Sample(0, "bright")]}})
    monkeypatch.setattr("processing.sweep.result.model_curves", failing)
    results = derive_many([*SWEEPS[:2], unmodelled, uncalibrated, *SWEEPS[2:]], SITE)
    assert results[:2] + results[4:] == sound
    assert [x.model.flags[-1].name for x in results[2:4]] == ["model_failed"] * 2
    assert results[2].weather == sound[0].weather


def test_an_overload_mark_is_not_calibrated_into_a_reading():
    sweep = replace(SWEEPS[0], points=Points.of([1, 2, 3], [9.9e37, np.nan, 1]))
    np.testing.assert_allclose(modelled_points(sweep, SITE)[1], [9.9e37, np.nan, 1.02], rtol=1e-7)
