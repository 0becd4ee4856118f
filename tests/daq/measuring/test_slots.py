from datetime import UTC, datetime

import pytest

from daq.measuring.scheduler import AlignedTrigger
from simulators.weather import Weather
from storage.store.records import JUMPED, NOT_RUNNING
from tests.living import LivingSite
from tests.sites import module, rows, settings


@pytest.mark.parametrize(
    ("period", "now", "expected"),
    [(900, "12:07:31", "12:15:00"), (60, "12:07:00", "12:08:00"), (5, "12:07:31", "12:07:35")],
)
def test_slots_are_aligned_to_the_clock_however_long_ago_the_last_one_was(period, now, expected):
    now, expected = (datetime.fromisoformat(f"2026-04-01T{time}Z") for time in (now, expected))
    long_ago = datetime(1970, 1, 1, tzinfo=UTC)
    assert AlignedTrigger(period).get_next_fire_time(long_ago, now) == expected


def schedule(every="15 min", **modules):
    """The modules share a load, and each has its relay."""
    modules = {
        name: module(switch="relays", relay=k, points=10, **changes)
        for k, (name, changes) in enumerate((modules or {"m1": {}}).items(), 1)
    }
    return settings(
        schedule={"sweep_every": every},
        instruments={"relays": {"driver": "modbus-relays", "address": "tcp://127.0.0.1:1"}},
        modules={"m1": None} | modules,
    )


def missed(site):
    site.stop()
    sql = "SELECT module, period, count, cause FROM slots WHERE outcome = 'missed' ORDER BY 1, time"
    return [tuple(row.values()) for row in rows(site.store, sql)]


def change(site, new, how):
    if how == "reload":
        site.reload(new)
    else:
        site.stop(5)
        site.start(new)


@pytest.fixture
def site(tmp_path):
    # By night a slot costs no sweep.
    with LivingSite(tmp_path, schedule(), Weather.steady(poa_global=0)) as site:
        yield site


def test_downtime_and_stalls_are_recorded_as_runs_of_missed_slots(site):
    site.start(schedule(m1={}, m2={"sweep_every": "1 min"}, removed={}))
    site.run(15)
    site.stop(3600)
    site.start(schedule(m1={}, m2={"sweep_every": "1 min"}, new={}))
    assert site.ledger.open("m1") is None
    site.run()
    site.clock.sleep(180)
    site.run()
    assert missed(site) == [
        ("m1", 900, 4, NOT_RUNNING),
        ("m2", 60, 60, NOT_RUNNING),
        ("m2", 60, 3, JUMPED),
    ]


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize("periods", [("1 h", "2 s"), ("2 s", "1 h"), ("1 h", "2 s", "1 d", "7 s")])
def test_a_new_period_invents_no_missed_slots(site, how, periods):
    site.start(schedule(periods[0]))
    site.run(2)
    for period in periods[1:]:
        if site.settings.sweep_period("m1") > 60:
            site.clock.sleep(1500)
        change(site, schedule(period), how)
    site.run(2)
    assert missed(site) == []


def test_an_outage_across_a_change_of_period_counts_by_the_longer_one(site):
    site.start()
    site.run()
    site.stop(7200)
    site.start(schedule("1 min"))
    assert missed(site) == [("m1", 900, 8, NOT_RUNNING)]


@pytest.mark.parametrize("returns_by", ["reload", "restart"])
@pytest.mark.parametrize("leaves_by", ["reload", "restart"])
def test_a_module_misses_nothing_while_it_is_out_of_the_config(site, leaves_by, returns_by):
    both = schedule(m1={}, m2={})
    site.start(both)
    site.run()
    change(site, schedule(), leaves_by)
    site.run(3)
    change(site, both, returns_by)
    site.run()
    assert missed(site) == []


def test_an_outage_is_counted_for_a_module_that_was_just_added_or_is_renamed(site):
    site.start()
    site.run()
    site.reload(schedule(m1={}, m2={}))
    site.stop(1800)
    site.start(schedule(east={"formerly": "m1"}, m2={}))
    assert missed(site) == [(name, 900, 2, NOT_RUNNING) for name in ("east", "m2")]
