"""Sensors are replaced and loads go for repair; each calibration stays with its own unit."""

import pytest

from processing.history.units import serial_in
from tests.sites import load_address, module
from tests.storage.chronicle import DAY, POA, SMALL, entry, true_power


def of_cell(*entries, **keys):
    return {"sensors": {"poa": {"calibration": list(entries), **keys}}}


def of_load(*entries, name="load1"):
    return {"instruments": {name: {"current_calibration": list(entries)}}}


def under_a_new_name(site):
    site.rename("sensors", formerly=False, poa="cell2")
    site.edit(sensors={"cell2": {"calibration": [entry(0.97)]}})


def with_an_entry_added(site):
    site.edit(**of_cell(entry(1.05), entry(0.97, site.date())))


def with_the_old_entry_deleted(site):
    site.edit(**of_cell(entry(0.97, site.date())))


def on_another_channel_with_the_gain_typed_over(site):
    site.edit(instruments={"other": site.file["instruments"]["refcell"] | {"unit": 2}})
    site.edit(**of_cell(entry(0.97), instrument="other"))


def with_a_serial_number_and_an_older_certificate(site):
    site.edit(**of_cell(entry(1.05), serial="S1")).reload()
    site.edit(**of_cell(entry(1.05), entry(0.97, "2026-02-01"), serial="S2"))


def noted_with_the_gain_typed_over(site):
    site.note(module=None, sensor="poa").edit(**of_cell(entry(0.97)))


@pytest.mark.parametrize(
    "replace",
    [
        *(under_a_new_name, with_an_entry_added, with_the_old_entry_deleted),
        on_another_channel_with_the_gain_typed_over,
        *(with_a_serial_number_and_an_older_certificate, noted_with_the_gain_typed_over),
    ],
)
def test_a_replaced_reference_cell_keeps_its_calibration(site, replace):
    replace(site.edit(**of_cell(entry(1.05))).restart().sweep(cell=1.05).wait(600))
    done = site.restart().sweep(cell=0.97).reprocess()
    site.assert_true(SMALL, SMALL)
    assert (done.modules["my-site", "m1"].changed, done.readings, site.alarms) == (0, 0, {})


def test_a_dated_correction_reaches_the_past_and_can_be_taken_back(site):
    site.restart().sweep(cell=1.02).wait(DAY).sweep(cell=1.05)
    site.edit(**of_cell(entry(1.02), entry(1.05, site.date(ago=3600)))).reprocess()
    site.assert_true(SMALL, SMALL)
    site.edit(**of_cell(entry(1.02))).reprocess()
    assert site.column("poa_global") == pytest.approx([POA, POA / 1.05 * 1.02])
    site.edit(**of_cell(entry(1.02, site.date(ago=3600)))).reprocess()
    assert site.column("poa_global") == pytest.approx([POA / 1.02, POA / 1.05 * 1.02])
    site.edit(**of_cell()).reprocess()
    assert site.column("poa_global") == pytest.approx([POA / 1.02, POA / 1.05])


def test_an_entry_that_was_tidied_away_is_named(site):
    site.edit(**of_cell(entry(1.05))).restart().sweep(cell=1.05)
    (remark,) = site.edit(**of_cell(entry(1.06, "2026-09-01"))).reprocess().remarks
    assert "calibration of poa from 2026-01-01 has left the config" in remark


def test_a_spare_sensor_does_not_inherit_and_a_note_alone_draws_a_warning(site):
    site.edit(**of_cell(entry(1.05), serial="S1")).restart().sweep(cell=1.05).wait(3 * DAY)
    (remark,) = site.note(module=None, sensor="poa").sweep().reprocess().remarks
    assert "poa was swapped on 2026-04-04" in remark
    assert [*site.edit(sensors={"poa": {"serial": "S2"}}).reload().sweep().alarms] == ["unit:poa"]
    site.edit(sensors={"poa": {"serial": "S1"}}).reload().sweep(cell=1.05).reprocess()
    site.assert_true(*[SMALL] * 4)


