"""What is marked once the clock is set right, held against the simulator's true time."""

import os
import random
from itertools import pairwise

import pytest

from tests.living import MARKS, LivingSite
from tests.sites import NOON, rows, seconds, settings
from tests.storage.upload.fleet import Site, collect, record

MINUTE, HOUR, DAY = 60, 3600, 86_400
SITE = settings(modules={"m1": {"points": 20, "between_sweeps": "mpp"}})


@pytest.fixture
def site(tmp_path):
    with LivingSite(tmp_path, SITE) as site:
        yield site


def wrongly_usable_and_wrongly_marked(site):
    found = rows(site.store, f"SELECT id, time, {MARKS['sweeps']} AS marked FROM sweeps")
    assert len(found) == len(site.truth)
    pairs = [(abs(seconds(x["time"]) - site.truth[x["id"]]) > 300, x["marked"]) for x in found]
    return pairs.count((True, 0)), pairs.count((False, 1))


def assert_all_is_set_right(site):
    """Every mark is true, and the slots cover the true time once, to its end."""
    site.stop()
    assert wrongly_usable_and_wrongly_marked(site) == (0, 0)
    marked = f"SELECT clock FROM sweep WHERE uid IN (SELECT id FROM sweeps WHERE {MARKS['sweeps']})"
    for view, table in (("weather", "reading"), ("power", "operating_point")):
        shown = rows(site.store, f"SELECT time FROM {view} WHERE {MARKS[view]} ORDER BY time")
        due = rows(site.store, f"SELECT time FROM {table} WHERE clock IN ({marked}) ORDER BY time")
        assert shown == due
    slots = rows(site.store, "SELECT * FROM slots ORDER BY time")
    spans = [(seconds(x["time"]), seconds(x["time"]) + x["count"] * x["period"]) for x in slots]
    assert [a[1] - b[0] for a, b in pairwise(spans)] == [0] * (len(spans) - 1), slots
    assert NOON < spans[0][0] <= min(site.truth.values())
    assert spans[-1][1] == pytest.approx(site.true_time(), abs=900)


def causes(site):
    sql = "SELECT cause, sum(count) AS n FROM slots WHERE outcome = 'missed' GROUP BY cause"
    return {row["cause"]: row["n"] for row in rows(site.store, sql)}


@pytest.mark.parametrize(
    ("error", "set_while"),
    [(30 * DAY, "stopped"), (HOUR, "running"), (-3 * DAY, "stopped"), (-56 * 365 * DAY, "running")],
)
def test_a_boot_with_a_wrong_clock_is_marked_when_a_time_server_answers(site, error, set_while):
    site.set_clock(by_time_server=True)
    site.start()
    site.run(2)
    site.power_cut(4 * DAY)
    site.set_clock(error)
    site.start()
    site.run(3)
    if set_while == "stopped":
        site.stop()
    site.set_clock(by_time_server=True)
    if set_while == "stopped":
        site.start()
    site.run(2)
    assert_all_is_set_right(site)
    off = "ivdaq was not running, and started with a wrong clock"
    assert causes(site) == {off: 4 * 96, "the clock was wrong": 3}
    assert len(rows(site.store, "SELECT 1 FROM event WHERE state = 'stepped'")) == 1


def test_the_times_that_a_fast_clock_took_are_good_again_when_they_come(site):
    site.start()
    site.run()
    site.set_clock(HOUR)
    site.run(2)
    site.set_clock(by_time_server=True)
    site.run(6)
    site.power_cut(MINUTE)
    site.start()
    site.run()
    assert_all_is_set_right(site)
    assert causes(site) == {"the clock was wrong": 2}


@pytest.mark.parametrize("vouched_by", ["time server", "operator"])
def test_a_right_clock_that_was_doubted_is_cleared(site, vouched_by):
    site.set_clock(30 * DAY)
    site.start()
    site.run(2)
    site.set_clock()
    site.run(2)
    site.stop()
    assert wrongly_usable_and_wrongly_marked(site) == (2, 2), "nothing says yet which is right"
    site.set_clock(by_time_server=vouched_by == "time server")
    site.start(trust_clock=vouched_by == "operator")
    site.run()
    assert_all_is_set_right(site)


