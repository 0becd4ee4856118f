from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.stability import AREA, FATES, record, truth
from daq.analysis import System, prepare
from daq.analysis.logbook import LogBook
from daq.analysis.stability import stability
from processing.trends.filters import Filters
from simulators.modules import Design
from storage.queries.history import History

pytestmark = pytest.mark.filterwarnings("error")


def last_of(record):
    return stability(record)[-1]


@pytest.mark.parametrize("fate", ["burn-in", "rise, then loss", "resistance"])
def test_t80_is_that_of_the_power_at_stc(fate):
    found, true = last_of(record(FATES[fate], 1)), truth(FATES[fate], 0.8)
    assert found.t80.value == pytest.approx(true, rel=0.05)
    assert found.t80.low < true < found.t80.high
    assert (found.burn_in.value is not None) == (fate == "burn-in")
    if fate == "burn-in":
        assert found.burn_in.value == pytest.approx(8, abs=1)
        assert found.ts80.value == pytest.approx(0.2 * 0.92 * 450, rel=0.05)


def test_summer_heat_is_no_loss():
    found = last_of(record(FATES["stable"]._replace(days=200), 0))
    assert found.t95.value is found.t80.value is None
    assert min(day.relative for day in found.daily) < 0.92
    assert found.efficiency_initial.value == pytest.approx(
        Design().truth()["p_mp"] / 1000 / AREA, rel=0.01
    )


def test_what_the_day_takes_the_night_gives_back():
    found = last_of(record(FATES["tired by day"], 1))
    assert found.recovery_by_night.value == pytest.approx(found.hours_of_light / 2, abs=0.5)
    assert 0.2 < found.loss_by_day.value - found.recovery_by_night.value < 0.4


def steady(levels, book=None, system=None, **columns):
    """Six samples a day, of a square metre whose efficiency is each day's level."""
    times = pd.date_range("2026-03-01", periods=24 * len(levels), freq="h")
    times = times[(times.hour >= 9) & (times.hour < 15)]
    table = pd.DataFrame({"poa_global": 800.0, "p_mp": 800 * np.repeat(levels, 6)}, times)
    history = History("site", "m", table.assign(usable=1.0, **columns))
    return prepare(history, replace(system or System(), timezone="UTC", area=1.0), Filters(), book)


def test_pacts_t80_needs_three_days_under_the_peak():
    levels = [0.15, 0.18, 0.2, 0.2, 0.2, 0.2, 0.15, 0.15, 0.17, 0.17, 0.159, 0.15, 0.15, 0.15]
    found = last_of(steady(levels))
    assert found.t80_pact == 10
    assert [day.efficiency for day in found.daily] == pytest.approx(levels)


def test_a_device_that_dies_has_reached_t80():
    found = last_of(steady([0.2] * 20 + [0.0] * 20))
    assert found.t80.low < 19.5 < found.t80.high < 21.5
    assert any("nothing since 2026-03-20" in each for each in found.warnings)


def test_time_counts_from_the_last_swap():
    book = LogBook(specimens=((None, "old"), (pd.Timestamp("2026-03-11"), "new")))
    found = last_of(steady([0.1] * 10 + list(0.2 * (1 - np.arange(30) / 100)), book))
    assert found.t80.value == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("days", [1, 3, 4])
def test_the_first_days_give_an_efficiency(days):
    found = last_of(steady([0.2] * days))
    assert found.efficiency == pytest.approx(0.2)
    assert found.t95.value is None


@pytest.mark.parametrize(
    ("true", "given", "warning"),
    [(0.9, 0.9, None), (0.7, None, "taken as 0.7"), (0.0, None, "poa_rear is not used")],
)
def test_rear_light_is_part_of_every_analysis(true, given, warning):
    rear = np.repeat(np.linspace(300, 50, 30), 6) * np.tile([1, 0.5, 1.2], 60)
    power = 0.2 * (800 + true * rear)
    found = last_of(steady([0.2] * 30, None, System(bifaciality=given), poa_rear=rear, p_mp=power))
    assert [day.efficiency for day in found.daily] == pytest.approx([0.2] * 30)
    assert [warning in each for each in found.warnings if "bifac" in each] == [True] * bool(warning)
