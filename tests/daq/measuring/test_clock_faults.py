"""Wrong clocks, daylight saving and the polar seasons."""

import time
from collections import Counter
from datetime import datetime
from itertools import pairwise

import pandas as pd
import pvlib
import pytest

from daq.measuring.clock import SimulatedClock
from daq.measuring.clock_guard import ClockGuard
from daq.measuring.records import Measurement
from daq.simulation import flat_out
from processing.sweep.sun import sun_elevation
from simulators.weather import sun_and_cloud
from storage.store.records import Slot
from tests.living import MARKS
from tests.shifted import ShiftedSite
from tests.sites import (
    NOON,
    assert_every_slot_is_accounted_for,
    flat_site,
    hardware,
    rows,
    seconds,
    stop,
)

HOUR, DAY, YEAR = 3600, 86_400, 365.25 * 86_400


def test_steps_of_the_clock_cause_no_burst_pause_or_overwrite(tmp_path):
    site = ShiftedSite(tmp_path)
    with hardware(site.config), site.run(0) as daemon:
        steps = [0, 10 * YEAR, 0, -HOUR, 0, DAY]
        assert [site.untrusted_after(shift) for shift in steps] == [0, 1, 0, 1, 0, 0]
        stop(daemon)
    missed = "SELECT sum(count) AS n FROM slots WHERE outcome = 'missed'"
    assert rows(site.store, missed)[0]["n"] == pytest.approx(DAY, abs=100), "not ten years"
    assert len(site.sweeps()) == daemon.log.read_text().count("stored sweep")
    for view, value in (("weather", "value"), ("power", "power")):
        ahead = rows(site.store, f"SELECT * FROM {view} WHERE time > datetime('now', '+1 year')")
        assert {(row[value], row["fault"]) for row in ahead} == {(None, "clock untrusted")}


def test_a_boot_in_1970_or_behind_the_store_is_flagged_until_the_clock_is_set(tmp_path):
    site = ShiftedSite(tmp_path)
    with hardware(site.config):
        with site.run(in_1970 := 100 - time.time()) as daemon:
            assert [site.untrusted_after(shift) for shift in (in_1970, 0)] == [1, 0]
            stop(daemon)
        with site.run(-3 * DAY) as daemon:
            assert site.untrusted_after(-3 * DAY)
            stop(daemon)
        with site.run(-3 * DAY, "--trust-clock") as daemon:
            assert not site.untrusted_after(-3 * DAY)
            stop(daemon)
    assert rows(site.store, "SELECT sum(count) AS n FROM slots")[0]["n"] < 1000


@pytest.mark.parametrize("error", [30 * DAY, -3 * DAY])
def test_a_time_server_wins_over_the_clock_that_the_daemon_started_with(tmp_path, error):
    site = ShiftedSite(tmp_path)
    with hardware(site.config), site.run(error) as daemon:
        assert not site.untrusted_after(error)
        assert not site.untrusted_after(0, synchronised=True)
        stop(daemon)
    for view, is_marked in MARKS.items():
        found = rows(site.store, f"SELECT time, {is_marked} AS marked FROM {view}")
        wrong = {(abs(seconds(x["time"]) - time.time()) > HOUR, x["marked"]) for x in found}
        assert wrong == {(True, 1), (False, 0)}, view
    assert rows(site.store, "SELECT sum(count) AS n FROM slots")[0]["n"] < 100
    assert_every_slot_is_accounted_for(site.config)
    (step,) = rows(site.store, "SELECT detail FROM event WHERE state = 'stepped'")
    assert f"{-error:+.1f} s" in step["detail"]
    assert ("30.0 days back" if error > 0 else "3.0 days forward") in step["detail"]


@pytest.mark.parametrize(("back", "believed"), [(HOUR, False), (60, True)])
def test_a_clock_set_far_back_by_hand_stays_in_doubt_when_it_has_caught_up(back, believed):
    clock = SimulatedClock(NOON)
    guard = ClockGuard(clock)
    assert guard.doubt() is None
    clock.step(-back)
    assert "has already passed" in guard.doubt()
    clock.sleep(back)
    assert (guard.doubt() is None) == believed
    clock.step(back)
    assert guard.doubt() is None


def test_a_clock_that_starts_behind_the_store_is_believed_once_it_has_caught_up():
    clock = SimulatedClock(NOON)
    guard = ClockGuard(clock, NOON + HOUR)
    assert guard.doubt()
    clock.sleep(HOUR)
    assert guard.doubt() is None


@pytest.mark.parametrize(("recent", "doubted"), [(True, True), (False, False)])
def test_a_store_years_old_casts_doubt_only_if_a_daemon_wrote_it(recent, doubted):
    guard = ClockGuard(SimulatedClock(NOON), NOON - 7 * YEAR, recent=recent)
    assert bool(guard.doubt()) == doubted


@pytest.mark.parametrize(
    ("midnight", "latitude", "hours", "lit"),
    [
        ("2026-03-29T00:00+01:00", 52.5, 23, range(10, 14)),
        ("2026-10-25T00:00+02:00", 52.5, 25, range(8, 12)),
        ("2026-06-21T00:00+02:00", 78.2, 24, [24]),
        ("2026-12-21T00:00+01:00", 78.2, 24, [0]),
    ],
    ids=["spring forward", "fall back", "polar day", "polar night"],
)
def test_every_hour_of_an_odd_day_has_one_slot(midnight, latitude, hours, lit):
    start = datetime.fromisoformat(midnight).timestamp()
    changes = {
        "site": {"timezone": "Europe/Berlin", "latitude": latitude, "longitude": 15.0},
        "schedule": {"sweep_every": "1 h", "weather_every": "1 h", "track_every": "1 h"},
        "modules": {"m1": {"points": 12}},
    }
    with flat_site(
        sun_and_cloud(latitude, 15, 10, 180, start, 1.1), start=start, **changes
    ) as bench:
        flat_out.run(bench.site, flat_out.scheduled(bench.site, start, start + hours * HOUR))
    slots = [getattr(r, "slot", r) for r in bench.records if isinstance(r, Measurement | Slot)]
    assert [b.time - a.time for a, b in pairwise(slots)] == [HOUR] * (hours - 1)
    outcomes = Counter(slot.outcome for slot in slots)
    assert outcomes["swept"] in lit
    assert outcomes["dark"] == hours - outcomes["swept"]


@pytest.mark.parametrize(("latitude", "longitude"), [(39.7, -105.2), (-23.9, 133.9), (89, 0)])
def test_the_suns_height_agrees_with_pvlib(latitude, longitude):
    times = pd.date_range("2026-01-01", "2046-01-01", periods=211, tz="UTC")
    expected = pvlib.solarposition.get_solarposition(times, latitude, longitude)["elevation"]
    found = [sun_elevation(moment.timestamp(), latitude, longitude) for moment in times]
    assert found == pytest.approx(expected.to_numpy(), abs=0.1)
