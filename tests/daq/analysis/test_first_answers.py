"""Rating, heat loss, losses and comparison, on modules whose truth is pvlib's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from benchmarks import field_real
from benchmarks import field_records as made
from benchmarks.trend_records import record_of
from daq.analysis.field.comparison import compare
from daq.analysis.field.losses import losses
from daq.analysis.field.parameters import pvlib_parameters
from daq.analysis.field.rating import rating
from daq.analysis.field.thermal import thermal
from daq.analysis.logbook import Entry, LogBook
from processing.trends.field import heat_loss
from processing.trends.field.loss_factors import SIX
from simulators.ageing import Ageing
from simulators.modules import Design

STC = made.truth()
ZONE = {"timezone": "Etc/GMT+7"}
# One cell of 3.4 mA and 1.2 V, with the fill factor of a thin film.
CELL = Design(1.5e-6, 0.05, 3.4e-3, 1.3e-13, 8000.0, 25.0)


def holds(estimate, true, within):
    return estimate.low <= true <= estimate.high and estimate.high - estimate.value < within


@pytest.fixture(scope="module")
def week():
    return made.sweeps(7, seed=2, start="2021-04-05")


def test_a_day_gives_a_rating_and_marks_what_it_never_saw(week):
    (found,) = rating(record_of(week[:"2021-04-06 06:00"], p_mp=250.0, **ZONE))
    assert (found.days, found.period) == (1, "hour")
    assert holds(found.figures["p_mp"], STC["p_mp"], 0.08 * STC["p_mp"])
    assert found.figures["p_mp_percent"].value == pytest.approx(STC["p_mp"] / 2.5, rel=0.03)
    cells = {(x["irradiance"], x["temperature"]): x for x in found.row()["matrix"]}
    assert len(cells) == 22
    assert cells[1000, 75]["extrapolated"]
    assert 0 < sum(x["sweeps"] for x in cells.values()) <= found.n
    for point, cell in cells.items():
        assert cell["p_mp_low"] < made.truth(*map(float, point))["p_mp"] < cell["p_mp_high"]


def test_more_sweeps_of_the_same_days_do_not_narrow_the_interval(week):
    copies = pd.concat(week.shift(k, "s") for k in range(10)).sort_index()
    once, often = (rating(record_of(x, **ZONE))[0].figures["p_mp"] for x in (week, copies))
    assert often.high - often.low > 0.9 * (once.high - once.low)


def test_with_no_sensor_the_module_s_own_current_serves(week):
    blind = week.drop(columns="poa_global")
    (found,) = rating(record_of(blind, i_sc=STC["i_sc"], **ZONE))
    assert found.irradiance == "isc"
    assert holds(found.figures["p_mp"], STC["p_mp"], 0.01 * STC["p_mp"])
    (refused,) = rating(record_of(blind, **ZONE))
    assert refused.is_empty
    assert "--i-sc" in refused.warnings[-1]


def test_shade_and_a_day_of_snow_do_not_move_the_rating(week):
    spoilt = week.copy()
    spoilt.loc[spoilt.index.hour == 16, "p_mp"] *= 0.8
    spoilt.loc["2021-04-08 07:00":"2021-04-09 07:00", "p_mp"] *= 0.6
    (found,) = rating(record_of(spoilt, i_sc=STC["i_sc"], **ZONE), "isc")
    assert found.figures["p_mp"].value == pytest.approx(STC["p_mp"], rel=0.004)


@pytest.mark.parametrize("design", [Design(), CELL], ids=["module", "cell"])
def test_pvlib_takes_the_parameters_as_they_are(design):
    record = record_of(made.sweeps(7, 2, design=design), i_sc=made.truth(design=design)["i_sc"])
    sets, _ = pvlib_parameters(rating(record, "isc")[0])
    true = made.truth(800.0, 45.0, design)["p_mp"]
    assert 0.8 * pvlib.pvarray.pvefficiency_adr(800, 45, **sets["adr"]) == pytest.approx(true, 0.01)
    for name in ("pvsyst", "desoto"):
        diode = getattr(pvlib.pvsystem, f"calcparams_{name}")(800, 45, **sets[name])
        assert pvlib.pvsystem.singlediode(*diode)["p_mp"] == pytest.approx(true, rel=0.015)


def test_the_yield_is_that_of_a_whole_year_though_days_are_missing(week):
    year = made.sweeps(365, minutes=60, start="2021-01-01")
    (found,) = rating(record_of(year[(year.index - pd.Timedelta("7h")).day % 3 > 0], **ZONE))
    assert found.figures["energy"].value == pytest.approx(year["p_mp"].sum() / 1000, rel=0.03)
    (short,) = rating(record_of(week, **ZONE))
    assert short.figures["energy"].value is None
    assert "--weather" in short.warnings[-1]


def test_heat_loss_and_lag_are_found():
    fit = heat_loss.fit_heat_loss(made.heated(5, seed=1, lag=8.0))
    assert holds(fit.nmot, 20 + 800 / (made.U0 + made.U1), 7)
    assert fit.lag.value == pytest.approx(8, abs=2)
    assert fit.rmse < fit.unsmoothed.rmse


def test_heat_loss_is_not_found_from_a_model_or_split_without_wind(week):
    (modelled,) = thermal(record_of(week.drop(columns="temp_module")))
    assert modelled.is_empty
    (calm,) = thermal(record_of(week.drop(columns="wind_speed")))
    assert calm.figures["nmot"].value is None
    usual = made.U0 + made.U1 * week["wind_speed"].mean()
    assert calm.figures["u_mean"].value == pytest.approx(usual, rel=0.15)


def test_the_published_loss_factors_come_from_one_sweep():
    sweep = pd.DataFrame([field_real.PUBLISHED], pd.DatetimeIndex(["2016-03-23 16:00"]))
    (found,) = losses(record_of(sweep, **field_real.TRINA))
    factors = [found.figures[f"factor_{name}"].value for name in SIX]
    assert factors == pytest.approx(field_real.ITS_FACTORS, abs=1e-5)
    assert found.figures["resistance_series"].value is None


def test_a_rising_series_resistance_is_seen_and_a_falling_voltage_is_not_taken_for_it():
    def change(**fate):
        sweeps = made.sweeps(84, 3, 60, "2021-04-05", fate=Ageing("", **fate))
        (found,) = losses(record_of(sweeps, i_sc=STC["i_sc"], **ZONE), "week")
        first, *_, last = (x.figures for x in found.periods)
        return {name: last[name].value - first[name].value for name in first}

    resisting = change(series=lambda age: 1 + 2 * age)
    assert resisting["resistance_series"] == pytest.approx(0.29 * 2 * 77 / 365, abs=0.025)
    assert resisting["factor_r_oc"] < -0.02
    assert abs(resisting["factor_r_sc"]) < 0.001
    recombining = change(saturation=lambda age: 1 + 4 * age)
    assert recombining["factor_v_oc"] < -0.01
    assert abs(recombining["resistance_series"]) < 0.025


def test_voc_is_a_thermometer(week):
    beta = 10 * (made.truth(1000.0, 35.0)["v_oc"] / STC["v_oc"] - 1)
    sheet = {"i_sc": STC["i_sc"], "v_oc": STC["v_oc"], "beta": beta}
    (found,) = losses(record_of(week.assign(temp_module=week["temp_module"] - 4), **sheet))
    assert found.figures["temp_offset"].value == pytest.approx(4, abs=0.7)


def pair(days, fate):
    sky = made.climate(days, 4, 60, "2021-02-01")
    both = made.swept(sky, 1, fate=fate, dirt=2e-4), made.swept(sky, 2, dirt=2e-4)
    return [x[["p_mp", "i_sc", "temp_module"]] for x in both]


def test_a_control_resolves_ageing_in_months_though_a_coefficient_is_wrong():
    own, control = pair(150, Ageing("", light=lambda age: 1 - 0.01 * age))
    # Swept in turn on one load, and corrected with another gamma than its twin.
    records = record_of(own.shift(8, "s"), gamma=-0.47), record_of(control, gamma=-0.42)
    power, current = compare(*records)
    # From February to June, 0.05 %/K would make about 3 % a year.
    assert holds(power.figures["rate"], -1, 1.5)
    assert holds(current.figures["rate"], -1, 0.6)
    assert current.resolved


def test_soiling_starts_anew_at_a_noted_cleaning():
    dirt = Ageing("", light=lambda age: 1 - 0.002 * (365.25 * age % 20))
    own, control = (record_of(x, **ZONE) for x in pair(35, dirt))
    assert "jumps by +" in compare(own, control)[1].warnings[-1]
    cleaned = replace(own, book=LogBook((Entry(pd.Timestamp("2021-02-21"), "cleaning"),)))
    figures = compare(cleaned, control)[1].figures
    assert figures["slope"].value == pytest.approx(-1.4, abs=0.05)
    assert figures["soiling_ratio"].value == pytest.approx(100 - 0.2 * 14, abs=0.2)


def test_ground_that_darkens_behind_a_bifacial_module_is_not_its_ageing(week):
    share = np.linspace(0.3, 0.1, len(week))
    own = week.assign(poa_rear=share * week["poa_global"])
    own[["p_mp", "i_sc", "i_mp"]] = own[["p_mp", "i_sc", "i_mp"]].mul(1 + 0.7 * share, axis=0)
    for found in compare(record_of(own, bifaciality=0.7, **ZONE), record_of(week, **ZONE))[:2]:
        assert found.figures["ratio"].value == pytest.approx(100, abs=0.1)
        assert found.figures["slope"].value == pytest.approx(0, abs=0.1)


def test_a_module_that_died_is_not_passed_as_sound(week):
    died = week.copy()
    died.loc["2021-04-08 07:00":, ["p_mp", "i_sc", "i_mp"]] = 0.0
    dead, sound = record_of(died, **ZONE), record_of(week, **ZONE)
    for one, other, failed in ((dead, sound, True), (sound, sound, False)):
        for found in (*rating(one), *losses(one), compare(one, other)[0], compare(other, one)[0]):
            assert any("has it failed?" in each for each in found.warnings) == failed


def test_sweeps_that_are_not_simultaneous_are_not_compared(week):
    power, *_ = compare(record_of(week.shift(10, "min")), record_of(week))
    assert power.is_empty
    assert "no sweep is within 150 s" in power.warnings[0]


@pytest.mark.parametrize("rows", [0, 1, 4, 6])
@pytest.mark.parametrize("dated", [True, False])
def test_a_handful_of_sweeps_gives_a_figure_or_a_reason(week, rows, dated):
    few = week.iloc[8 : 8 + rows]
    record = record_of(few if dated else few.set_axis(pd.DatetimeIndex([pd.NaT] * rows)))
    for found in (*rating(record), *thermal(record), *losses(record), *compare(record, record)):
        assert found.warnings or not found.is_empty
        assert all(np.isfinite(y) for x in found.figures.values() for y in x if y is not None)


def test_golden_s_module_rates_as_its_flash_test(data):
    file = data / "nrel-mpert" / "Golden_mSi0251.csv"
    names = {1: "poa_global", 3: "temp_module", 5: "i_sc", 7: "p_mp", 9: "i_mp", 11: "v_mp"}
    table = pd.read_csv(
        file, skiprows=3, header=None, index_col=0, parse_dates=True, na_values=-9999
    )
    record = record_of(table.rename(columns=names | {13: "v_oc"}), i_sc=2.74, alpha=0.04941)
    assert field_real.against_flash(rating(record, "isc")[0]) < 0.5
    assert losses(record)[0].figures["resistance_series"].value == pytest.approx(0.43, abs=0.05)


def test_atacama_s_module_soils_as_published(data):
    control, soiled = (
        record_of(x.set_axis(pd.to_datetime(x.index).tz_convert(None)), alpha=0.04, gamma=-0.36)
        for x in field_real.atacama_sweeps().values()
    )
    assert compare(soiled, control)[1].figures["slope"].value == pytest.approx(-0.122, abs=0.01)
