"""What is wrong at a site, from its store and its disk. `status`, alarms and the page share it."""

import shutil
from collections.abc import Iterator
from datetime import timedelta

from sqlite_utils import Database

from config.calibration import in_force
from config.loading import Config
from config.settings import Settings
from processing.sweep.sun import sun_elevation
from processing.sweep.timestamps import from_text, to_text
from storage.queries.latest import CLOCK_FAULT, latest, latest_event
from storage.store.damage import kept_aside
from storage.upload.position import backlog

Alarms = dict[str, str]
"""A sentence for each alarm, by a name that stays the same while it lasts."""
Found = Iterator[tuple[str, str]]

# The sun's elevation, in degrees, above which a module is expected to give data.
_DAY = 5.0
# With the sun this high for hours, even an overcast sky is not dark.
_BROAD_DAY = 25.0
_DARK_SECONDS = 3 * 3600.0
_GRACE_SECONDS = 15.0


def store_alarms(db: Database, settings: Settings, now: float) -> Alarms:
    return dict(
        [
            *_stale(db, settings, now),
            *_instruments(db, settings, now),
            *_upload(db, settings, now),
            *_calibrations(settings, now),
        ]
    )


def disk_alarms(config: Config) -> Alarms:
    alarms, store = {}, config.store_path
    folder = next(each for each in store.resolve().parents if each.exists())
    free = shutil.disk_usage(folder).free / 1e6
    if free < config.settings.alarms.min_free_mb:
        alarms["disk"] = f"the disk is low: {free:,.0f} MB free in {folder}"
    if aside := kept_aside(store):
        alarms["damage"] = f"a damaged store is kept as {aside[-1]}: rescue it, then move it away"
    return alarms


def _stale(db: Database, settings: Settings, now: float) -> Found:
    site = settings.site
    # Rows stamped by a clock that ran ahead say nothing about now.
    sweeps = latest(db, "sweeps", "module", site.name, now + _GRACE_SECONDS)
    slots = latest(db, "slots", "module", site.name, now + _GRACE_SECONDS)
    started = latest_event(db, site.name, "", "started")

    def sun(time: float) -> float:
        return sun_elevation(time, site.latitude, site.longitude)

    for name in settings.modules:
        patience = 2 * settings.sweep_period(name) + _GRACE_SECONDS
        slot, sweep = slots.get(name), sweeps.get(name)
        since = from_text(each["time"]) if (each := sweep or started) else float("-inf")
        last = f"the last sweep was at {to_text(since)[:19]}Z" if sweep else "there is no sweep yet"
        if now - since <= patience:
            continue
        if slot and slot["outcome"] == "dark" and now - from_text(slot["time"]) <= patience:
            hours = max(_DARK_SECONDS, patience)
            if now - since > hours and min(sun(now), sun(now - hours)) > _BROAD_DAY:
                yield f"stale:{name}", f"{name} is dark in broad day: is its POA sensor covered?"
        elif sun(now) > _DAY and not _dark_lately(db, site.name, name, now - patience):
            cause = f" ({slot['cause']})" if slot and slot["outcome"] == "missed" else ""
            yield f"stale:{name}", f"the data of {name} is stale: {last}{cause}"


def _dark_lately(db: Database, site: str, module: str, since: float) -> bool:
    """One missed slot at dawn is not yet stale data."""
    sql = "SELECT 1 FROM slots WHERE site = ? AND module = ? AND time >= ? AND outcome = 'dark'"
    return bool(db.execute(f"{sql} LIMIT 1", [site, module, to_text(since)]).fetchall())


def _instruments(db: Database, settings: Settings, now: float) -> Found:
    site, down = settings.site.name, set()
    for name in settings.instruments:
        event = latest_event(db, site, name)
        if event and event["state"] == "down":
            down.add(name)
            yield f"instrument:{name}", f"{name} is down: {event['detail']}"
    for name, reading in latest(db, "weather", "sensor", site, now + _GRACE_SECONDS).items():
        in_use = name in settings.quantities and settings.sensors[name].instrument not in down
        if in_use and reading["fault"] not in (None, CLOCK_FAULT):
            yield f"sensor:{name}", f"sensor {name} gives no good reading: {reading['fault']}"


def _upload(db: Database, settings: Settings, now: float) -> Found:
    if settings.upload is None:
        return
    waiting = backlog(db, settings, now)
    if waiting.age and waiting.age > 2 * (settings.upload.every + _GRACE_SECONDS):
        cause = f": {waiting.error}" if waiting.error else ""
        lag = timedelta(seconds=round(waiting.age))
        yield "upload", f"the upload is behind by {lag}, with {waiting.sweeps:,} sweep(s){cause}"


def _calibrations(settings: Settings, now: float) -> Found:
    for name, history in settings.calibrations.items():
        entry = in_force(history, now, settings.zone)
        if entry and entry.due and entry.is_overdue(now, settings.zone):
            yield f"calibration:{name}", f"the calibration of {name} was due on {entry.due.date()}"
