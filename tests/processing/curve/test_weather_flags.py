import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from config.quality import Quality
from processing.curve import (
    FLAGS,
    Conditions,
    Device,
    Thresholds,
    is_usable,
    model_curve,
    model_parameters,
    reference_current,
)

MANUAL = Path(__file__).parents[3] / "docs" / "flags.md"


@pytest.mark.parametrize(
    ("i_sc", "conditions", "expected"),
    [
        (8.0, Conditions(800, (800.1, 808.1)), ["irradiance_drift"]),
        (8.0, Conditions(800, (504.3, 512.3)), ["irradiance_drift"]),  # 7.99999999999994 as floats
        (8.0, Conditions(800, (800, 790, 800)), ["irradiance_drift"]),
        (8.0, Conditions(800, (800.1, np.nan, 808.0)), []),
        (0.5, Conditions(50), ["low_irradiance"]),
        (0.1, Conditions(-2), ["low_irradiance"]),
        (8.0, Conditions(50), ["low_irradiance", "irradiance_mismatch"]),  # a shaded sensor
        (8.0, Conditions(500), ["irradiance_mismatch"]),
        (4.0, Conditions(800, (), 30, -5), ["irradiance_mismatch"]),
        (4.0, Conditions(800, (), 0.5), ["irradiance_mismatch", "snow"]),
        (4.0, Conditions(800, (), None, -5), ["irradiance_mismatch", "snow"]),
        (8.0, Conditions(800, (), -5), []),
        (8.0 * 0.8 * 0.95, Conditions(800, (), 40), []),  # aged by a fifth, and dusty
        (8.0, Conditions(np.nan, (), np.nan), []),
    ],
)
def test_weather_rules(i_sc, conditions, expected):
    model = model_parameters({"i_sc": i_sc}, conditions, Device(i_sc=10))
    assert [flag.name for flag in model.flags] == expected


def test_weather_is_judged_even_with_no_curve():
    model = model_curve([], [], Conditions(20, (10, 30)))
    assert {"no_curve", "irradiance_drift", "low_irradiance"} <= {f.name for f in model.flags}


def test_the_reference_current_ignores_a_shaded_majority():
    rng = np.random.default_rng(0)
    poa, temperature = rng.uniform(50, 1100, 400), rng.uniform(40, 70, 400)
    shade = np.where(rng.random(400) < 0.6, rng.uniform(0.1, 1, 400), rng.normal(1, 0.005, 400))
    i_sc = 9 * poa / 1000 * (1 + 0.0005 * (temperature - 25)) * shade
    assert reference_current([None, *i_sc], [900, *poa], [None, *temperature]) == pytest.approx(
        9, rel=0.005
    )
    assert reference_current([9] * 4, [1000] * 4) is None
    assert reference_current([], []) is None


def test_only_harmless_flags_leave_a_sweep_usable():
    assert is_usable([])
    assert is_usable(["sensor_fault", "sensor_fallback", "temperature_mismatch", "spikes"])
    assert not is_usable(["sensor_fault", "not_regulating"])
    assert not is_usable(["from_a_later_version"])


def test_the_config_mirrors_the_thresholds():
    defaults = asdict(Thresholds())
    assert Quality().model_dump(exclude={"method", "reference_temperature"}) == dict.fromkeys(
        defaults
    )
    assert Quality(**defaults).model_dump().items() >= defaults.items()
    with pytest.raises(ValidationError):
        Quality(max_isc_gap=10)


def test_the_manual_lists_every_flag_and_default():
    text = MANUAL.read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| (yes|no) \|", text, re.MULTILINE))
    assert listed == {name: "yes" if kind.excludes else "no" for name, kind in FLAGS.items()}
    defaults = re.findall(r"^\| `(\w+)` \| ([\d.]+) \|", text, re.MULTILINE)
    assert {name: float(value) for name, value in defaults} == asdict(Thresholds())
