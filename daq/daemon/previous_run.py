"""What a run takes over from the runs before it."""

import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass, field

from sqlite_utils import Database

from config.settings import Settings
from config.values import DAY
from daq.daemon.recorder import Recorder
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.clock import Clock
from daq.measuring.clock_guard import ClockGuard
from daq.measuring.fault_log import FaultLog
from daq.measuring.load_response import RESPONSE_PREFIX
from daq.measuring.slots import Ledger
from storage.queries.latest import (
    last_identities,
    last_slots,
    last_trusted_time,
    latest_event,
    raised_alarms,
)
from storage.store.damage import connect_for_inspection, is_damage, kept_aside, may_pass
from storage.store.errors import StoreError
from storage.store.records import NOT_RUNNING
from storage.store.writer import Writer

_INSPECTION_WAIT_SECONDS = 2.0


@dataclass(frozen=True)
class Memory:
    trusted_time: float | None = None
    slots: dict[str, float] = field(default_factory=dict)
    """When each module's last slot began."""
    identities: dict[str, str] = field(default_factory=dict)
    alarms: dict[str, str] = field(default_factory=dict)
    has_run: bool = False
    responses: dict[str, str] = field(default_factory=dict)
    unread: bool = False
    """The store could not be read yet, as on a full disk."""

    def guard(self, clock: Clock) -> ClockGuard:
        return ClockGuard(clock, self.trusted_time, recent=self.has_run)


def open_store(
    keeper: StoreKeeper, settings: Settings, clock: Clock, faults: FaultLog
) -> tuple[Recorder, Memory]:
    """Raises StoreError only for a store that waiting will not cure."""
    memory = Memory()
    keeper.inspect(wait=_INSPECTION_WAIT_SECONDS)
    try:
        memory = _recall(keeper.writer().db, settings)
        if not memory.trusted_time and (damaged := kept_aside(keeper.path)):
            # What can still be read of the store before this one bridges the gap between them.
            with suppress(sqlite3.Error), closing(connect_for_inspection(damaged[-1])) as old:
                memory = Memory(slots=last_slots(Database(old), settings.site.name, clock.now()))
    except (StoreError, sqlite3.Error) as error:
        if not (may_pass(error) or is_damage(error)):
            keeper.close()
            raise
        keeper.failed(error)
        memory = Memory(unread=True)
    recorder = Recorder(keeper, clock, faults)
    recorder.put(settings)
    return recorder, memory


def record_downtime(settings: Settings, started: float, writer: Writer) -> None:
    """Account for the slots before a start at which the store could not be read."""
    before = last_slots(writer.db, settings.site.name, until=started)
    Ledger(settings, before, writer.add_slot).start(started, NOT_RUNNING)


def _recall(db: Database, settings: Settings) -> Memory:
    site = settings.site.name
    trusted = last_trusted_time(db, site)
    return Memory(
        trusted,
        # Slots stamped by a clock that ran years ahead are no place to count on from.
        last_slots(db, site, until=trusted and trusted + DAY),
        last_identities(db, site, settings.instruments),
        raised_alarms(db, site),
        latest_event(db, site, "", "started") is not None,
        {
            name: event["detail"]
            for name in settings.instruments
            if (event := latest_event(db, site, RESPONSE_PREFIX + name))
        },
    )
