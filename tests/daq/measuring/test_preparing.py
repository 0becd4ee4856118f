"""What is done ahead of a slot, so that its sweep starts on time."""

import numpy as np
import pytest

from daq.measuring.records import Measurement
from daq.simulation import flat_out
from processing.sweep.raw import Power
from simulators.weather import Weather
from tests.sites import NOON, flat_site, hardware, rows, seconds, started, stop, until, write_site

TRACKED = {"modules": {"m1": {"between_sweeps": "mpp", "points": 20}}}


def prepare(bench):
    bench.site.stations["load1"].prepare("m1", bench.clock.now() + 1)


def fill(bench):
    """Gives what came of a slot now, and whether the load was asked who it is."""
    heard = bench.rig.device_of("load1").heard
    heard.clear()
    flat_out.sweep_at(bench.site, "m1", bench.clock.now(), 60)[1]()
    return bench.records[-1], b"*IDN?" in heard


def test_a_sweep_starts_at_its_slot_with_a_fresh_poa_and_the_energy_logged_up_to_it():
    changes = TRACKED | {"schedule": {"sweep_every": "1 min"}}
    with flat_site(start=NOON - 2, checked=True, **changes) as bench:
        flat_out.run(bench.site, flat_out.scheduled(bench.site, NOON, NOON + 61))
    first, second = (each for each in bench.records if isinstance(each, Measurement))
    assert [first.sweep.time, second.sweep.time] == pytest.approx([NOON, NOON + 60], abs=1e-3)
    assert second.sweep.readings["poa_global"]["poa"][0].offset == 0
    ((temperature, *_),) = second.sweep.readings["temp_module"].values()
    assert temperature.offset == pytest.approx(-1)
    logged = next(each for each in bench.records if isinstance(each, Power))
    assert NOON + 59.5 < logged.time + logged.duration < NOON + 60


def test_a_prepared_load_waits_switched_off():
    with flat_site(**TRACKED) as bench:
        bench.slot()
        assert bench.rig.sinks["load1"].on
        prepare(bench)
        assert not bench.rig.sinks["load1"].on
        assert not bench.site.stations["load1"].is_adrift


@pytest.mark.parametrize("since", ["nothing", "a while", "a reload", "a sweep"])
def test_the_load_is_checked_again_unless_it_has_only_just_been(since):
    with flat_site(modules={"m1": {"points": 10}}) as bench:
        prepare(bench)
        if since == "a while":
            bench.clock.sleep(3)
        elif since == "a reload":
            bench.site.adopt(bench.site.settings.model_copy())
        elif since == "a sweep":
            bench.site.stations["load1"].measure("m1")
        measurement, checked = fill(bench)
    assert isinstance(measurement, Measurement)
    assert checked == (since != "nothing")


def test_preparing_too_late_leaves_the_module_tracked():
    with flat_site(**TRACKED) as bench:
        bench.slot()
        bench.site.stations["load1"].prepare("m1", bench.clock.now())
        assert bench.rig.sinks["load1"].on


def test_a_load_swapped_before_its_slot_is_refused():
    with flat_site(**TRACKED) as bench:
        bench.slot()
        load = bench.rig.instruments["load1"]
        load.identity = load.identity.replace("SIM", "X")
        prepare(bench)
        bench.clock.sleep(1)
        missed, _ = fill(bench)
        assert not load.sink.on
    assert "wrong identity" in missed.cause


def test_the_light_at_the_slot_decides_whether_it_is_dark():
    with flat_site(Weather.measured(NOON + np.array([0.5, 0.6]), np.array([900.0, 3]))) as bench:
        prepare(bench)
        bench.clock.sleep(1)
        assert fill(bench)[0].outcome == "dark"


def test_the_daemon_prepares(tmp_path):
    config = write_site(tmp_path)
    sql = "SELECT l.time AS slot, s.time FROM slots l JOIN sweeps s ON s.id = l.sweep"
    with hardware(config) as rig, started("run", config) as daemon:
        load, asked = rig.instruments["load1"], []
        load.handlers["*IDN?"] = lambda _: asked.append(load.clock.now()) or load.identity

        def one_was_not_checked_in_its_slot():
            spans = [map(seconds, row.values()) for row in rows(tmp_path / "site.db", sql)]
            return any(all(not slot <= at <= swept + 1e-3 for at in asked) for slot, swept in spans)

        until(one_was_not_checked_in_its_slot)
        stop(daemon)
