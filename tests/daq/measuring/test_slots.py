from datetime import UTC, datetime

import pytest

from daq.measuring.scheduler import AlignedTrigger
from daq.measuring.slots import Ledger
from storage.store.records import NOT_RUNNING
from tests.sites import NOON, module, settings


@pytest.mark.parametrize(
    ("period", "now", "expected"),
    [(900, "12:07:31", "12:15:00"), (60, "12:07:00", "12:08:00"), (5, "12:07:31", "12:07:35")],
)
def test_slots_are_aligned_to_the_clock_however_long_ago_the_last_one_was(period, now, expected):
    now, expected = (datetime.fromisoformat(f"2026-04-01T{time}Z") for time in (now, expected))
    long_ago = datetime(1970, 1, 1, tzinfo=UTC)
    assert AlignedTrigger(period).get_next_fire_time(long_ago, now) == expected


def test_downtime_and_stalls_are_recorded_as_runs_of_missed_slots():
    gaps = []
    site = settings(modules={"m2": module(sweep_every="1 min"), "new": module()})
    ledger = Ledger(site, {"m1": NOON, "m2": NOON, "removed": NOON}, gaps.append)
    ledger.start(NOON + 3600 + 5, NOT_RUNNING)
    assert [(gap.module, gap.time, gap.count, gap.cause) for gap in gaps] == [
        ("m1", NOON + 900, 4, "ivdaq was not running"),
        ("m2", NOON + 60, 60, "ivdaq was not running"),
    ]
    gaps.clear()
    assert ledger.open("m1", NOON + 4500.002).time == NOON + 4500
    assert ledger.open("m1", NOON + 4500.5) is None
    assert gaps == []
    assert ledger.open("m1", NOON + 7200).time == NOON + 7200
    assert [(gap.time, gap.count) for gap in gaps] == [(NOON + 5400, 2)]
