"""What the four studies show beside their rates, and the one 100 % of the lifetime models."""

import numpy as np
import pytest

from benchmarks.trend_records import MODULE_11, age, record_of, sweeps
from daq import analysis
from daq.analysis.degradation import rate_of
from daq.analysis.lifetime import verdict
from processing.trends.lifetime_models import reliability
from simulators.modules import Design

SHEET = {"alpha": 0.05, "beta": -0.33, "gamma": -0.44}


def aged(course):
    table = sweeps({"p_mp": 0})
    return table.assign(**{x: table[x] * course(age(table)) for x in ("p_mp", "i_sc", "i_mp")})


def test_lifetime_models_share_one_initial_power_and_only_those_that_fit_are_quoted():
    def course(years):
        return 1 - 0.03 * (1 - np.exp(-years / 0.3)) - 0.005 * years

    models = {x.model: x for x in analysis.lifetime(record_of(aged(course), **SHEET))}
    (points,) = {x.points for x in models.values()}
    years = np.array([(x.day - models["jpl"].start).days / 365.25 for x in points])
    values = np.array([x.value for x in points])
    assert values == pytest.approx(course(years), abs=0.012)
    for name, each in models.items():
        drawn = reliability(name, each.constants, years)
        assert each.rmse == pytest.approx(100 * np.sqrt(np.mean((values - drawn) ** 2)), abs=0.01)
    assert (models["weibull"].fits, models["wiener"].fits, models["gamma"].sound) == (
        True,
        False,
        False,
    )
    _, low, high = models["weibull"].years_to_80
    assert low < 0.17 / 0.005 < high
    assert "by the one model that fits" in verdict(list(models.values())).basis


@pytest.mark.parametrize(("left", "figure"), [(0.96, "In doubt"), (0.6, "Failed")])
def test_no_lifetime_is_sound_past_a_step_or_a_failure(left, figure):
    table = aged(lambda years: (1 - 0.006 * years) * np.where(years > 4, left, 1))
    found = analysis.lifetime(record_of(table, **SHEET), analysis.Outlook(25, 2000, 0.3))
    assert verdict(found).figure == figure
    assert not any(x.sound for x in found)
    assert all((x.cost.value is None) == (figure == "Failed") for x in found)


def test_the_study_s_cost_adds_up_year_by_year():
    outlook, steady = analysis.Outlook(20, 1095, 0.58), {"lambda": 0.01105, "sigma": 0}
    found = analysis.lifetime_from_constants("wiener", steady, 100, outlook)
    each_year = 0.58 * 109.5 * 0.01105 * (np.arange(20) + 0.5)
    assert [x.value for x in found.cost_in_year] == pytest.approx(each_year)
    assert [x.value for x in found.cost_so_far] == pytest.approx(each_year.cumsum())
    assert found.cost_so_far[-1].value == pytest.approx(141, abs=1)


def test_the_steady_months_are_blind_to_what_happens_in_winter():
    table = sweeps({"p_mp": -0.6})
    winter = np.isin(table.index.month, [11, 12, 1, 2, 3])
    table["p_mp"] *= 1 - 0.004 * age(table) * winter
    found = analysis.linearity(record_of(table, **SHEET))
    slopes = [each.shapes[0].constants["slope"] for each in (found.whole, found.steady)]
    assert slopes == pytest.approx([-0.6 - 0.4 * 5 / 12, -0.6], abs=0.06)
    assert [(x.first.month, x.last.month) for x in found.steady.spreads] == [(4, 10)] * 5


def test_the_first_year_s_distribution_and_the_last_s_are_the_loss_apart():
    first, last = rate_of(record_of(sweeps(MODULE_11), **SHEET), "near-stc", "i_sc")[0].ends
    assert (first.first.year, last.last.year) == (2021, 2025)
    assert first.median == pytest.approx(Design().truth()["i_sc"], rel=0.02)
    assert last.mean / first.mean - 1 == pytest.approx(-0.0024 * 4, abs=0.004)
    assert first.p5 < first.p25 < first.median < first.p75 < first.p95


def test_a_warming_site_shows_in_the_uncorrected_rate_alone():
    table = sweeps({"p_mp": -0.5})
    before = rate_of(record_of(table, **SHEET), "weekly", "p_mp")[0].uncorrected
    warming = 1.0 * age(table)
    table["p_mp"] *= 1 - 0.0044 * warming / (1 - 0.0044 * (table["temp_module"] - 25))
    table[["temp_module", "temp_air"]] += warming[:, None]
    found = rate_of(record_of(table, **SHEET), "weekly", "p_mp")[0]
    assert found.rate == pytest.approx(-0.5, abs=0.08)
    assert found.uncorrected.rate - before.rate == pytest.approx(-0.47, abs=0.05)
    bright = table[table["poa_global"].between(800, 1100) & (age(table) < 1)]
    assert found.uncorrected.years[0].uncorrected == pytest.approx(bright["p_mp"].mean(), rel=0.01)
