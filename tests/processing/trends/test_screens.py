from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from benchmarks.trend_records import daily_index
from config.analysis import Analysis
from processing.trends.checks.steps import sudden_steps
from processing.trends.drift import common_response, verdict
from processing.trends.filters import Filters, clipped, without_filler
from processing.trends.linearity import compare_shapes
from processing.trends.performance import hours_working, spectral_profile
from processing.trends.sweep_rates import weekly
from processing.trends.timeline import by_day, interpolated, solar_offset, years_since
from processing.trends.types import Unanswerable


def quiet(rate=-0.5, years=5, seed=0):
    return by_day(daily_index(rate, years, seed, lasting=0.002))


def test_the_config_has_every_filter():
    assert list(Analysis.model_fields) == [each.name for each in fields(Filters)]


def test_steps_are_dated_and_sized():
    daily = quiet()
    daily["2022-06-10":] *= 0.95
    daily["2024-02-01":] *= 1.03
    (down, loss), (up, gain) = sudden_steps(np.log(daily), 0.02)
    assert abs(down - pd.Timestamp("2022-06-10")).days <= 7
    assert abs(up - pd.Timestamp("2024-02-01")).days <= 7
    assert np.exp([loss, gain]) == pytest.approx((0.95, 1.03), abs=0.004)


def test_an_early_loss_is_no_step():
    daily = quiet()
    assert not sudden_steps(
        np.log(daily) + 0.04 * np.exp(-years_since(daily.index[0], daily) / 0.3), 0.02
    )


@pytest.mark.parametrize(
    ("course", "shape"),
    [
        (lambda t: 1 - 0.006 * t, "line"),
        (lambda t: 1 - 0.01 * np.log(t + 0.05), "logarithm"),
        (lambda t: 1 - 0.002 * t - 0.012 * (t - 4).clip(0), "two slopes"),
    ],
)
def test_the_true_shape_is_preferred(course, shape):
    daily = quiet(0, 8)
    _, shapes = compare_shapes(daily * course(years_since(daily.index[0], daily)))
    (best,) = (each for each in shapes if each.preferred)
    assert best.name == shape
    if shape == "two slopes":
        assert best.constants["knee"] == pytest.approx(4, abs=0.3)
        assert best.constants["later_slope"] == pytest.approx(-1.4, abs=0.1)


def test_shapes_take_four_years():
    assert len(compare_shapes(quiet(years=4))[0]) == 4
    with pytest.raises(Unanswerable, match="too short"):
        compare_shapes(quiet(years=3.5))


def test_a_known_loss_survives_the_spectral_profile_and_the_season_does_not():
    current = daily_index(-0.3, 4, seed=0, lasting=0, white=0, season=0.03)
    flat = current / spectral_profile(current)
    slope, level = np.polyfit(years_since(flat.index[0], flat), flat, 1)
    assert 100 * slope / level == pytest.approx(-0.3, abs=0.01)
    assert np.ptp(flat.iloc[:365]) < 0.008


def test_a_ceiling_is_clipping_but_steady_light_is_not():
    poa = pd.Series(np.random.default_rng(0).uniform(100, 1100, 2000))
    assert not clipped(poa * 3, poa).any()
    assert clipped((poa * 3).clip(upper=2700), poa).tolist() == (poa >= 891).tolist()
    assert not clipped(poa * 0 + 3000, poa * 0 + 1000).any()


def test_filler_zeros_are_told_from_frost():
    frost = pd.Series(np.random.default_rng(0).normal(0, 8, 5000).round())
    assert without_filler(frost).notna().all()
    assert without_filler(pd.Series([0.0] * 50 + [30.0] * 50)).isna().sum() == 50


def test_availability_counts_lost_days_and_lost_hours():
    hours = pd.date_range("2021-06-01", "2021-06-30 23:00", freq="h")
    lit = hours[(hours.hour >= 7) & (hours.hour < 17)]
    found = hours_working(lit[~lit.day.isin([5, 6]) & ~((lit.day == 20) & (lit.hour >= 12))]).sum()
    assert (found["served"], found["due"]) == (275, 300)


def test_a_log_is_not_interpolated_across_a_gap_or_beyond_its_ends():
    at = pd.Timestamp("2021-01-01") + pd.to_timedelta([0, 10, 70, 5, 40, 70, 80, -5], unit="min")
    found = interpolated(pd.Series([0.0, 10, 70], at[:3]), at[3:], pd.Timedelta(minutes=15))
    np.testing.assert_allclose(found, [5, np.nan, 70, np.nan, np.nan])


def test_noon_is_found_from_the_output():
    hours = pd.date_range("2021-01-01", periods=240, freq="h")
    sydney = pd.Series(np.cos((hours.hour - 2) * np.pi / 12), hours).clip(0)
    assert solar_offset(sydney) == pd.Timedelta(hours=10)


def test_a_module_that_joins_late_or_ages_alone_is_not_the_sensor():
    rates = [-0.3, -0.3, -0.3, 2.0]
    responses = [
        (k + 1) * daily_index(x, 4, k, lasting=0, white=1e-4, season=0) for k, x in enumerate(rates)
    ]
    common = common_response([responses[0].iloc[700:], *responses[1:], responses[1] * 3])
    assert weekly(common, common.index[0]).rate == pytest.approx(-0.3, abs=0.02)


@pytest.mark.parametrize(
    ("sensors", "modules", "expected"),
    [
        ([], (-0.4, -0.2), "losing"),
        ([], (0.2, 0.4), "unchecked"),
        ([(0.2, 0.4)], (0.2, 0.4), "disagrees"),
        ([(0.2, 0.4), (0.1, 0.3)], None, "gaining"),
        ([(0.2, 0.4), (-0.1, 0.1)], None, "steady"),
        ([], None, None),
    ],
)
def test_a_sensor_is_blamed_only_on_evidence(sensors, modules, expected):
    assert verdict(sensors, modules) == expected
