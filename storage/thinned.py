"""Reprocess a sweep whose points are not in the store: retention dropped them, or they are late."""

import json
from dataclasses import fields, replace

from sqlite_utils import Database

from config.settings import Settings
from processing.curve import Conditions, CurveModel, Device, Flag
from processing.curve.model import ideality
from storage.records import PARAMETERS, Sweep
from storage.results import Result, derive, device_of

# Every other flag was raised by the points or while measuring, and stays.
_OF_WEATHER = {
    *("irradiance_drift", "low_irradiance", "irradiance_mismatch", "snow"),
    *("sensor_fault", "sensor_fallback", "temperature_mismatch", "calibration_expired"),
}


def derive_stored(
    db: Database, row: int, sweep: Sweep, settings: Settings | None, device: Device | None = None
) -> Result:
    """Like `derive`, but what came from points that are gone is kept, and only the rest renewed."""
    sql = (
        "SELECT r.*, c.entries FROM result r JOIN sweep s ON s.id = r.sweep "
        "JOIN calibration_set c ON c.id = r.calibrations "
        "WHERE s.id = ? AND s.n_points IS NOT NULL"
    )
    if sweep.points is not None or not (
        found := (cursor := db.conn.execute(sql, [row])).fetchall()
    ):
        return derive(sweep, settings, device)
    old = dict(zip((column[0] for column in cursor.description), found[0], strict=True))
    known = {name: old[name] for name in PARAMETERS if old[name] is not None}
    new = derive(replace(sweep, reported=known), settings, device)

    values = {field.name: old[field.name] for field in fields(CurveModel)}
    for name in known:
        values[f"{name}_corrected"] = getattr(new.model, f"{name}_corrected")
    conditions = Conditions(temp_module=new.weather.temp_module)
    sheet = device or device_of(settings, sweep.module)
    values["ideality"] = ideality(old["nNsVth"], conditions, sheet)
    measured = json.loads(old["flag_values"] or "{}")
    kept = [name for name in json.loads(old["flags"]) if name not in _OF_WEATHER]
    values["flags"] = (
        *(Flag(name, *measured.get(name, ())) for name in kept),
        *(flag for flag in new.model.flags if flag.name in _OF_WEATHER),
    )

    # The load's calibration acts on the points, so the result still rests on the old one.
    of_load = {f"{sweep.load}.voltage", f"{sweep.load}.current"}
    calibrations = {name: x for name, x in new.calibrations.items() if name not in of_load}
    calibrations |= {n: x for n, x in json.loads(old["entries"]).items() if n in of_load}
    return replace(
        new, model=CurveModel(**values), algorithm=old["algorithm"], calibrations=calibrations
    )
