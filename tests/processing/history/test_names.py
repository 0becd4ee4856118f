"""`formerly` carries a record across a change of name, into a collector and a data set too."""

import itertools
from contextlib import closing

import pytest

from config.loading import ConfigError, load_config
from storage.fleet import renaming
from storage.store.configs import foresee
from storage.store.database import open_for_reading
from storage.store.errors import StoreError
from tests.daq.fleet.stores import export, rows_of_data_set, rows_of_stores
from tests.sites import load_address, module, write_site
from tests.storage.chronicle import LARGE, SMALL, entry, nameplate, reprocess_data_set
from tests.storage.upload.fleet import collect, record

ERRORS = {"cell": 1.05, "meter": 1.02}


@pytest.fixture
def site(site):
    site.edit(sensors={"poa": {"calibration": [entry(1.05)]}})
    site.edit(instruments={"load1": {"current_calibration": [entry(1.02)]}})
    return site.restart().sweep(**ERRORS).note(kind="cleaning").upload()


def add_module(site, name):
    load = {"driver": "bk8600", "address": load_address()}
    new = module(load="load2", nameplate=nameplate(LARGE), poa=_poa(site))
    site.edit(instruments={"load2": load}, modules={name: new})
    return site.fit_load("B200", "load2")


def _poa(site):
    return next(name for name, x in site.file["sensors"].items() if x["channel"] == "irradiance")


def assert_alike_everywhere(site):
    """In a collector, whatever the order of the batches, and in the data set."""
    site.upload()
    for number, order in enumerate(itertools.permutations(site.batches())):
        collect(site.folder / "drop", central := site.folder / f"all{number}.db", only=order)
        assert record(central) == record(site.store), order
    assert not any(x.changed for x in site.reprocess(central, with_file=False).modules.values())
    export(site.store, fleet := site.folder / "fleet")
    assert rows_of_data_set(fleet) == rows_of_stores(site.store)
    done = reprocess_data_set(fleet)
    assert not done.readings
    assert not any(x.changed or x.power_rows for x in done.modules.values())


def test_everything_is_renamed_twice_and_a_correction_still_reaches_the_start(site):
    export(site.store, site.folder / "fleet")
    site.rename("modules", m1="east").rename("sensors", poa="cell")
    site.rename("instruments", load1="bk").restart().sweep("east", **ERRORS).upload()
    site.rename("modules", east="roof").rename("sensors", cell="imt")
    site.edit(sensors={"imt": {"formerly": "poa", "calibration": [entry(2.1)]}})
    site.edit(instruments={"bk": {"current_calibration": [entry(2.04)]}}).reprocess()
    assert site.column("value", "weather") == pytest.approx([1680] * 2)
    assert site.column("power", "power") == pytest.approx([300] * 2)
    site.edit(sensors={"imt": {"calibration": [entry(1.05)]}})
    site.edit(instruments={"bk": {"current_calibration": [entry(1.02)]}}).reprocess()
    site.assert_true(SMALL, SMALL)
    assert {*site.column("module"), *site.column("module", "notes")} == {"roof"}
    assert site.column("sensor", "weather") == ["imt"] * 2
    assert_alike_everywhere(site)


def test_without_formerly_nothing_is_lost_and_it_can_be_added_later(site):
    site.rename("modules", formerly=False, m1="east").rename("sensors", formerly=False, poa="cell")
    site.rename("instruments", formerly=False, load1="bk").restart().sweep("east", **ERRORS)
    site.reprocess()
    site.assert_true(SMALL, SMALL)
    assert site.upload().column("module") == ["m1", "east"]
    export(site.store, site.folder / "fleet")
    site.edit(modules={"east": {"formerly": "m1"}}, sensors={"cell": {"formerly": "poa"}})
    site.reload().sweep("east", **ERRORS).assert_true(SMALL, SMALL, SMALL)
    assert (site.column("module"), site.column("sensor", "weather")) == (["east"] * 3, ["cell"] * 3)
    assert site.column("specimen") == ["east #1"] * 3
    assert_alike_everywhere(site)


def test_a_name_is_used_again_and_then_two_are_exchanged(site):
    add_module(site.rename("modules", m1="east"), "m1").restart()
    site.sweep("m1", LARGE, cell=1.05).sweep("east", **ERRORS).upload()
    site.edit(modules={"east": {"points": 50}}).reload()
    assert site.column("module") == ["east", "m1", "east"]
    export(site.store, site.folder / "fleet")
    site.rename("modules", m1="east", east="m1").restart().sweep("m1", **ERRORS).reprocess()
    assert site.column("module") == ["m1", "east", "m1", "m1"]
    site.assert_true(SMALL, LARGE, SMALL, SMALL)
    assert_alike_everywhere(site)