def test_a_spare_load_does_not_inherit_and_the_original_gets_its_own_back(site):
    site.edit(**of_load(entry(1.02))).restart().sweep(meter=1.02)
    site.fit_load("B200").restart().sweep()
    (alarm,) = site.alarms.values()
    assert "load1 is unit B200, and the config's entries are those of A100" in alarm
    site.wait(2 * DAY).edit(**of_load(entry(1.02), entry(0.99, site.date()))).reload()
    assert site.sweep(meter=0.99).alarms == {}
    site.fit_load("A100").restart().sweep(meter=1.02).fit_load("B200").restart().sweep(meter=0.99)
    site.assert_true(*[SMALL] * 5)
    assert site.reprocess().modules["my-site", "m1"].changed == 0


@pytest.mark.parametrize(
    ("entries", "reprocessed_first"),
    [
        ([entry(1.02), entry(0.99, "2026-02-01")], False),
        ([entry(0.99)], False),
        ([entry(1.02), entry(0.99, "2026-04-01")], True),
        ([entry(1.02), entry(0.99, serial="b200")], True),
    ],
)
def test_an_entry_that_comes_with_a_spare_is_the_spares(site, entries, reprocessed_first):
    site.edit(**of_load(entry(1.02))).restart().sweep(meter=1.02).stop().edit(**of_load(*entries))
    if reprocessed_first:
        site.reprocess()
    site.fit_load("B200").restart().sweep(meter=0.99)
    site.fit_load("A100").restart().sweep(meter=1.02).reprocess()
    site.assert_true(*[SMALL] * 3)


def test_the_laboratory_corrects_the_load_that_is_away(site):
    site.edit(**of_load(entry(1.02))).restart().sweep(meter=1.03)
    site.wait(DAY).fit_load("B200").restart().sweep().edit(**of_load(entry(1.03))).reprocess()
    site.assert_true(SMALL, SMALL)


def test_a_correction_before_a_swap_stays_with_the_load_that_it_was_made_for(site):
    site.restart().sweep(meter=1.03).edit(**of_load(entry(1.03))).reload()
    site.fit_load("B200").restart().sweep().reprocess()
    site.assert_true(SMALL, SMALL)


def test_a_load_that_stands_in_for_another_brings_its_calibration(site):
    load = {"driver": "bk8600", "address": load_address()}
    site.edit(instruments={"load2": load}, modules={"m2": module(load="load2")})
    site.edit(**of_load(entry(1.02))).edit(**of_load(entry(0.99), name="load2"))
    site.fit_load("B200", "load2").restart().sweep(meter=1.02)
    site.edit(instruments={"load2": None}, modules={"m2": None})
    site.fit_load("B200").restart().sweep(meter=0.99).assert_true(SMALL, SMALL)


@pytest.mark.parametrize("error", [30 * DAY, -3 * DAY])
def test_a_spare_that_is_first_seen_under_a_wrong_clock_is_told_apart(site, error):
    site.edit(**of_load(entry(1.02))).restart().sweep(meter=1.02)
    site.error = error
    site.fit_load("B200").restart()
    site.error = 0
    site.sweep().fit_load("A100").restart().sweep(meter=1.02).reprocess()
    assert site.column("p_mp") == pytest.approx([true_power(SMALL)] * 3, rel=5e-4)


@pytest.mark.parametrize(
    ("identity", "of_a_load", "serial"),
    [
        ("B&K PRECISION, 8610, 802197010, 1.32-1.37", True, "802197010"),
        ("RIGOL TECHNOLOGIES,DL3021,DL3A204100212,00.01.02.00.04", True, "DL3A204100212"),
        (
            "Chroma,63600-5,636005000,1.0; channel 3: Chroma,63630-80-60,6363077,2.1",
            True,
            "6363077",
        ),
        ("8514, 1687710234, 1.86", True, "1687710234"),
        ("8514, , 1.86", True, None),
        ("MAKER,MODEL,0,1.0", True, None),
        ("IV Swinger 2, not calibrated", True, None),
        ("Hukseflux SR30, no. 2345, unit 1", False, "2345"),
        ("DS18B20 28-00000a1b2c3d", False, "28-00000a1b2c3d"),
        ("IMT Si-RS485TC, unit 2", False, None),
        ("Keysight Technologies,34972A,MY4900,1.1", False, None),
    ],
)
def test_a_unit_is_known_by_its_serial_number_and_not_its_firmware(identity, of_a_load, serial):
    assert serial_in(identity, of_load=of_a_load) == serial