def test_a_clock_that_went_back_into_an_outage_takes_nothing_from_it(site, tmp_path):
    uploader = Site(tmp_path)
    site.start()
    site.run()
    site.stop(5 * DAY)
    site.start()
    for error in (0, -3 * DAY, 0):
        site.set_clock(error, by_time_server=not error)
        site.run(2)
        site.recorder.flush(60)
        uploader.upload()
    collect(uploader.drop, tmp_path / "all.db")
    assert record(tmp_path / "all.db")["slots"] == record(site.store)["slots"]


def test_a_time_server_overrules_the_operator(site):
    site.set_clock(-3 * DAY)
    site.start(trust_clock=True)
    site.run(2)
    site.set_clock(by_time_server=True)
    site.run(2)
    assert_all_is_set_right(site)


def test_records_dated_in_the_future_are_marked_after_a_reboot_too(site):
    site.set_clock(30 * DAY)
    site.start()
    site.run(2)
    site.power_cut(HOUR)
    site.set_clock(by_time_server=True)
    site.start()
    site.run(2)
    site.stop()
    assert wrongly_usable_and_wrongly_marked(site) == (0, 0)
    assert causes(site) == {}


def test_a_step_away_from_a_time_server_is_doubted_at_once(site):
    site.set_clock(by_time_server=True)
    site.start()
    site.run()
    site.set_clock(30 * DAY)
    site.run(2)
    assert "no time server confirms it" in site.guard.doubt()
    site.stop()
    assert wrongly_usable_and_wrongly_marked(site) == (0, 0)
    assert causes(site) == {}


def test_drift_and_a_paused_machine_spoil_nothing(site):
    site.start()
    site.run()
    site.stop(200 * DAY)
    site.start()
    site.run()
    # 200 days at 50 ppm; then a day for which not even the time since boot ran.
    for step in (-864, DAY):
        site.clock.step(step, by_time_server=True)
        site.run(2)
    site.stop()
    assert rows(site.store, f"SELECT 1 FROM sweeps WHERE {MARKS['sweeps']}") == []


def test_a_time_server_that_was_wrong_is_overturned_by_the_next(site):
    site.set_clock(by_time_server=True)
    site.start()
    for error in (0, -20 * DAY, 0, 20 * DAY, 0):
        site.set_clock(error, by_time_server=True)
        site.run(2)
    assert_all_is_set_right(site)


@pytest.mark.parametrize("seed", range(int(os.environ.get("IVDAQ_SEEDS", "3"))))
def test_any_life_ends_set_right_here_and_in_a_store_collected_in_any_order(site, tmp_path, seed):
    chance, uploader = random.Random(seed), Site(tmp_path)
    site.start()
    for _ in range(8):
        error = chance.choice([0, 0, 2 * HOUR, -2 * HOUR, 30 * DAY, -3 * DAY, 3650 * DAY])
        event = chance.choice(["step", "step", "restart", "power cut", "reload"])
        if event == "power cut":
            # Nothing can measure a clock's error across a reboot.
            site.set_clock(by_time_server=True)
            site.power_cut(chance.choice([MINUTE, 5 * DAY]))
        elif event == "restart":
            site.stop(chance.choice([10, 3 * HOUR]))
        if event == "reload":
            site.reload()
        else:
            site.set_clock(error, by_time_server=not error and chance.random() < 0.5)
        if not site.site:
            uploader.upload()
            site.start()
        site.run(chance.randint(2, 3))
    site.set_clock(by_time_server=True)
    site.run(2)
    assert_all_is_set_right(site)
    uploader.upload()
    batches = uploader.batches()
    for number, order in enumerate((batches, batches[::-1], chance.sample(batches, len(batches)))):
        collect(uploader.drop, store := tmp_path / f"all-{number}.db", order)
        assert record(store) == record(site.store)
