"""Dark slots, spoilt modules and idle instruments, through the real drivers."""

from contextlib import closing

import numpy as np
import pytest

from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.health.alarms import store_alarms
from daq.measuring.fault_log import FaultLog
from daq.measuring.records import Measurement
from daq.measuring.roll_call import call_roll
from simulators.modules import Curve, Design, Module, shaded
from simulators.weather import Weather
from storage.store.database import open_for_reading
from storage.store.records import Event
from tests.sites import NOON, flat_site

QUICK = {"points": 20}
MIDNIGHT = NOON + 12 * 3600


def sunshine():
    return 700.0, 35.0


def alarms(bench, folder):
    store, site, clock = folder / "site.db", bench.site.settings, bench.clock
    recorder, _ = open_store(StoreKeeper(store), site, clock, FaultLog(clock))
    with recorder:
        while bench.records:
            recorder.put(bench.records.pop(0))
    with closing(open_for_reading(store)) as db:
        return store_alarms(db, site, clock.now())


def states(bench, name):
    return [x.state for x in bench.records if isinstance(x, Event) and x.subject == name]


@pytest.mark.parametrize(
    ("reads", "module"),
    [(0, {}), (12, {"between_sweeps": "mpp"}), (-1.5, {"nameplate": None})],
)
def test_a_sensor_that_reads_dark_beside_a_lit_module_is_found_out(tmp_path, reads, module):
    lit = {"m1": Module(sunshine)}
    with flat_site(Weather.steady(reads, 35), lit, modules={"m1": QUICK | module}) as bench:
        swept = [isinstance(bench.slot(), Measurement) for _ in range(8)]
        assert swept == [False] * 2 + [True] * 6
        assert list(alarms(bench, tmp_path)) == ["irradiance:poa"]


@pytest.mark.parametrize(("poa", "least"), [(8, 20), (150, 200)])
def test_a_sky_that_is_dark_by_day_stores_no_sweep_and_raises_nothing(tmp_path, poa, least):
    changes = {"schedule": {"min_irradiance": least}, "modules": {"m1": QUICK}}
    changes["sensors"] = {"poa": {"stuck_after": "0 s"}}
    with flat_site(Weather.steady(poa), start=NOON - 2 * 3600, **changes) as bench:
        for _ in range(9):
            bench.clock.sleep(1500)
            assert bench.slot().outcome == "dark"
            assert not bench.rig.sinks["load1"].on
        assert alarms(bench, tmp_path) == {}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (Curve.through(np.array([0, 0.3]), np.array([1e-6, 0])), "0.3 V"),
        (Module(sunshine, Design(R_s=2.29)), "series resistance has risen by about"),
        (Module(sunshine, Design().sized(v_oc=24.5)), "bypass diode"),
        (shaded(sunshine, [1, 1, 0.5]), "step"),
    ],
    ids=["unplugged", "contact", "diode", "shade"],
)
def test_a_spoilt_module_on_a_real_driver_is_one_alarm(tmp_path, source, words):
    with flat_site(Weather.steady(*sunshine()), modules={"m1": {"points": 30}}) as bench:
        for _ in range(10):
            bench.slot()
        bench.rig.sinks["load1"].source = source
        for _ in range(6):
            bench.slot()
        (message,) = alarms(bench, tmp_path).values()
    assert words in message


def test_an_unplugged_module_with_no_sensor_is_found_out(tmp_path):
    with flat_site(modules={"m1": QUICK | {"poa": None}}) as bench:
        bench.slot()
        bench.rig.sinks["load1"].source = None
        for _ in range(6):
            bench.slot()
        assert "no voltage in daylight" in alarms(bench, tmp_path)["stale:m1"]


def test_a_load_that_dies_at_night_is_down_and_one_that_lives_is_left_off():
    with flat_site(Weather.steady(0), start=MIDNIGHT) as bench:
        assert [bench.slot().cause for _ in range(3)] == [None] * 3
        bench.rig.device_of("load1").faults.dead = True
        assert {bench.slot().outcome for _ in range(3)} == {"dark"}
        assert states(bench, "load1") == ["up", "down"]
        bench.rig.device_of("load1").faults.dead = False


def test_an_idle_relay_board_that_has_gone_is_down_until_it_is_back():
    board = {"driver": "modbus-relays", "address": "tcp://127.0.0.1:1", "timeout": "0.2 s"}
    changes = {"instruments": {"board": board}, "modules": {"m1": {"switch": "board", "relay": 1}}}
    with flat_site(Weather.steady(0), start=MIDNIGHT, **changes) as bench:
        for dead in (False, True, False):
            bench.rig.device_of("board").faults.dead = dead
            bench.clock.sleep(60)
            call_roll(bench.site)
        assert states(bench, "board") == ["up", "down", "up"]
