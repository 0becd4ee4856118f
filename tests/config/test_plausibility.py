import os
import pty
import subprocess
import tomllib

import pvlib
import pytest
import tomlkit

from config.plausibility import doubts
from daq.health.doubts import doubtful_settings
from tests.sites import document, settings, write_site


def sheet(**values):
    return {"modules": {"m1": {"nameplate": values}}}


def entry(sensor, **values):
    return {"sensors": {sensor: {"calibration": [{"from": "2026-01-01", **values}]}}}


def meter(kind, **values):
    return {"instruments": {"load1": {f"{kind}_calibration": [{"from": "2026-01-01", **values}]}}}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        (sheet(gamma=-0.00459), "gamma", "write -0.459"),
        (sheet(gamma=0.459), "gamma", "sign"),
        (sheet(gamma=-1.08), "gamma", "W/K, write -0.46"),
        (sheet(gamma=0.0), "gamma", "unit and sign"),
        (sheet(beta=-0.00351), "beta", "write -0.351"),
        (sheet(beta=-0.129), "beta", "V/K, write -0.351"),
        (sheet(beta=-0.18), "beta", "V/K"),
        (sheet(alpha=0.00056), "alpha", "write 0.056"),
        (sheet(alpha=0.00475), "alpha", "A/K, write 0.0559"),
        (sheet(alpha=-0.056), "alpha", "sign"),
        (sheet(alpha=0.56), "alpha", "unit"),
        (sheet(p_mp=0.235), "nameplate", "fill factor"),
        (sheet(i_sc=7.8, v_oc=30.1), "nameplate", "at the peak"),
        (sheet(i_sc=8490.0), "i_sc", "mA"),
        (sheet(v_oc=36800.0), "v_oc", "mV"),
        ({"modules": {"m1": {"cells_in_series": 120}}}, "cells_in_series", "half cells"),
        ({"modules": {"m1": {"area": 16400}}}, "area", "efficiency"),
        ({"modules": {"m1": {"area": 16400, "nameplate": None}}}, "area", "cm²"),
        ({"modules": {"m1": {"lead_resistance": 4.5}}}, "lead_resistance", "mΩ"),
        (entry("poa", gain=0.1), "gain", "gain of 0.1"),
        (entry("poa", gain=101.2), "gain", "percentage"),
        (entry("poa", gain=-1.01), "gain", "sign"),
        (entry("poa", offset=120), "offset", "120 W/m²"),
        (entry("poa", polynomial=[0, 1, 0.002]), "polynomial", "gain of 3"),
        (entry("back1", offset=-40), "offset", "-40 K"),
        (entry("back1", offset=273.15), "offset", "unit"),
        (entry("wind", gain=3.6), "gain", "unit"),
        (meter("current", gain=1000), "gain", "unit"),
        (meter("current", offset=30), "offset", "30 A"),
        (meter("voltage", offset=-12), "offset", "-12 V"),
        ({"site": {"longitude": 105.18}}, "longitude", "west is negative"),
        ({"schedule": {"min_irradiance": 0.02}}, "min_irradiance", "kW/m²"),
        ({"quality": {"max_irradiance_drift": 0.01}}, "max_irradiance_drift", "fraction"),
    ],
)
def test_a_slip_of_unit_or_sign_is_named_once(changes, key, words):
    (warning,) = doubtful_settings(settings(**changes))
    assert warning.partition(":")[0].endswith(key)
    assert words in warning


@pytest.mark.parametrize(
    ("unit", "values", "is_doubted"),
    [
        ("mV", {"sensitivity": 9.6}, False),
        ("mV", {"gain": 104.2}, False),
        ("V", {"gain": 130.0}, False),
        ("mV", {"sensitivity": 0.0096}, True),
        ("mV", {"gain": -104.2}, True),
        ("V", {"gain": 10.4}, True),
        ("mV", {"sensitivity": 96, "temperature_coefficient": 0.0005}, True),
        ("mV", {"sensitivity": 96, "temperature_coefficient": -0.05}, True),
        ("mV", {"sensitivity": 96, "temperature_coefficient": 0.05}, False),
    ],
)
def test_a_gain_that_converts_a_signal_is_judged_as_a_sensitivity(unit, values, is_doubted):
    changes = entry("poa", **values)
    changes["sensors"]["poa"]["temperature"] = "back1"
    assert len(list(doubts(settings(**changes), lambda _: unit))) == is_doubted


def test_real_data_sheets_and_ordinary_calibrations_pass():
    for changes in (entry("poa", gain=0.94, offset=2), entry("back1", offset=-1.2), {}):
        assert doubtful_settings(settings(**changes)) == []
    assert doubtful_settings(settings(site={"timezone": "UTC"})) == []
    listed = pvlib.pvsystem.retrieve_sam("CECMod").T[::40]
    doubted = 0
    for _, row in listed.iterrows():
        rated = {"p_mp": row.STC, "i_sc": row.I_sc_ref, "v_oc": row.V_oc_ref, "gamma": row.gamma_r}
        rated |= {
            "alpha": 100 * row.alpha_sc / row.I_sc_ref,
            "beta": 100 * row.beta_oc / row.V_oc_ref,
        }
        module = {"nameplate": rated, "cells_in_series": None, "area": row.A_c}
        doubted += bool(doubtful_settings(settings(modules={"m1": module})))
    # The list has slips of its own.
    assert doubted < 0.03 * len(listed)


def test_a_command_warns_with_the_line_and_carries_on(tmp_path, ivdaq):
    config = tmp_path / "site.toml"
    config.write_text(tomlkit.dumps(document(**sheet(gamma=-0.00459), alarms={"min_free_mb": 0})))
    line = config.read_text().split("\n").index("gamma = -0.00459") + 1
    done = ivdaq("calibrate", "poa", "--pair", "990=1000", "--config", config)
    assert f"warning: {config}:{line}: modules.m1.nameplate.gamma: -0.00459 %/K" in done.stderr


@pytest.mark.parametrize(
    ("sensor", "pair", "typed", "is_added"),
    [
        ("poa", "1000=100", b"\n", False),
        ("back1", "40=0", b"y\n", True),
        ("back1", "40=0", None, True),
    ],
    ids=["declined", "confirmed", "no terminal"],
)
def test_calibrate_warns_and_at_a_terminal_asks(tmp_path, ivdaq, sensor, pair, typed, is_added):
    config = write_site(tmp_path)
    before = tomllib.loads(config.read_text())
    keyboard, terminal = pty.openpty()
    os.write(keyboard, typed or b"")
    arguments = "calibrate", sensor, "--pair", pair, "--config", config
    done = ivdaq(*arguments, stdin=terminal if typed else subprocess.DEVNULL, status=1 - is_added)
    os.close(keyboard)
    os.close(terminal)
    assert ("gain of 0.1" if sensor == "poa" else "offset of -40 K") in done.stderr
    assert ("all the same?" in done.stderr) == bool(typed)
    assert (tomllib.loads(config.read_text()) != before) == is_added