def test_a_module_takes_the_name_of_one_that_has_left(site):
    add_module(site, "m2").restart().sweep("m2", LARGE, cell=1.05)
    site.edit(modules={"m1": None}).rename("modules", m2="m1").restart().reprocess()
    assert site.column("module") == ["m1 (until 2026-04-01)", "m1"]
    site.assert_true(SMALL, LARGE)
    assert_alike_everywhere(site)


def test_two_that_stood_side_by_side_are_not_joined(site):
    add_module(site, "m2").restart().sweep("m2", LARGE, cell=1.05)
    done = site.edit(modules={"m1": None, "m2": {"formerly": "m1"}}).reprocess()
    assert site.column("module") == ["m1", "m2"]
    assert "m2 cannot be m1 under a new name" in done.remarks[0]


def test_a_daemon_goes_on_with_the_old_names_and_an_old_file_brings_them_back(site):
    old = site.settings.model_dump(mode="json", by_alias=True, exclude_none=True)
    site.rename("modules", m1="east").rename("sensors", poa="cell").rename("instruments", load1="b")
    site.reprocess()
    site.sweep("m1", **ERRORS).reprocess()
    assert (site.column("module"), site.column("sensor", "weather")) == (["east"] * 2, ["cell"] * 2)
    site.assert_true(SMALL, SMALL)
    site.file = old
    site.restart().sweep("m1", **ERRORS).reprocess()
    assert (site.column("module"), site.column("sensor", "weather")) == (["m1"] * 3, ["poa"] * 3)
    site.assert_true(SMALL, SMALL, SMALL)


def test_a_period_is_struck_out_by_a_sensors_new_name(site):
    site.rename("sensors", poa="cell").restart()
    site.note(ago=3600, kind="exclude", module=None, sensor="cell", until=site.now())
    assert site.column("flags") == ['["excluded"]']


def test_a_dry_run_foresees_new_names_and_calibrations_in_a_store_and_a_data_set(site):
    export(site.stop().store, fleet := site.folder / "fleet")
    site.rename("modules", m1="east").rename("sensors", poa="cell")
    site.edit(sensors={"cell": {"calibration": [entry(1.05 * 1.1)]}})
    before = site.store.read_bytes(), rows_of_data_set(fleet)
    with closing(open_for_reading(site.store)) as db:
        settings = foresee(db, site.settings, site.now()).settings_in_stored_names()
    assert settings.sensors[settings.modules["m1"].poa].calibration[0].gain == 1.05 * 1.1
    assert settings.modules["m1"].poa == "poa"
    foreseen = [site.reprocess(dry_run=True), reprocess_data_set(fleet, site.settings, True)]
    assert before == (site.store.read_bytes(), rows_of_data_set(fleet))
    done = reprocess_data_set(fleet, site.settings)
    assert not [*fleet.rglob("module=m1")]
    with pytest.raises(StoreError, match=r"'m1' of site .* renamed to 'east'"):
        export(site.store, fleet)
    assert foreseen == [site.reprocess(), done] == [done, done]
    assert done.modules["my-site", "east"].shifts["poa_global"].mean == pytest.approx(10)
    assert done.sensors == {("my-site", "cell"): 1}
    assert rows_of_data_set(fleet) == rows_of_stores(site.store)


@pytest.mark.parametrize("moves", range(4))
def test_an_exchange_of_names_in_a_data_set_survives_an_interruption(site, monkeypatch, moves):
    add_module(site, "m2").restart().sweep("m2", LARGE, cell=1.05)
    export(site.store, fleet := site.folder / "fleet")
    site.rename("modules", m1="m2", m2="m1").reprocess()
    update, calls = renaming.update_catalogue, itertools.count()

    def interrupted(*arguments):
        if next(calls) == moves:
            raise KeyboardInterrupt
        return update(*arguments)

    monkeypatch.setattr(renaming, "update_catalogue", interrupted)
    with pytest.raises(KeyboardInterrupt):
        reprocess_data_set(fleet, site.settings)
    reprocess_data_set(fleet)
    assert rows_of_data_set(fleet) == rows_of_stores(site.store)


def test_two_cannot_be_the_same_one_renamed(tmp_path):
    sensors = {"poa": {"formerly": "cell"}, "wind": {"formerly": ["vane", "cell"]}}
    with pytest.raises(ConfigError, match="'poa' is formerly 'cell' already"):
        load_config(write_site(tmp_path, sensors=sensors))
