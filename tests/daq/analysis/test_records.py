"""Analyses of made-up records whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import pvlib
import pytest

from benchmarks.trend_records import GOLDEN, MODULE_7, MODULE_11, age, record_of, sweeps
from daq import analysis
from daq.analysis.degradation import rate_of
from processing.trends.filters import Filters
from simulators import ageing
from simulators.modules import Design
from storage.queries.history import SWEEP_COLUMNS, History

WEATHER = ["poa_global", "temp_module", "temp_air", "wind_speed"]
NO_SWEEPS = pd.DataFrame(index=pd.DatetimeIndex([]), columns=list(SWEEP_COLUMNS), dtype=float)


@pytest.fixture
def table():
    return sweeps(MODULE_11, seed=1)


def power_rate(record, method="weekly"):
    return rate_of(record, method, "p_mp")[0]


def logged(power, weather, side="dc", **system):
    logs = {name: [weather[name].dropna()] for name in weather}
    history = History("site", "array", NO_SWEEPS, {side: power.dropna()}, logs)
    return analysis.prepare(history, analysis.System(**system), Filters())


@pytest.mark.parametrize("method", ["weekly", "yoy"])
@pytest.mark.parametrize(
    ("rates", "cause"), [(MODULE_7, "optical"), (MODULE_11, "series resistance")]
)
def test_the_nrel_modules_rates_and_causes_come_back(rates, cause, method):
    found = analysis.degradation(record_of(sweeps(rates, seed=1)), method)
    assert {x.parameter: x.rate for x in found} == pytest.approx(rates, abs=0.05)
    assert {(x.cause, x.warnings) for x in found} == {(cause, ())}


def test_every_method_finds_the_rate_and_every_sample_is_accounted_for(table):
    record = pickle.loads(pickle.dumps(record_of(table, **GOLDEN)))
    for method in analysis.METHODS:
        found = power_rate(record, method)
        # Twice the 95 % interval, since one in eight of those may well miss.
        assert found.rate == pytest.approx(-1.14, abs=found.ci_high - found.ci_low), method
        assert found.ci_high < -0.5, method
        assert found.n + sum(found.removed.values()) == len(table), method


def test_an_outage_is_the_same_as_absent_rows_nulls_or_zeros(table):
    table = table[["p_mp", *WEATHER]][:"2023-06"]
    down = (age(table) < 0.1) | ((age(table) > 1.2) & (age(table) < 1.35))
    nulls, zeros, all_zeros = table.copy(), table.copy(), table.copy()
    nulls.loc[down, "p_mp"], zeros.loc[down, "p_mp"], all_zeros.loc[down] = np.nan, 0, 0
    forms = [table[~down], nulls, zeros, all_zeros]
    records = [*map(record_of, forms), *(logged(x["p_mp"], x[WEATHER]) for x in forms[::3])]
    for method in ("weekly", "monthly-pi", "energy", "yoy"):
        rates = [power_rate(record, method).rate for record in records]
        assert rates == pytest.approx([rates[0]] * 6, abs=1e-9)
    assert analysis.performance(records[0]).periods == analysis.performance(records[2]).periods


def test_exactly_two_years_is_enough_and_less_is_explained():
    table = sweeps(MODULE_11, years=2)
    found = power_rate(record_of(table), "yoy")
    assert found.ci_low < -1.14 < found.ci_high
    assert "not to be trusted" in found.warnings[0]
    for found in analysis.degradation(record_of(table[:"2022-10"]), "all"):
        assert (found.rate, found.ci_low) == (None, None)
        assert "too short" in found.warnings[0]


def test_each_filter_counts_what_it_takes(table):
    table = table[table["poa_global"].between(800, 1100)].assign(usable=1.0, poa_before=900.0)
    table["poa_after"] = np.where(np.arange(len(table)) % 100 == 0, 908.0, 907.9)
    table.loc[table.index[1:8], ["usable", "p_mp"]] = 0, 5000
    table.loc[table.index[[510, 520]], "p_mp"] *= 0.8
    removed = power_rate(record_of(table)).removed
    drifting = len(table[::100])
    assert {k: n for k, n in removed.items() if n} == {
        "unusable": 7,
        "max_drift": drifting,
        "outlier_sigmas": 2,
    }
    assert power_rate(record_of(table, Filters(max_drift=9))).removed["max_drift"] == 0


def test_lacking_inputs_are_named(table):
    bare = record_of(table[["p_mp", "poa_global"]])
    assert "not corrected for temperature" in power_rate(bare).warnings[0]
    assert power_rate(bare).ci_low < -1.14 < power_rate(bare).ci_high
    for method, lacking in {"near-stc": "temp_module", "pvusa": "temp_air"}.items():
        assert power_rate(bare, method).rate is None
        assert lacking in power_rate(bare, method).warnings[0]
    assert "poa_global" in power_rate(record_of(table[["p_mp"]])).warnings[0]


def test_field_coefficients_are_pvlib_s_in_spite_of_spectrum_and_age(table):
    cold, hot = (Design().truth(1000, t) for t in (25, 50))
    for found in analysis.coefficients(record_of(table)):
        truth = 100 * (hot[found.parameter] / cold[found.parameter] - 1) / 25
        assert found.value == pytest.approx(truth, abs=0.015)
        assert found.value_45 == pytest.approx(truth / (1 + 0.2 * truth), abs=0.02)


@pytest.mark.parametrize(("daily", "warned"), [(1.8, False), (0.3, True)])
def test_a_seasonal_spectrum_is_not_silently_taken_for_temperature(daily, warned):
    times = pd.date_range("2021-01-01 19:00", periods=1000, freq="D")
    season = np.sin(2 * np.pi * np.arange(1000) / 365.25)
    warmth = 20 + 10 * season + np.random.default_rng(0).normal(0, daily, 1000)
    i_sc = 8.5 * (1 + 0.0005 * warmth) * (1 - 0.01 * season)
    rows = pd.DataFrame({"i_sc": i_sc, "temp_module": 25 + warmth, "poa_global": 1000.0}, times)
    alpha = analysis.coefficients(record_of(rows.assign(p_mp=28 * i_sc)))[0]
    assert any("only with the season" in warning for warning in alpha.warnings) == warned
    assert (alpha.value == pytest.approx(0.05, abs=0.005)) != warned


def test_a_site_that_is_never_warm_still_has_coefficients(table):
    _, beta, _ = analysis.coefficients(record_of(table.assign(temp_air=5.0)))
    assert beta.value == pytest.approx(-0.36, abs=0.015)
    assert "against snow" in beta.warnings[-1]


def test_undated_sweeps_give_coefficients_but_no_rate(table):
    record = record_of(table[:"2021"].set_axis(pd.DatetimeIndex([pd.NaT] * len(table[:"2021"]))))
    assert analysis.coefficients(record)[1].value == pytest.approx(-0.36, abs=0.015)
    assert "undated" in power_rate(record).warnings[0]


def test_yoy_gives_series_resistance_its_cost_in_bright_light(table):
    light, warmth = table["poa_global"].to_numpy(), table["temp_module"].to_numpy()
    aged = table.assign(
        **ageing.key_points(ageing.SERIES.diode(Design(), age(table), light, warmth))
    )
    record = record_of(aged.assign(ff=aged["p_mp"] / aged["i_sc"] / aged["v_oc"]))
    truth = ageing.SERIES.rate(Design(), 5, light[light > 800].mean(), warmth[light > 800].mean())
    assert [power_rate(record, x).rate for x in ("weekly", "yoy")] == pytest.approx(
        [truth] * 2, abs=0.03
    )


def test_clipping_does_not_hide_a_loss(table):
    record = logged(table["p_mp"].clip(upper=170), table[WEATHER], "ac")
    assert power_rate(record, "yoy").rate == pytest.approx(-1.14, abs=0.07)
    first = analysis.performance(record, "year").periods[0]
    assert first.clipping == pytest.approx((table["p_mp"][:"2021"] >= 168.3).mean(), abs=0.005)


def test_a_step_is_reported_with_the_rate(table):
    table.loc["2023-05-10":, "p_mp"] *= 1.06
    assert "near 2023-05" in power_rate(record_of(table)).warnings[0]


def test_pr_pi_and_spectral_factor_are_as_defined():
    noon = pd.date_range("2021-06-01 12:00", periods=30, freq="D")
    table = pd.DataFrame(
        {"poa_global": 800.0, "temp_module": 50.0, "p_mp": 70.0, "i_sc": 4.1}, noon
    )
    system = {"p_mp": 100, "i_sc": 5, "alpha": 0.04, "gamma": -0.4}
    (swept,) = analysis.performance(record_of(table, **system)).periods
    assert (swept.pr, swept.pi) == pytest.approx((70 / 80, 70 / 72))
    assert swept.spectral_factor == pytest.approx(4.1 / 4 / 1.01)
    (metered,) = analysis.performance(
        logged(table["p_mp"], table[WEATHER[:2]], "ac", **system)
    ).periods
    assert metered.pi == pytest.approx(70 / (72 * 0.967 * 0.99 * 0.96))


def test_the_models_that_made_the_data_rank_first():
    times = pd.date_range("2021-01-01 00:30", periods=1200, freq="7h", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(times, 39.74, -105.18)
    zenith, rng = sun["apparent_zenith"], np.random.default_rng(0)
    ghi = pvlib.clearsky.haurwitz(zenith)["ghi"] * rng.uniform(0.3, 1, len(times))
    parts = pvlib.irradiance.boland(ghi, zenith, times)
    poa = pvlib.irradiance.get_total_irradiance(
        35, 160, zenith, sun["azimuth"], parts["dni"], ghi, parts["dhi"], model="klucher"
    )["poa_global"]
    air = pd.Series(rng.uniform(0, 30, len(times)), times)
    warmth = pvlib.temperature.ross(poa, air, noct=45)
    power = pvlib.pvsystem.pvwatts_dc(poa, warmth, 3000, -0.004).tz_localize(None)
    weather = pd.DataFrame({"ghi": ghi, "temp_air": air}).tz_localize(None)
    record = logged(power, weather, **GOLDEN | {"tilt": 35, "azimuth": 160})
    best = {x.quantity: x.model for x in reversed(record.candidates)}
    assert best == {"poa_global": "boland + klucher", "temp_module": "ross"}
    unplaced = logged(power, weather, latitude=39.74, longitude=-105.18)
    assert any(f"azimuth of {x}°" in unplaced.warnings[0] for x in range(157, 164))


def test_a_steady_loss_reaches_80_when_arithmetic_says(table):
    outlook = analysis.Outlook(20, 1500, 0.25)
    found = analysis.lifetime(record_of(table, p_mp=200), outlook, ["wiener", "gamma"])
    for each in found:
        assert each.years_to_80.value == pytest.approx(20 / 1.14, rel=0.06)
        assert each.cost.value == pytest.approx(0.25 * 300 * 0.0114 * 20**2 / 2, rel=0.06)
        assert each.cost.low < each.cost.value < each.cost.high
