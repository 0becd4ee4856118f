"""What is wrong at a site, from its store and its disk. `status`, alarms and the page share it."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from sqlite_utils import Database

from config.calibration import in_force
from config.loading import Config
from config.settings import Settings
from daq.health.equipment import Equipment
from daq.health.findings import Findings
from daq.health.look import GRACE_SECONDS, Alarms, Look
from daq.health.silence import Silence
from storage.queries.latest import latest_event
from storage.store.damage import kept_aside
from storage.store.witness import NEW_STORE
from storage.upload.position import backlog

Found = Iterator[tuple[str, str]]

NOT_CONFIRMED_OFF = "not confirmed off"
"""How the detail of a `stopped` event begins if a load may have been left on."""
# The log is cut back to 4 MB whenever it can be. A long analysis of a large store holds it longer.
_WAL_BYTES, _WAL_SHARE = 16e6, 0.05


def store_alarms(db: Database, settings: Settings, now: float, lag: float = 0.0) -> Alarms:
    """One alarm for each cause: what follows from another alarm is left out.

    `lag` is for how many seconds a site's newest rows may still be on their way to this store.
    """
    look = Look(db, settings, now)
    equipment = Equipment(look)
    silence, findings = (
        Silence(Look(db, settings, now - lag) if lag else look, equipment.down),
        Findings(look),
    )
    alarms = equipment.alarms() | silence.alarms(findings.unplugged())
    alarms |= findings.alarms(skipping=silence.modules)
    alarms |= silence.barren(findings.reviews, explained=findings.troubled | set(silence.modules))
    return alarms | dict([*_new_store(look), *_upload(look), *_calibrations(settings, now)])


def disk_alarms(config: Config) -> Alarms:
    alarms, store = {}, config.store_path
    folder = next(each for each in store.resolve().parents if each.exists())
    free = shutil.disk_usage(folder).free / 1e6
    if free < config.settings.alarms.min_free_mb:
        alarms["disk"] = f"the disk is low: {free:,.0f} MB free in {folder}"
    if aside := kept_aside(store):
        alarms["damage"] = f"a damaged store is kept as {aside[-1]}: rescue it, then move it away"
    with suppress(OSError):
        wal = Path(f"{store.resolve()}-wal")
        if (size := wal.stat().st_size) > max(_WAL_BYTES, _WAL_SHARE * store.stat().st_size):
            alarms["wal"] = (
                f"the store's write-ahead log (WAL) {wal} has grown to {size / 1e6:,.0f} MB: "
                "a program keeps a read of the store open. Close it, and do not delete the log"
            )
    return alarms


def ending_alarms(db: Database, site: str, *, is_restart: bool = False) -> Alarms:
    """How the last daemon ended, for when none runs or the next one starts."""
    last = latest_event(db, site, "")
    cure = "Run `ivdaq safe` unless that has been done, and start the daemon again"
    if is_restart:
        cure = "It has started again, and switches every load off first"
    if last and last["state"] == "started":
        said = "the daemon was killed or lost its power, and may have left a load on"
        return {"killed": f"{said}. {cure}"}
    if last and (last["detail"] or "").startswith(NOT_CONFIRMED_OFF):
        return {"killed": f"the daemon stopped with a load {last['detail']}. {cure}"}
    return {}


def _new_store(look: Look) -> Found:
    for event in look.changes(NEW_STORE, 1):
        if look.noted(None, "swap", "repair") < event.time:
            cure = "Mount its disk and restart, or accept it with `ivdaq note TEXT --kind repair`"
            yield (
                "new_store",
                f"a new store began on {look.when(event.time)}: {event.detail}. {cure}",
            )


def _upload(look: Look) -> Found:
    settings = look.settings
    if settings.upload is None:
        return
    waiting = backlog(look.db, settings, look.now)
    if waiting.age and waiting.age > 2 * (settings.upload.every + GRACE_SECONDS):
        cause = f": {waiting.error}" if waiting.error else ""
        lag = timedelta(seconds=round(waiting.age))
        yield "upload", f"the upload is behind by {lag}, with {waiting.sweeps:,} sweep(s){cause}"


def _calibrations(settings: Settings, now: float) -> Found:
    for name, history in settings.calibrations.items():
        entry = in_force(history, now, settings.zone)
        if entry and entry.due and entry.is_overdue(now, settings.zone):
            yield f"calibration:{name}", f"the calibration of {name} was due on {entry.due.date()}"
