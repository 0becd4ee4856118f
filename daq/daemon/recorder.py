"""Carry records to the store on a thread of its own, so that no sweep waits for the disk."""

import logging
import sqlite3
import threading
from collections import deque
from dataclasses import replace
from itertools import islice
from typing import Self

from config.amounts import with_unit
from config.settings import Settings
from daq.daemon.own_calibration import OwnCalibration
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.clock import Clock
from daq.measuring.fault_log import FaultLog
from daq.measuring.records import Measurement, Record
from processing.sweep.raw import Power
from storage.store.records import Event, Slot
from storage.store.writer import Writer

log = logging.getLogger(__name__)

# About 100 MB and 50 MB when full.
MAX_WAITING_SWEEPS = 10_000
MAX_WAITING_OTHERS = 150_000
OVERFLOWED = "the store could not be written for too long"
_BATCH = 500
_RETRY_SECONDS = 1.0
_LAST_TRY_SECONDS = 20.0

Configs = dict[tuple[Writer, int], tuple[int, Settings]]
"""By writer and `id`, each version of the settings that has been stored, with its row."""


class Recorder:
    """Records wait in memory while the store refuses them, and are written in order.

    Past the limits, slots are only counted, as missed, and the rest is dropped.
    """

    def __init__(self, keeper: StoreKeeper, clock: Clock, faults: FaultLog) -> None:
        self.fault: str | None = None
        self.calibration = OwnCalibration()
        self._keeper, self._clock, self._faults = keeper, clock, faults
        self._waiting: deque[Record] = deque()
        self._sweeps = self._others = 0
        self._overflow: dict[str, Slot] = {}
        self._configs: Configs = {}
        self._change = threading.Condition()
        self._closing = False
        self._dark: set[str] = set()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.flush(_LAST_TRY_SECONDS)
        with self._change:
            self._closing = True
            self._change.notify_all()
        self._thread.join()
        self._keeper.close()
        if self._waiting:
            log.error("%d waiting sweeps are lost: %s", self._sweeps, self.fault)

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def sweeps_waiting(self) -> int:
        return self._sweeps

    def put(self, record: Record) -> None:
        slot = record.slot if isinstance(record, Measurement) else record
        if isinstance(slot, Slot):
            self._log_slot(slot)
        with self._change:
            full = self._others >= MAX_WAITING_OTHERS
            if isinstance(record, Measurement):
                full = self._sweeps >= MAX_WAITING_SWEEPS
            if isinstance(slot, Slot) and (full or slot.module in self._overflow):
                run = self._overflow.get(slot.module)
                count = slot.count + (run.count if run else 0)
                lost = replace(run or slot, outcome="missed", cause=OVERFLOWED, count=count)
                self._overflow[slot.module] = lost
            # Deferred work is rare, and may be a verdict on what has been stored already.
            elif not full or callable(record):
                self._append(record)

    def flush(self, seconds: float) -> bool:
        """Wait until everything is committed; False if that takes longer."""
        with self._change:
            return self._change.wait_for(lambda: not self._waiting, seconds)

    def _append(self, record: Record) -> None:
        self._waiting.append(record)
        self._count(record, 1)
        self._change.notify_all()

    def _count(self, record: Record, sign: int) -> None:
        if isinstance(record, Measurement):
            self._sweeps += sign
        else:
            self._others += sign * (len(record) if isinstance(record, list) else 1)

    def _run(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._waiting or self._closing)
                if self._closing:
                    return
                batch = list(islice(self._waiting, _BATCH))
            stored = self._commit(batch)
            with self._change:
                if not stored:
                    self._change.wait_for(lambda: self._closing, _RETRY_SECONDS)
                    continue
                for _ in batch:
                    self._count(self._waiting.popleft(), -1)
                while self._overflow:
                    self._append(self._overflow.popitem()[1])
                self._change.notify_all()

    def _commit(self, batch: list[Record]) -> bool:
        try:
            writer = self._keeper.writer()
            configs = {key: each for key, each in self._configs.items() if key[0] is writer}
            with writer.transaction():
                batch = [self._write(writer, record, configs) for record in batch]
                self._follow(writer, configs)
        except Exception as error:
            self.fault = str(error)
            self._faults.fault("store", f"the store cannot be written, so records wait: {error}")
            self._keeper.failed(error)
            return False
        self._configs, self.fault = configs, None
        self._faults.recovered("store", "the store can be written again")
        for record in batch:
            if isinstance(record, Measurement):
                _log_stored(record)
        self._keeper.inspect()
        return True

    def _follow(self, writer: Writer, configs: Configs) -> None:
        if configs:
            config, settings = next(reversed(configs.values()))
            self.calibration.follow(writer, settings, config)

    def _write(self, writer: Writer, record: Record, configs: Configs) -> Record:
        """Gives the record as it is stored."""
        settings = record.settings if isinstance(record, Measurement) else record
        # A sweep under way at a reload must not make its old version the newest again.
        if isinstance(settings, Settings) and (writer, id(settings)) not in configs:
            configs[writer, id(settings)] = writer.add_config(settings, self._clock.now()), settings
        try:
            if isinstance(record, Measurement | Power | list):
                self._follow(writer, configs)
                record = self.calibration.applied(record)
            with writer.db.atomic():
                if isinstance(record, Measurement):
                    config = configs[writer, id(settings)][0]
                    row = writer.add_sweep(record.sweep, record.result, config)
                    if record.slot and row:
                        writer.add_slot(record.slot, row)
                elif isinstance(record, Slot):
                    writer.add_slot(record)
                elif isinstance(record, Power):
                    writer.add_power(record)
                elif isinstance(record, Event):
                    writer.add_event(record)
                elif isinstance(record, list):
                    writer.add_readings(record)
                elif callable(record):
                    record(writer)
        except (sqlite3.IntegrityError, ValueError, OverflowError):
            # Retrying cannot help, and would hold up every record behind this one.
            log.exception("the store refused %r", record)
            writer.forget_ids()
        return record

    def _log_slot(self, slot: Slot) -> None:
        module, key = slot.module, ("slots", slot.module)
        if slot.outcome == "missed":
            self._faults.fault(key, f"{module} missed {slot.count} slot(s): {slot.cause}")
        elif slot.outcome == "swept":
            self._faults.recovered(key, f"{module} is swept again")
            self._dark.discard(module)
        elif module not in self._dark:
            self._dark.add(module)
            log.info("%s: dark", module)


def _log_stored(measurement: Measurement) -> None:
    sweep, model = measurement.sweep, measurement.result.model
    power = "no Pmp" if model.p_mp is None else f"Pmp {with_unit(model.p_mp, '.2f', 'W')}"
    flags = "".join(f", {flag.name}" for flag in model.flags)
    log.info("%s: stored sweep %s: %s%s", sweep.module, sweep.uid, power, flags)
