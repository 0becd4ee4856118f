"""What a module's sweeps show: in `store_alarms`, as `status` asks, and in what is announced."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from processing.sweep.sun import level_at, sun_elevation
from simulators.weather import Weather, sun_and_cloud
from tests.daq.health.yard import (
    DAY,
    HOUR,
    MIDNIGHT,
    SILICON,
    SMALL,
    THIN_FILM,
    Fault,
    Sensors,
    Yard,
    clear_days,
    iv_table,
)

CONTACT, DIODE = Fault(ohms=2.0), Fault(cells=2 / 3)
BARE = {"nameplate": None, "temperature": None}


def spoil(yard, fault, *modules):
    if isinstance(fault, Sensors):
        yard.sensors = fault
    else:
        yard.faults |= dict.fromkeys(modules or yard.faults, fault)


@pytest.mark.parametrize(
    ("fault", "site", "name", "words"),
    [
        (CONTACT, {}, "changed:m1", "series resistance"),
        (CONTACT, {"modules": {"m1": BARE}, "period": 60}, "changed:m1", "series resistance"),
        (Fault(ohms=8.0), {}, "changed:m1", "series resistance"),
        (CONTACT, {"modules": {"m1": BARE | {"poa": None}}}, "changed:m1", "series resistance"),
        (Fault(reads=0.3), {"modules": {"m1": {"poa": None}}}, "unusable:m1", "reads 0.3 V"),
        (Fault(ohms=0.5), {}, "changed:m1", "series resistance"),
        (Fault(ohms=20), {"design": THIN_FILM, "period": 300}, "changed:m1", "series resistance"),
        (DIODE, {}, "changed:m1", "Voc is 33 % lower"),
        (DIODE, {"modules": {"m1": BARE}}, "changed:m1", "bypass diode"),
        (Fault(cells=0.5), {"design": SMALL, "period": 5}, "changed:m1", "Voc is 50 % lower"),
        (Fault(cells=0.92), {}, "changed:m1", "Voc is 8 % lower"),
        (Fault(leak=25), {}, "changed:m1", "shunt resistance"),
        (Fault(light=0.78), {}, "changed:m1", "Isc is 22 % lower"),
        (Fault(light=0.4), {}, "unusable:m1", "dirty or shaded"),
        (Fault(shade=0.5), {}, "unusable:m1", "step"),
        (Fault(reads=0.3), {}, "unusable:m1", "reads 0.3 V"),
        (Fault(reads=1.1), {"modules": {"m1": BARE}}, "unusable:m1", "reads 1.1 V"),
        (Sensors(gain=0.5), {}, "irradiance:poa", "shaded, dirty or dead"),
        (Sensors(gain=0.5), {"modules": {"m1": BARE}}, "irradiance:poa", "shaded, dirty or dead"),
        (Sensors(gain=0.0), {"modules": {"m1": BARE}}, "irradiance:poa", "reads 0 W/m²"),
    ],
)
def test_a_fault_is_named_within_ten_lit_slots_and_cleared_once_gone(
    tmp_path, fault, site, name, words
):
    with Yard(tmp_path, **site) as yard:
        assert yard.run(10).alarms() == {}
        spoil(yard, fault)
        assert yard.lit_slots_until(Yard.pages)
        ((found, message),) = yard.alarms().items()
        assert (found, words in message) == (name, True), message
        spoil(yard, Sensors() if isinstance(fault, Sensors) else Fault())
        assert yard.lit_slots_until(lambda yard: not yard.alarms())
        assert yard.pages() == [(name, "raised"), (name, "cleared")]


@pytest.mark.parametrize("ohms", [0.7, 2.0, 3.5])
def test_the_loss_and_the_resistance_are_given_and_the_sweeps_stay_usable(tmp_path, ohms):
    with Yard(tmp_path, Weather.steady(900, 40), watched=False) as yard:
        spoil(yard.run(10), Fault(ohms=ohms))
        message = yard.run(6).alarms()["changed:m1"]
        assert yard.db.execute("SELECT min(usable) FROM sweeps").fetchone() == (1,)
    sound, spoilt = (
        np.prod(iv_table(SILICON, x, 900, 40), 0).max() for x in (Fault(), Fault(ohms=ohms))
    )
    assert int(re.search(r"Pmp is (\d+) %", message)[1]) == pytest.approx(
        100 - 100 * spoilt / sound, abs=1
    )
    assert float(re.search(r"([\d.]+) Ω", message)[1]) == pytest.approx(ohms, rel=0.15)


@pytest.mark.parametrize(
    ("fault", "watched"),
    [(Fault(ohms=0.6), True), (Fault(ohms=0.6), False), (Sensors(gain=0.5), True)],
)
def test_nightfall_clears_nothing(tmp_path, fault, watched):
    with Yard(tmp_path, start=MIDNIGHT + 9 * HOUR, watched=watched) as yard:
        spoil(yard.run(10), fault)
        (name,) = yard.run(8).alarms()
        for _ in range(8):
            assert list(yard.run(4, every=1800).alarms()) == [name]
        assert yard.pages() == [(name, "raised")] * watched


def test_a_lasting_change_never_becomes_the_baseline(tmp_path):
    with Yard(tmp_path, clear_days(150), period=HOUR) as yard:
        spoil(yard.run(24, every=7 * HOUR), Fault(ohms=1.0))
        yard.run(24).restart()
        yard.run(40, every=73 * HOUR)
        assert yard.pages() == [("changed:m1", "raised")]
        assert "has changed since 2026-04-0" in yard.alarms()["changed:m1"]
        spoil(yard, Fault())
        spoil(yard.run(30), Fault(ohms=1.0))
        yard.run(20)
        assert [state for _, state in yard.pages()] == ["raised", "cleared", "raised"]


def test_a_change_outnumbers_ten_sound_sweeps_in_vain(tmp_path):
    with Yard(tmp_path, watched=False) as yard:
        spoil(yard.run(10), CONTACT)
        assert list(yard.run(hours=73, every=1800).alarms()) == ["changed:m1"]


def test_a_contact_that_worsens_by_the_day_is_found(tmp_path):
    with Yard(tmp_path, clear_days(150), start=MIDNIGHT + 11 * HOUR, period=DAY) as yard:
        for day in range(40):
            spoil(yard.run(1), Fault(ohms=0.015 * day))
        assert yard.pages() == [("changed:m1", "raised")]


@pytest.mark.parametrize(
    ("kind", "module", "is_new"),
    [
        ("swap", "m1", True),
        ("repair", None, True),
        ("repair", "m2", False),
        ("cleaning", "m1", False),
    ],
)
def test_a_noted_swap_or_repair_starts_a_new_baseline(tmp_path, kind, module, is_new):
    with Yard(tmp_path, period=300, modules={"m1": {}, "m2": {}}) as yard:
        spoil(yard.run(10), DIODE, "m1")
        yard.run(6).note(kind, module)
        assert list(yard.alarms()) == ["changed:m1"] * (not is_new)
        spoil(yard.run(10), replace(DIODE, ohms=2.0), "m1")
        yard.run(8)
        assert len(yard.pages()) == (3 if is_new else 1)


def test_a_sensors_note_renews_only_what_that_sensor_says(tmp_path):
    with Yard(tmp_path, period=300, modules={"m1": {"nameplate": None}}) as yard:
        spoil(yard.run(10), DIODE)
        yard.run(6).note("swap", sensor="poa")
        spoil(yard, Sensors(gain=0.6))
        assert yard.run(8).pages() == [("changed:m1", "raised")]


@pytest.mark.parametrize(("noted", "alarms"), [(True, []), (False, ["irradiance:poa"])])
def test_a_noted_cleaning_explains_more_current(tmp_path, noted, alarms):
    with Yard(tmp_path, modules={"m1": BARE}, watched=False) as yard:
        spoil(yard, Fault(light=0.7))
        spoil(yard.run(12), Fault())
        if noted:
            yard.note("cleaning", "m1")
        assert list(yard.run(8).alarms()) == alarms


@pytest.mark.parametrize(
    ("fault", "spoilt", "name"),
    [
        (Sensors(gain=0.0), (), "irradiance:poa"),
        (Sensors(gain=1.6), (), "irradiance:poa"),
        (Sensors(offset=-25), (), "temperature:back1"),
        (CONTACT, ("a", "b"), "wiring:shared"),
        (Fault(reads=0.3), ("a", "b"), "wiring:shared"),
        (Fault(shade=0.4), (), "shade"),
        (CONTACT, ("a",), "changed:a"),
        (Fault(light=0.5), ("c",), "unusable:c"),
    ],
)
def test_one_cause_gives_one_alarm(tmp_path, fault, spoilt, name):
    modules = {"a": {"load": "shared"}, "b": {"load": "shared"}, "c": {}}
    with Yard(tmp_path, modules=modules, watched=False) as yard:
        spoil(yard.run(10), fault, *spoilt)
        yard.watched = True
        assert list(yard.run(8).alarms()) == [name]
        assert yard.pages() == [(name, "raised")]


def test_a_fault_that_comes_and_goes_pages_once(tmp_path):
    with Yard(tmp_path, period=300) as yard:
        yard.run(10)
        for _ in range(8):
            spoil(yard, CONTACT)
            spoil(yard.run(2), Fault())
            yard.run(2)
        assert yard.pages() == [("changed:m1", "raised")]


def test_a_module_that_is_unplugged_after_it_has_changed_pages_again(tmp_path):
    with Yard(tmp_path) as yard:
        spoil(yard.run(10), DIODE)
        spoil(yard.run(6), Fault(reads=0.3))
        assert yard.run(6).pages() == [("changed:m1", "raised"), ("unusable:m1", "raised")]


def test_a_fault_ends_though_another_goes_on(tmp_path):
    with Yard(tmp_path, period=300, modules={"m1": {}, "m2": {}}) as yard:
        spoil(yard.run(10), Fault(reads=0.3), "m1")
        spoil(yard.run(6), Sensors(gain=0.5))
        assert list(yard.run(6).alarms()) == ["unusable:m1", "irradiance:poa"]
        spoil(yard, Sensors())
        assert list(yard.run(6).alarms()) == ["unusable:m1"]
        spoil(yard, DIODE, "m1")
        assert list(yard.run(6).alarms()) == ["changed:m1"]


def test_a_site_of_unstable_devices_can_tolerate_more(tmp_path):
    with Yard(tmp_path, watched=False) as yard:
        spoil(yard.run(10), Fault(cells=0.9))
        assert list(yard.run(6).alarms()) == ["changed:m1"]
        lenient = yard.settings.alarms.model_copy(update={"tolerance": 3})
        yard.settings = yard.settings.model_copy(update={"alarms": lenient})
        assert yard.alarms() == {}


def test_a_new_specimen_starts_a_new_baseline(tmp_path):
    with Yard(tmp_path, period=300, modules={"m1": {"serial": "A1"}}) as yard:
        spoil(yard.run(10), DIODE)
        assert list(yard.run(6).alarms()) == ["changed:m1"]
        yard.reload(serial="B2")
        assert yard.run(12).pages() == [("changed:m1", "raised"), ("changed:m1", "cleared")]


def test_broken_cloud_raises_nothing_and_hides_no_fault(tmp_path):
    cumulus = sun_and_cloud(39.74, -105.18, 40, 180, MIDNIGHT, 1)
    with Yard(tmp_path, cumulus, MIDNIGHT + 12 * HOUR, 120, modules={"m1": {}, "m2": BARE}) as yard:
        assert yard.run(50).pages() == []
        assert yard.db.execute("SELECT avg(usable) FROM sweeps").fetchone()[0] < 0.7
        spoil(yard, DIODE, "m1")
        spoil(yard, CONTACT, "m2")
        assert yard.lit_slots_until(lambda yard: len(yard.pages()) == 2)


@pytest.mark.parametrize("sheet", [{}, {"nameplate": None}])
def test_snow_is_weather_until_it_has_lain_for_a_week(tmp_path, sheet):
    clear = clear_days(150)
    frost = replace(clear, temp_module=np.full_like(clear.time, -4.0))
    with Yard(tmp_path, frost, period=HOUR, modules={"m1": sheet}) as yard:
        spoil(yard.run(10, every=900), Fault(light=0.1))
        spoil(yard.run(24), Fault(shade=0.3))
        assert yard.run(28).pages() == []
        yard.run(hours=6 * 24, every=2 * HOUR)
        assert [state for _, state in yard.pages()] == ["raised"]


def test_a_shadow_that_comes_every_morning_pages_only_until_it_is_known(tmp_path):
    with Yard(tmp_path, clear_days(150), MIDNIGHT + 11 * HOUR, 1800) as yard:
        yard.run(10)
        for day in range(1, 6):
            yard.clock.sleep(MIDNIGHT + day * DAY + 7 * HOUR - yard.clock.now())
            spoil(yard, Fault(shade=0.3))
            found = yard.run(6).alarms()
            spoil(yard, Fault())
            yard.run(10)
        assert found == {}
        assert [state for _, state in yard.pages()].count("raised") <= 2
        spoil(yard, Fault(shade=0.3))
        assert yard.lit_slots_until(Yard.alarms, most=12)


@pytest.mark.parametrize(
    ("latitude", "tilt", "azimuth"), [(40, 40, 180), (-33, 90, 70), (70, 60, 0)]
)
def test_the_sun_above_a_tilted_plane_is_pvlibs(latitude, tilt, azimuth):
    times = MIDNIGHT + HOUR * np.arange(24)
    index = pd.to_datetime(times, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(index, latitude, 20)
    expected = 90 - pvlib.irradiance.aoi(tilt, azimuth, sun["zenith"], sun["azimuth"])
    found = [sun_elevation(time, *level_at(latitude, 20, tilt, azimuth)) for time in times]
    assert found == pytest.approx(expected.tolist(), abs=0.1)
