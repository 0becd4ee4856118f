"""Carry records to the store on a thread of its own, so that no sweep waits for the disk."""

import logging
import sqlite3
import threading
from collections import deque
from dataclasses import replace
from typing import NamedTuple, Self

from config.settings import Settings
from storage.records import Event, Power, Reading, Slot, Sweep
from storage.results import Result
from storage.writer import Writer

log = logging.getLogger(__name__)

MAX_WAITING = 20_000
_BATCH = 500
_RETRY_SECONDS = 1.0


class Measurement(NamedTuple):
    sweep: Sweep
    result: Result
    slot: Slot | None = None
    """None for a sweep taken by hand."""


Record = Measurement | Slot | Power | Event | list[Reading]


class Recorder:
    """Records wait in memory while the store refuses them, and are written in order."""

    def __init__(self, writer: Writer, settings: Settings, now: float) -> None:
        self.fault: str | None = None
        self._writer = writer
        self._settings, self._since = settings, now
        self._config: int | None = None
        self._waiting: deque[Record] = deque()
        self._change = threading.Condition()
        self._closing = False
        self._causes: dict[str, str | None] = {}
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._change:
            self._closing = True
            self._change.notify_all()
        self._thread.join()
        self._writer.db.close()
        if self._waiting:
            log.error("%d records could not be stored: %s", len(self._waiting), self.fault)

    def put(self, record: Record) -> None:
        with self._change:
            if len(self._waiting) >= MAX_WAITING:
                if not (isinstance(record, Measurement) and record.slot):
                    return
                record = replace(record.slot, outcome="missed", cause="the store was unwritable")
            self._waiting.append(record)
            self._change.notify_all()

    def flush(self, seconds: float) -> bool:
        """Wait until everything is committed; False if that takes longer."""
        with self._change:
            return self._change.wait_for(lambda: not self._waiting, seconds)

    def _run(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._waiting or self._closing)
                last_chance = self._closing
                batch = [self._waiting[n] for n in range(min(len(self._waiting), _BATCH))]
            if not batch:
                return
            if self._commit(batch):
                with self._change:
                    for _ in batch:
                        self._waiting.popleft()
                    self._change.notify_all()
            elif last_chance:
                return
            else:
                with self._change:
                    self._change.wait_for(lambda: self._closing, _RETRY_SECONDS)

    def _commit(self, batch: list[Record]) -> bool:
        try:
            with self._writer.transaction():
                config = self._config or self._writer.add_config(self._settings, self._since)
                for record in batch:
                    self._write(record, config)
        except Exception as error:
            if self.fault is None:
                log.error("the store cannot be written; records wait in memory: %s", error)
            self.fault = str(error)
            return False
        self._config = config
        if self.fault:
            log.info("the store can be written again")
            self.fault = None
        for record in batch:
            self._announce(record)
        return True

    def _write(self, record: Record, config: int) -> None:
        writer = self._writer
        try:
            with writer.db.atomic():
                if isinstance(record, Measurement):
                    row = writer.add_sweep(record.sweep, record.result, config)
                    if record.slot and row:
                        writer.add_slot(record.slot, row)
                elif isinstance(record, Slot):
                    writer.add_slot(record)
                elif isinstance(record, Power):
                    writer.add_power(record)
                elif isinstance(record, Event):
                    writer.add_event(record)
                else:
                    writer.add_readings(record)
        except (sqlite3.IntegrityError, ValueError, OverflowError):
            # Retrying cannot help, and would hold up every record behind this one.
            log.exception("the store refused %r", record)
            writer.forget_ids()

    def _announce(self, record: Record) -> None:
        if isinstance(record, Measurement):
            sweep, model = record.sweep, record.result.model
            power = "no Pmp" if model.p_mp is None else f"Pmp {model.p_mp:.2f} W"
            flags = "".join(f", {flag.name}" for flag in model.flags)
            log.info("%s: stored sweep %s: %s%s", sweep.module, sweep.uid, power, flags)
            self._causes[sweep.module] = None
        elif isinstance(record, Slot):
            cause = record.cause if record.outcome == "missed" else "dark"
            if self._causes.get(record.module) == cause:
                return
            self._causes[record.module] = cause
            if record.outcome == "dark":
                log.info("%s: dark", record.module)
            else:
                log.warning("%s: missed %d slot(s): %s", record.module, record.count, cause)
