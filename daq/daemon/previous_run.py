"""What a run takes over from the runs before it."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sqlite_utils import Database

from config.settings import Settings
from config.values import DAY
from daq.daemon.recorder import Recorder
from daq.daemon.store_keeper import StoreKeeper
from daq.health.alarms import ending_alarms
from daq.measuring.clock import Clock
from daq.measuring.clock_guard import ClockGuard, recall_stretches
from daq.measuring.fault_log import FaultLog
from daq.measuring.load_response import RESPONSE_PREFIX
from daq.measuring.posts import Post, recall_posts
from daq.measuring.records import Record
from daq.measuring.slots import Accounted, recall_slots
from daq.measuring.stretches import Stretch
from storage.queries.latest import last_trusted_time, latest_event, raised_alarms
from storage.store.damage import connect_for_inspection, is_damage, kept_aside, may_pass
from storage.store.database import open_for_reading
from storage.store.errors import StoreError
from storage.store.schema import FORMAT_VERSION, present_as_current

_INSPECTION_WAIT_SECONDS = 2.0


@dataclass(frozen=True)
class Memory:
    site: str
    trusted_time: float | None = None
    stretches: list[Stretch] = field(default_factory=list)
    slots: dict[str, Accounted] | None = field(default_factory=dict)
    """None if the store could not be read yet, as on a full disk."""
    posts: list[Post] = field(default_factory=list)
    alarms: dict[str, str] = field(default_factory=dict)
    has_run: bool = False
    responses: dict[str, str] = field(default_factory=dict)
    ending: dict[str, str] = field(default_factory=dict)
    """An alarm, if the last run did not end safe."""

    def guard(self, clock: Clock, record: Callable[[Record], None]) -> ClockGuard:
        guard = ClockGuard(clock, self.trusted_time, recent=self.has_run)
        guard.resume(self.site, self.stretches, record)
        return guard


def open_store(
    keeper: StoreKeeper, settings: Settings, clock: Clock, faults: FaultLog
) -> tuple[Recorder, Memory]:
    """Raises StoreError only for a store that waiting will not cure."""
    keeper.inspect(wait=_INSPECTION_WAIT_SECONDS)
    try:
        memory = _recall(keeper.writer().db, settings)
        if not (memory.trusted_time and memory.posts) and (damaged := kept_aside(keeper.path)):
            # What can still be read of the store before this one bridges the gap between them.
            old = _salvage(damaged[-1], settings, clock.now())
            memory = replace(memory, posts=old.posts) if memory.trusted_time else old
    except (StoreError, sqlite3.Error) as error:
        if not (may_pass(error) or is_damage(error)):
            keeper.close()
            raise
        keeper.failed(error)
        memory = replace(_salvage(keeper.path, settings, clock.now()), slots=None)
    recorder = Recorder(keeper, clock, faults)
    recorder.put(settings)
    return recorder, memory


def stored_posts(path: Path, settings: Settings) -> list[Post]:
    """For a command that stores nothing, and must work without a store."""
    with suppress(StoreError, sqlite3.Error, OSError), closing(open_for_reading(path)) as db:
        return recall_posts(db, settings)
    return []


def _salvage(path: Path, settings: Settings, now: float) -> Memory:
    """As much as can be read, without writing, of a store that is damaged or out of reach."""
    found: dict[str, Any] = {}
    with suppress(sqlite3.Error), closing(connect_for_inspection(path)) as connection:
        db = Database(connection, execute_plugins=False)
        if db.execute("PRAGMA user_version").fetchall()[0][0] < FORMAT_VERSION:
            present_as_current(db)
        found["stretches"] = recall_stretches(db, settings.site.name)
        found["posts"] = recall_posts(db, settings)
        found["slots"] = recall_slots(db, settings, now)
    return Memory(settings.site.name, **found)


def _recall(db: Database, settings: Settings) -> Memory:
    site = settings.site.name
    trusted = last_trusted_time(db, site)
    return Memory(
        site,
        trusted,
        recall_stretches(db, site),
        # Slots stamped by a clock that ran years ahead are no place to count on from.
        recall_slots(db, settings, until=trusted and trusted + DAY),
        recall_posts(db, settings),
        raised_alarms(db, site),
        latest_event(db, site, "", "started") is not None,
        {
            name: event["detail"]
            for name in settings.instruments
            if (event := latest_event(db, site, RESPONSE_PREFIX + name))
        },
        ending_alarms(db, site, is_restart=True),
    )
