"""Bring the measured weather and power logs up to the calibrations. Imported logs are left alone.

A recomputed row is written again under a new id, by which the upload finds it.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any, TypeVar

from config.settings import Settings
from storage.calibrating import Calibrator, calibrate, calibrate_power
from storage.records import Power, Reading
from storage.selection import Selection
from storage.times import from_text, to_text
from storage.writer import Writer

_ROWS_A_BATCH = 5000
# Sensors of one round of the weather log are read within this many seconds of each other.
_SAME_ROUND = 30.0

Record = TypeVar("Record", Reading, Power)


def recalibrate(writer: Writer, settings: Settings, selection: Selection) -> int:
    """Returns how many rows changed."""
    db, site = writer.db, settings.site.name
    dates = selection.condition("time", settings)
    chosen = [name for name in settings.modules if name in selection.modules]
    used = {s for name in chosen for names in settings.sensors_of(name).values() for s in names}
    sensors = db.execute("SELECT id, name, quantity FROM sensor WHERE site = ?", [site]).fetchall()
    # A sensor that has left the config has no calibrations left to go by, so its values stay.
    changed = sum(
        _recalibrate_sensor(writer, settings, sensor, name, quantity, dates)
        for sensor, name, quantity in sensors
        if name in settings.sensors and (name in used or not selection.modules)
    )
    for module, name in selection.modules_of(db, site):
        changed += _recalibrate_power(writer, settings, module, name, dates)
    return changed


def _recalibrate_sensor(
    writer: Writer, settings: Settings, sensor: int, name: str, quantity: str | None, dates: str
) -> int:
    where = f"sensor = {sensor} AND {dates} AND fault IS NULL AND raw IS NOT NULL"
    changed = 0
    for batch in _batches(writer, "reading", where):
        renewed = {}
        for row in batch:
            time = from_text(row["time"])
            temperature = _temperature(writer, settings, name, time)
            value = calibrate(settings, name, quantity, time, row["raw"], temperature)
            if value != row["value"]:
                site = settings.site.name
                renewed[row["id"]] = Reading(site, name, quantity, time, row["raw"], value)
        changed += _replace(writer, "reading", renewed, lambda each: writer.add_readings([each]))
    return changed


def _temperature(writer: Writer, settings: Settings, name: str, time: float) -> float | None:
    """A reference cell's own temperature, if its calibration needs it and it was logged."""
    entry, thermometer = Calibrator(settings).entry(name, time), settings.sensors[name].temperature
    if not (entry and entry.of_cell and thermometer):
        return None
    nearest = writer.db.execute(
        "SELECT raw, fault FROM reading JOIN sensor ON sensor.id = reading.sensor "
        "WHERE site = ? AND name = ? AND time BETWEEN ? AND ? "
        "ORDER BY abs(julianday(time) - julianday(?)) LIMIT 1",
        [settings.site.name, thermometer, *(to_text(time + s * _SAME_ROUND) for s in (-1, 1, 0))],
    ).fetchone()
    if nearest is None or nearest[0] is None or nearest[1]:
        return None
    return calibrate(settings, thermometer, settings.quantities[thermometer], time, nearest[0])


def _recalibrate_power(
    writer: Writer, settings: Settings, module: int, name: str, dates: str
) -> int:
    changed = 0
    for batch in _batches(writer, "operating_point", f"module = {module} AND {dates}"):
        renewed = {}
        for row in batch:
            row.update(site=settings.site.name, module=name, time=from_text(row["time"]))
            old = Power(**{field.name: row[field.name] for field in fields(Power)})
            if old.load in settings.instruments and (new := calibrate_power(old, settings)) != old:
                renewed[row["id"]] = new
        changed += _replace(writer, "operating_point", renewed, writer.add_power)
    return changed


def _batches(writer: Writer, table: str, where: str) -> Iterator[list[dict[str, Any]]]:
    """Each batch is its own query, so no read stays open to hold up checkpoints."""
    (newest,) = writer.db.execute(f"SELECT coalesce(max(id), 0) FROM {table}").fetchall()[0]
    sql = (
        f"SELECT * FROM {table} WHERE {where} AND source IS NULL AND (time, id) > (?, ?) "
        f"AND +id <= {newest} ORDER BY time, id LIMIT {_ROWS_A_BATCH}"
    )
    place: list[object] = ["", 0]
    while batch := list(writer.db.query(sql, place)):
        place = [batch[-1]["time"], batch[-1]["id"]]
        yield batch


def _replace(
    writer: Writer, table: str, renewed: dict[int, Record], add: Callable[[Record], None]
) -> int:
    if not renewed:
        return 0
    with writer.transaction():
        delete = f"DELETE FROM {table} WHERE id = ?"
        gone = [row for row in renewed if writer.db.conn.execute(delete, [row]).rowcount]
        for row in gone:
            add(renewed[row])
    return len(gone)
