"""A real daemon's site gets a new reference cell, another module and a spare load."""

import tomllib
from types import SimpleNamespace

import pytest
import tomlkit

from simulators.weather import Weather
from tests.sites import IVDAQ, _merged, hardware, rows, started, stop, until, write_site
from tests.storage.chronicle import LARGE, POA, SMALL, TEMPERATURE, entry, nameplate, true_power
from tests.units import misread_current, misread_light


def live_through_the_changes(folder, program=(IVDAQ,)):
    """Gives the config, and the last sweep before the changes."""
    config = write_site(
        folder,
        sensors={"poa": {"calibration": [entry(1.05)]}},
        instruments={"load1": {"current_calibration": [entry(1.02)]}},
        modules={"m1": {"nameplate": nameplate(SMALL)}},
    )
    store, seen = folder / "site.db", SimpleNamespace(config=config)

    def run(cell, meter, serial, until_also=lambda log: True):
        before = len(rows(store, "SELECT 1 FROM sweeps"))
        with hardware(config, Weather.steady(POA, TEMPERATURE)) as rig:
            misread_light(rig, "refcell", cell)
            misread_current(rig, "load1", meter, serial)
            with started("run", config, program=program) as daemon:
                until(lambda: len(rows(store, "SELECT 1 FROM sweeps")) > before)
                until(lambda: until_also(daemon.log.read_text()))
                stop(daemon)

    run(1.05, 1.02, "A100")
    seen.old = len(rows(store, "SELECT 1 FROM sweeps"))
    note = "New module", "--kind", "swap", "--module", "m1"
    with started("note", config, *note, program=program) as command:
        assert command.wait(60) == 0
    cell = {"instrument": "refcell", "channel": "irradiance", "calibration": [entry(0.97)]}
    changes = {
        "sensors": {"poa": None, "cell2": cell},
        "modules": {"m1": {"poa": "cell2", "nameplate": nameplate(LARGE)}},
    }
    config.write_text(tomlkit.dumps(_merged(tomllib.loads(config.read_text()), changes)))
    run(0.97, 1.0, "B200", lambda log: program != (IVDAQ,) or "is unit B200" in log)
    return seen


def assert_true(seen):
    found = rows(seen.config.with_name("site.db"), "SELECT * FROM sweeps ORDER BY time")
    for number, sweep in enumerate(found):
        design, specimen = (SMALL, "m1 #1") if number < seen.old else (LARGE, "m1 #2")
        assert (sweep["specimen"], sweep["usable"]) == (specimen, 1)
        assert sweep["poa_global"] == pytest.approx(POA, abs=0.1)
        assert sweep["p_mp"] == pytest.approx(true_power(design), rel=2e-3)
        assert sweep["p_mp_corrected"] == pytest.approx(design.truth()["p_mp"], rel=0.01)
    assert 0 < seen.old < len(found)


def test_every_sweep_is_true_as_stored_and_reprocessing_changes_none(tmp_path, ivdaq):
    assert_true(seen := live_through_the_changes(tmp_path))
    done = ivdaq("reprocess", "--config", seen.config)
    assert "0 weather readings changed.\nNo result changed." in done.stdout
    assert "load1.current is not calibrated" in done.stderr
