"""Records with the troubles of a real site, whose true rate is known."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from benchmarks import troubled_records as made
from benchmarks.troubled_records import WEATHER, date_of, record_of
from daq import analysis
from daq.analysis.checks.findings import Event, Finding
from daq.analysis.degradation import rate_of
from daq.analysis.logbook import Entry
from daq.analysis.record import Point

pytestmark = pytest.mark.xdist_group("doubts")


@pytest.fixture
def site():
    return made.site_of(7, years=5, hours=3, place=made.SITES[2])


def power(site, columns=None, method="weekly", **more):
    table = site.sweeps()
    record = record_of(table[columns or list(table)], site.notes, **more)
    return rate_of(record, method, "p_mp")[0]


def is_near(event, years):
    return abs(event.date - date_of(years).date()) <= timedelta(days=10)


def test_a_sound_record_raises_no_doubt_and_is_left_as_it_is(site):
    made.clock_shift(site)
    found = power(site, method="yoy")
    assert (found.doubts, found.events, found.warnings) == ((), (), ())
    assert found.rate == found.unadjusted_rate == pytest.approx(site.truth(), abs=0.1)
    assert 1000 < found.pairs <= 4 * 366
    total = np.linalg.norm(list(found.budget.values()))
    assert (found.total_low, found.total_high) == pytest.approx(found.rate + total * np.r_[-1, 1])
    assert found.ci_high < found.total_high < found.rate + 0.4


@pytest.mark.parametrize(
    ("trouble", "doubt", "columns"),
    [
        (lambda x: made.sensor_drift(x, -0.006), "irradiance_sensor", None),
        (made.dirty_sensor, "irradiance_sensor", None),
        (made.thermometer_peeling, "temperature_sensor", ["p_mp", *WEATHER]),
        (made.thermometer_loose, "temperature_sensor", ["p_mp", "v_oc", "i_sc", *WEATHER[:2]]),
        (made.tree, "shade", ["p_mp", *WEATHER]),
    ],
)
def test_a_trouble_is_named_and_taken_out(site, trouble, doubt, columns):
    trouble(site)
    found = power(site, columns, method="yoy" if trouble is made.tree else "weekly")
    assert found.doubts == (doubt,)
    assert found.rate == pytest.approx(site.truth(), abs=0.12)
    assert found.unadjusted_rate != found.rate


def test_a_small_step_is_found_in_power_alone_and_the_rate_given_both_ways(site):
    when = made.step(site, 0.017)
    found = power(site, ["p_mp", *WEATHER])
    (event,) = found.events
    assert (found.doubts, event.kind, event.noted) == (("step",), "step", False)
    assert is_near(event, when)
    assert event.size == pytest.approx(1.7, abs=0.4)
    assert found.ci_low < site.truth() < found.ci_high < found.unadjusted_rate
    assert found.plain_rate > site.truth() + 0.3


def test_a_failure_that_the_flags_would_hide_leads_the_warnings(site):
    when = made.failure(site, 0.45)
    table = site.sweeps()
    record = record_of(table)
    found = rate_of(record, "weekly", "p_mp")[0]
    (event,) = found.events
    assert found.doubts == ("failure",)
    assert is_near(event, when)
    assert event.size == pytest.approx(-45, abs=1.5)
    assert found.rate == pytest.approx(site.truth(), abs=0.1)
    assert found.n + sum(found.removed.values()) == len(table)
    assert "has failed" in found.warnings[0]
    (life,) = analysis.lifetime(record, models=["wiener"])
    assert life.years_to_80.value == pytest.approx(when, abs=0.03)
    first, *_, last = analysis.performance(record).periods
    assert last.pr < 0.6 * first.pr


@pytest.mark.parametrize("left", [0.002, 0.5])
def test_a_failure_is_told_of_a_record_too_short_for_a_rate(site, left):
    site.present, site.current = site.years < 0.8, np.where(site.years > 0.6, left, 1)
    found = power(site)
    assert (found.rate, found.doubts) == (None, ("failure",))
    assert is_near(found.events[0], 0.6)


def test_an_outage_that_ends_is_left_out_and_is_no_failure(site):
    first, end = made.outage(site, noted=False)
    found = power(site, ["p_mp", *WEATHER])
    (event,) = found.events
    assert (found.doubts, event.kind) == (("step",), "outage")
    assert is_near(event, first)
    assert abs(event.until - date_of(end).date()).days <= 5
    assert found.rate == pytest.approx(site.truth(), abs=0.1)


def test_weeks_of_no_output_are_an_event_and_a_repair_elsewhere_costs_nothing(site):
    site.current = np.where((site.years > 2) & (site.years < 2.2), 0.002, 1)
    site.notes.append(Entry(date_of(3.5), "repair", of_site=True))
    found = power(site, ["p_mp", *WEATHER])
    assert [(x.kind, x.size) for x in found.events] == [("outage", -100)]
    assert (found.doubts, found.rate) == ((), found.unadjusted_rate)


def test_dirt_is_told_from_ageing_and_its_cost_is_given(site):
    made.soiling(site, worsening=1.2)
    found = power(site, ["p_mp", *WEATHER])
    lost = 100 * np.average(1 - site.current, weights=site.sky["poa_global"])
    assert found.doubts == ("soiling",)
    assert found.soiling_loss == pytest.approx(lost, abs=0.7)
    assert found.unadjusted_rate < found.ci_low < site.truth() < found.ci_high < 0
    assert sum(x.noted for x in found.events) >= len(site.notes) - 1


def test_an_early_loss_is_given_apart_from_the_lasting_rate(site):
    made.early_loss(site, 0.03)
    found = power(site, ["p_mp", *WEATHER])
    assert found.doubts == ("nonlinear",)
    assert found.early_loss == pytest.approx(3, abs=0.8)
    assert found.rate == pytest.approx(site.truth(), abs=0.1)


def test_weather_logged_in_summer_time_is_paired_anew():
    site = made.site_of(7, years=3, hours=1)
    site.weather_late = 1.0 * ((site.years > 1.5) & site.sky.index.month.isin(range(4, 11)))
    found = power(site, ["p_mp", *WEATHER])
    assert found.doubts == ("clock",)
    assert "60 minutes later" in found.warnings[0]
    assert found.rate == pytest.approx(site.truth(), abs=0.15)


@pytest.mark.parametrize(("own", "spare"), [(-0.006, 0), (0, -0.006)])
def test_of_two_sensors_that_part_the_steady_one_serves(site, own, spare):
    site.sensor = 1 + own * site.years
    lights = {"spare": site.sky["poa_global"] * (1.02 + spare * site.years)}
    found = power(site, ["p_mp", *WEATHER], lights=lights)
    assert found.rate == pytest.approx(site.truth(), abs=0.07)
    assert any("spare is used in its place" in x for x in found.warnings) == bool(own)


def test_a_failing_anemometer_does_not_condemn_the_thermometer(site):
    table = site.sweeps()
    table.loc[date_of(3) :, "wind_speed"] = 0.3
    found = rate_of(record_of(table), "weekly", "p_mp")[0]
    assert "temperature_sensor" not in found.doubts
    assert any("wind_speed" in x for x in found.warnings)


def test_an_implausible_gamma_gives_way_to_a_typical_one(site):
    # A thermometer that exaggerates twofold makes power seem half as sensitive.
    table = site.sweeps()[["p_mp", *WEATHER]]
    table["temp_module"] = 2 * table["temp_module"] - 25
    found = rate_of(record_of(table), "weekly", "p_mp")[0]
    assert found.coefficients == {"gamma": -0.4}
    assert "implausible" in found.warnings[0]


def test_methods_that_disagree_are_a_doubt(site):
    table = site.sweeps()[["p_mp", "poa_global", "temp_module"]]
    # Skies that dim by 1.5 % a year mislead the method that has no weather, and no other.
    table[["p_mp", "poa_global"]] *= (1 - 0.015 * site.years)[:, None]
    record = replace(record_of(table), chosen=("poa_global",))
    assert "methods_disagree" in rate_of(record, "energy", "p_mp")[0].doubts
    assert "methods_disagree" not in rate_of(record, "weekly", "p_mp")[0].doubts


@pytest.mark.parametrize(("other", "kind"), [(0.98, "sensor_step"), (1.0, "step")])
def test_a_step_is_the_sensor_s_only_if_every_module_shares_it(other, kind):
    day = date_of(2).date()
    weeks = [day + timedelta(days=x) for x in range(-66, 70, 7)]

    def rate(module, after, *events):
        measured = tuple(Point(x, after if x > day else 1.0) for x in weeks)
        told = tuple(Finding("step", "power steps", x.date) for x in events)
        return analysis.Rate(
            "s", module, "yoy", "p_mp", events=events, findings=told, measured=measured
        )

    step = Event(day, "step", -2.0, noted=False)
    found = analysis.with_shared_steps([rate("a", 0.98, step), rate("b", other)])
    assert [x.kind for x in found[0].events] == [kind]
    assert [x.doubts == ("irradiance_sensor",) for x in found] == [kind == "sensor_step"] * 2
