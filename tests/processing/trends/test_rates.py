import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.trend_records import MODULE_7, MODULE_11, daily_index
from processing.trends import power_rates, sweep_rates
from processing.trends.cause import likely_cause
from processing.trends.noise import margin
from processing.trends.timeline import by_day, by_week, years_since
from processing.trends.types import Trend, Unanswerable
from processing.trends.year_on_year import year_on_year

METHODS = {
    "weekly": sweep_rates.weekly,
    "annual": sweep_rates.annual,
    "near-stc": sweep_rates.near_stc,
    "yoy": lambda values, start: year_on_year(by_day(values), start),
    "monthly": lambda values, start: power_rates.month_by_month(
        by_day(values), start, range(4, 11)
    ),
    "energy": lambda values, start: power_rates.best_days(by_day(values), start),
}


def exact(rate, years, season=0.03):
    return daily_index(rate, years, seed=3, lasting=0, white=0, season=season)


@pytest.mark.parametrize("years", [2, 3.5])
@pytest.mark.parametrize("method", METHODS)
def test_a_season_is_not_taken_for_a_trend(method, years):
    values = exact(-2.0, years)
    assert METHODS[method](values, values.index[0]).rate == pytest.approx(-2.0, abs=0.04)


@pytest.mark.parametrize("method", METHODS)
def test_the_rate_is_of_the_initial_value(method):
    # Of the first year's median it would be -5.13, and of the mean -5.7.
    values = 240 * exact(-5.0, 5, season=0)
    assert METHODS[method](values, values.index[0]).rate == pytest.approx(-5.0, abs=0.02)


def test_a_year_that_lacks_its_winter_is_no_better_than_the_others():
    values = exact(-0.5, 4)
    values = values[~((values.index.year == 2024) & (values.index.month <= 4))]
    assert sweep_rates.annual(values, values.index[0]).rate == pytest.approx(-0.5, abs=0.02)


def test_type_a_is_that_of_a_plain_line():
    values = daily_index(-0.5, 3, seed=1)
    weeks = by_week(values)
    line = stats.linregress(years_since(values.index[0], weeks), weeks)
    relative = np.hypot(line.stderr / line.slope, line.intercept_stderr / line.intercept)
    rate = 100 * line.slope / line.intercept
    assert sweep_rates.type_a(values, values.index[0]) == pytest.approx(
        (rate, abs(rate) * relative)
    )


def test_the_margin_of_independent_errors_is_near_the_textbook_one():
    years = np.arange(400) / 52
    values = np.random.default_rng(0).normal(size=400)
    design = np.column_stack([years, np.ones(400)])
    textbook = 1.966 * stats.linregress(years, values).stderr
    assert 1 <= margin(years, values, design, np.linalg.pinv(design)[0]) / textbook < 1.4


def test_intervals_hold_the_truth_under_lasting_noise_and_type_a_does_not():
    held = []
    for seed in range(100):
        values = daily_index(-0.5, 3, seed, season=0.002)
        trend = sweep_rates.weekly(values, values.index[0])
        plain, type_a = sweep_rates.type_a(values, values.index[0])
        held.append([abs(trend.rate + 0.5) <= trend.margin, abs(plain + 0.5) <= 1.96 * type_a])
    honest, study = np.mean(held, axis=0)
    assert 0.90 <= honest <= 0.99
    assert study < 0.85


def test_yoy_shrugs_off_wild_days_and_repeats_itself():
    daily = by_day(daily_index(-0.5, 4, seed=2, lasting=0, white=0.002))
    daily.iloc[-200::4] *= 0.6
    first, second = (year_on_year(daily, daily.index[0]) for _ in range(2))
    assert first.rate == pytest.approx(-0.5, abs=0.04)
    assert first.margin == second.margin


@pytest.mark.parametrize("method", METHODS)
def test_seasons_seen_once_give_no_rate(method):
    values = exact(-0.5, 0.7)
    with pytest.raises(Unanswerable):
        METHODS[method](values, values.index[0])


def test_the_two_sigma_screen_spares_the_ends_of_a_trend():
    values = exact(-3, 5, season=0)
    values.iloc[900] *= 1.02
    assert np.flatnonzero(~sweep_rates.within_sigmas(values, 2)).tolist() == [900]


def test_steady_months_are_the_warm_ones():
    assert power_rates.steady_months(33) == (4, 5, 6, 7, 8, 9, 10)
    assert power_rates.steady_months(-33) == (10, 11, 12, 1, 2, 3, 4)


def test_energy_survives_a_change_in_the_pace_of_logging():
    times = pd.date_range("2021-01-01", "2021-01-20", freq="5min")
    times = times[(times.day > 10) | (times.minute % 30 == 0)]
    power = pd.Series(100 * np.sin((times.hour + times.minute / 60 - 6) * np.pi / 12), times)
    energy = power_rates.daily_energy(power[power > 1e-9])
    assert energy.iloc[[2, -2]].tolist() == pytest.approx([100 * 24 / np.pi] * 2, rel=0.01)


def test_pvusa_rates_a_month_at_its_test_conditions():
    rng = np.random.default_rng(0)
    g, air, wind = rng.uniform([500, 0, 0], [1000, 15, 6], (200, 3)).T
    power = g * (0.25 - 2e-5 * g - 1e-3 * air + 2e-3 * wind)
    month = pd.DataFrame(
        {"p_mp": power, "poa_global": g, "temp_air": air, "wind_speed": wind},
        pd.date_range("2021-01-01", periods=200, freq="h"),
    )
    assert power_rates.pvusa_ratings(month)["rating"].item() == pytest.approx(250 - 20 - 20 + 2)


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        (MODULE_7, "optical"),
        (MODULE_11, "series resistance"),
        (MODULE_11 | {"i_mp": -1.0, "v_mp": -0.14}, "shunt resistance"),
        ({"p_mp": -1, "i_sc": 0, "v_oc": 0, "ff": -1}, "series or shunt resistance"),
        ({"p_mp": -1, "i_sc": -0.1, "v_oc": -0.8, "ff": -0.1}, "voltage"),
        ({"p_mp": -1, "i_sc": -0.4, "v_oc": -0.2, "ff": -0.4}, "mixed"),
        (MODULE_7 | {"p_mp": -0.04}, "no clear loss"),
        ({"p_mp": -1}, None),
    ],
)
def test_the_cause_follows_the_parameter_that_carries_the_loss(rates, cause):
    assert likely_cause({k: Trend(x, 0.05, pd.Series()) for k, x in rates.items()}) == cause
