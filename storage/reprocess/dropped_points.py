"""Reprocess sweeps, some without their points: retention dropped them, or they are late."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from config.settings import Settings
from processing.curve import Conditions, CurveModel, Device, Flag
from processing.curve.branches import WAYS, Branches
from processing.curve.model import ideality
from processing.sweep.raw import PARAMETERS, Sweep
from processing.sweep.result import Result, derive_many

Row = Mapping[str, Any]

# Every other flag was raised by the points or while measuring, and stays.
_OF_WEATHER = {
    *("irradiance_drift", "low_irradiance", "irradiance_mismatch", "snow"),
    *("sensor_fault", "sensor_fallback", "temperature_mismatch", "calibration_expired"),
    "rear_unknown",
}


def derive_stored(
    sweeps: Sequence[Sweep],
    settings: Settings | None,
    devices: Sequence[Device],
    earlier: Sequence[Row | None],
) -> list[Result]:
    """Like `derive_many`, but what came from points that are gone is kept, and the rest renewed.

    `earlier` holds the row of the view `sweeps` for each sweep whose points are gone.
    """
    given = [
        replace(sweep, reported=_parameters(old)) if old else sweep
        for sweep, old in zip(sweeps, earlier, strict=True)
    ]
    results = derive_many(given, settings, devices)
    return [
        _with_kept(new, old, device) if old else new
        for device, old, new in zip(devices, earlier, results, strict=True)
    ]


def _parameters(old: Row) -> dict[str, float]:
    return {name: old[name] for name in PARAMETERS if old[name] is not None}


def _with_kept(new: Result, old: Row, device: Device) -> Result:
    values = {field.name: old[field.name] for field in fields(CurveModel)}
    for name in _parameters(old):
        values[f"{name}_corrected"] = getattr(new.model, f"{name}_corrected")
    conditions = Conditions(temp_module=new.weather.temp_module)
    values["ideality"] = ideality(old["nNsVth"], conditions, device)
    measured = json.loads(old["flag_values"] or "{}")
    kept = [name for name in json.loads(old["flags"]) if name not in _OF_WEATHER]
    values["flags"] = (
        *(Flag(name, *measured.get(name, ())) for name in kept),
        *(flag for flag in new.model.flags if flag.name in _OF_WEATHER),
    )

    # The load's calibration acts on the points, so the result still rests on the old one.
    of_load, kept_entries = (".voltage", ".current"), json.loads(old["calibrations"])
    calibrations = {name: x for name, x in new.calibrations.items() if not name.endswith(of_load)}
    calibrations |= {name: x for name, x in kept_entries.items() if name.endswith(of_load)}
    return replace(
        new,
        model=CurveModel(**values),
        algorithm=old["algorithm"],
        calibrations=calibrations,
        lead_resistance=old["lead_resistance"],
        scan_rate=old["scan_rate"],
        branches=_branches(old),
    )


def _branches(old: Row) -> Branches | None:
    ways = [{name: old[f"{name}_{way}"] for name in PARAMETERS} for way in WAYS]
    is_known = any(value is not None for way in ways for value in way.values())
    return Branches(*(CurveModel(**way) for way in ways)) if is_known else None
