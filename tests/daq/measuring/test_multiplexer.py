import random

import pytest

from daq.measuring.records import Measurement
from tests.sites import flat_site, module

NAMES = ("m1", "m2", "m3")
SITE = {
    "instruments": {
        "mux": {"driver": "modbus-relays", "address": "tcp://127.0.0.1:5021"},
    },
    "modules": {
        name: module(
            switch="mux", relay=[2 * n, 2 * n + 1], points=15, nameplate={"i_sc": 3.0 + 2 * n}
        )
        for n, name in enumerate(NAMES)
    },
}


def assert_is_its_own_curve(measurement):
    own = 3.0 + 2 * NAMES.index(measurement.sweep.module)
    assert measurement.result.model.i_sc == pytest.approx(own, rel=5e-3)


def test_modules_take_turns_and_each_gets_its_own_curve():
    with flat_site(**SITE) as bench:
        for name in NAMES:
            assert_is_its_own_curve(bench.slot(name))
            assert bench.rig.contacts.closed == set()
    assert (bench.rig.contacts.moves, bench.rig.contacts.violations) == (12, [])


def test_the_simulator_does_count_a_hot_or_overlapping_move():
    with flat_site(**SITE) as bench:
        contacts = bench.rig.contacts
        contacts.move(("mux", 0), True)
        contacts.move(("mux", 2), True)
        bench.rig.sinks["load1"].on = True
        contacts.move(("mux", 0), False)
        assert len(contacts.violations) == 2


def test_a_relay_that_will_not_open_keeps_every_other_module_off():
    with flat_site(**SITE) as bench:
        contacts = bench.rig.contacts
        contacts.move(("mux", 0), True)
        contacts.welded.add(("mux", 0))
        assert bench.slot("m2").cause == "mux: relay 0 did not open"
        assert contacts.closed == {("mux", 0)}
        assert "did not open" in bench.site.make_safe()["load1"]
        contacts.welded.clear()
        assert_is_its_own_curve(bench.slot("m2"))


def test_a_relay_that_will_not_close_costs_only_its_module():
    with flat_site(**SITE) as bench:
        bench.rig.contacts.welded.add(("mux", 3))
        assert bench.slot("m2").cause == "mux: relay 3 did not close"
        assert_is_its_own_curve(bench.slot("m3"))


def test_no_relay_moves_while_a_load_that_says_it_is_off_still_draws_current():
    with flat_site(**SITE) as bench:
        load = bench.rig.instruments["load1"]
        load.handlers["MEAS:CURR?"] = lambda _: "2.5"
        assert "2.5 A flows with the load off" in bench.slot("m1").cause
        assert bench.rig.contacts.moves == 0


@pytest.mark.parametrize("seed", range(3))
def test_random_faults_never_move_a_relay_unsafely_or_mislabel_a_curve(seed):
    chance, outcomes = random.Random(seed), []
    hasty = {
        "load1": {"timeout": "0.02 s"},
        "mux": SITE["instruments"]["mux"] | {"timeout": "0.3 s"},
    }
    with flat_site(**SITE | {"instruments": hasty}) as bench:
        load, mux = bench.rig.device_of("load1"), bench.rig.device_of("mux")
        load.faults.at_random(0.008, ("deaf", "silent", "garbled"), seed)
        mux.faults.at_random(0.03, ("deaf", "silent", "hang up"), seed)
        for _ in range(60):
            if chance.random() < 0.1:
                load.power_cycle()
            if chance.random() < 0.1:
                load.remote = False
            record = bench.slot(chance.choice(NAMES))
            outcomes.append(isinstance(record, Measurement))
            if outcomes[-1] and not record.result.model.flags:
                assert_is_its_own_curve(record)
            bench.site.stations["load1"].recover()
    assert 5 < sum(outcomes) < 55
    assert bench.rig.contacts.violations == []
