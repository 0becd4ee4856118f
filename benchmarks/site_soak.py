"""A simulated year with faults at random, and what a site writes to its disk in a day.

Run from the project's root: python -m benchmarks.site_soak [DAYS]

The drivers, cycle, ledger, clock guard, recorder and store are the daemon's own; a loop over the
simulated clock stands in for APScheduler. tests/daq covers the same faults with real processes.
"""

import gc
import logging
import os
import random
import sqlite3
import sys
import tempfile
import threading
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from daq.daemon import store_keeper
from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from daq.measuring.records import Measurement
from daq.measuring.slots import Ledger
from daq.simulation import flat_out
from simulators.weather import sun_and_cloud
from storage.store.records import NOT_RUNNING
from tests.sites import NOON, flat_site, rows, seconds, settings

DAY, PERIOD = 86_400, 900
SITE = settings(
    instruments={"load1": {"timeout": "0.01 s"}, "refcell": {"timeout": "0.25 s"}},
    modules={"m1": {"points": 20, "between_sweeps": "mpp", "poa_every": "0.3 s"}},
)
FAULTS = ("kill", "lock", "disk full", "reader", "load hangs", "sensor lost", "swap", "clock")


class Soak:
    def __init__(self, store, days):
        self.store, self.chance = store, random.Random(1)
        self.clock = SimulatedClock(NOON)
        self.weather = sun_and_cloud(39.74, -105.18, 40, 180, NOON, days + 1)
        self.slots_in_all, self.slot = days * DAY // PERIOD, 0
        self.injected, self.errors, self.taken, self.levels = Counter(), [], 0, []
        self.damage_at = self.slots_in_all * 2 // 3

    def true_time(self):
        return NOON + self.clock.monotonic()

    def run(self):
        while self.slot < self.slots_in_all:
            self.one_life()
            if self.damage_at and self.slot >= self.damage_at:
                # An index that no view needs, so that the rest can still be counted.
                sql = "SELECT rootpage FROM sqlite_master WHERE name = 'event_by_subject'"
                with self.store.open("r+b") as file:
                    file.seek((rows(self.store, sql)[0]["rootpage"] - 1) * 8192)
                    file.write(b"\xff" * 100)
                self.damage_at, self.injected["damage"] = None, 1
            elif self.slot < self.slots_in_all:
                self.slot += self.chance.randint(0, 40)

    def one_life(self):
        """From a start of the daemon to its death."""
        clock = self.clock
        self.keeper = StoreKeeper(self.store)
        recorder, memory = open_store(self.keeper, SITE, clock, faults := FaultLog(clock))
        guard = memory.guard(clock, recorder.put)

        def record(item):
            recorder.put(item)
            if isinstance(item, Measurement):
                self.judge(item)

        simulation = flat_out.simulated_site(
            SITE, clock, self.weather, record, sky_time=self.true_time, guard=guard, faults=faults
        )
        with recorder, simulation as (site, self.rig), ExitStack() as fault:
            station, ledger, ends = (
                site.stations["load1"],
                Ledger(SITE, memory.slots, record, guard),
                0,
            )
            self.rig.device_of("load1").faults.at_random(
                2e-4, ("silent", "garbled", "deaf"), self.slot
            )
            self.advance()
            ledger.start(NOT_RUNNING)
            while self.slot < self.slots_in_all:
                self.advance()
                if self.slot >= ends:
                    fault.close()
                    assert recorder.flush(60)
                    if self.slot * PERIOD >= (len(self.levels) + 1) * 30 * DAY:
                        self.levels.append(levels())
                    if self.damage_at and self.slot >= self.damage_at:
                        return
                    if self.chance.random() < 1 / 150:
                        kind = self.chance.choice(FAULTS)
                        self.injected[kind] += 1
                        if kind == "kill":
                            return
                        fault.enter_context(self.fault(kind))
                        ends = self.slot + self.chance.randint(1, 200 if kind == "reader" else 12)
                site.log_weather()
                station.recover()
                station.track()
                if slot := ledger.open("m1"):
                    station.fill(slot)
                faults.tend()

    def advance(self):
        self.slot += 1
        self.clock.sleep(NOON + self.slot * PERIOD - self.true_time())

    @contextmanager
    def fault(self, kind):
        load = self.rig.instruments["load1"]
        with ExitStack() as undo:
            if kind in ("lock", "reader"):
                other = undo.enter_context(closing(sqlite3.connect(self.store)))
                other.execute("BEGIN IMMEDIATE" if kind == "lock" else "BEGIN")
                other.execute("SELECT count(*) FROM sweep").fetchall()
            elif kind == "disk full":
                db = self.keeper.writer().db
                db.execute("PRAGMA max_page_count = 1").fetchall()
                undo.callback(
                    lambda: db.conn.execute("PRAGMA max_page_count = 99999999").fetchall()
                )
            elif kind == "load hangs":
                load.faults.dead = True
                undo.callback(setattr, load.faults, "dead", False)
                undo.callback(load.power_cycle)
            elif kind == "sensor lost":
                sensor = self.rig.device_of("refcell")
                sensor.faults.at_random(1.0, ("hang up",))
                undo.callback(sensor.faults.at_random, 0, ())
            elif kind == "swap":
                undo.callback(setattr, load, "identity", load.identity)
                undo.callback(setattr, load.sink, "source", load.sink.source)
                load.identity, load.sink.source = load.identity.replace("SIM", "X"), None
            else:
                step = self.chance.choice([-3600, 3650 * DAY, -3 * DAY, DAY - NOON // DAY * DAY])
                self.clock.step(step)
                undo.callback(self.clock.step, -step)
            yield

    def judge(self, measurement):
        """Hold every unflagged sweep against the truth, its time included."""
        self.taken += 1
        sweep, result = measurement.sweep, measurement.result
        if result.model.flags:
            return
        middle = self.true_time() - sweep.duration / 2
        light = [self.weather.at(name, middle) for name in ("poa_global", "temp_module")]
        truth = self.rig.designs["m1"].truth(*light)
        found = [getattr(result.model, name) / truth[name] - 1 for name in ("i_sc", "v_oc", "p_mp")]
        late = abs(sweep.time - middle) > 60
        self.errors.append([*found, result.weather.poa_global - light[0], late, light[0]])


def levels():
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    files = len(list(Path("/proc/self/fd").iterdir()))
    return round(pages * os.sysconf("SC_PAGE_SIZE") / 2**20), threading.active_count(), files


def soak(days):
    # Simulated hours pass in less than the real seconds for which a lock is waited on.
    store_keeper._LOCK_SECONDS = 0.05
    with tempfile.TemporaryDirectory() as folder:
        run = Soak(Path(folder) / "site.db", days)
        run.run()
        stores = [*Path(folder).glob("site.db.damaged-?"), run.store]
        slots = [
            row for store in stores for row in rows(store, "SELECT * FROM slots ORDER BY time")
        ]
        stored = sum(rows(store, "SELECT count(*) AS n FROM sweep")[0]["n"] for store in stores)
    covered = np.zeros(run.slots_in_all + 1, bool)
    for slot in slots:
        first = round((seconds(slot["time"]) - NOON) / PERIOD)
        covered[max(first, 0) : max(first + slot["count"], 0)] = True
    errors = np.abs(run.errors)
    print("Faults:", dict(run.injected))
    print("Slots:", dict(sum((Counter({s["outcome"]: s["count"]}) for s in slots), Counter())))
    print("Slots with no account:", np.flatnonzero(~covered[2:]) + 2)
    print(f"Sweeps taken {run.taken}, stored {stored}, unflagged {len(errors)}")
    print("Unflagged with a wrong time:", int(errors[:, 4].sum()))
    for name, chosen in (("all", errors), ("above 400 W/m²", errors[errors[:, 5] > 400])):
        print(
            f"Worst error unflagged, {name}: Isc, Voc, Pmp",
            f"{(100 * chosen[:, :3].max(0)).round(2)} %,",
            end=" ",
        )
        print(f"POA {chosen[:, 3].max():.1f} W/m²")
    print("MiB, threads and open files, by month:", run.levels)


def writes(every):
    """One module of 100 points and three sensors logged each minute, with a commit a record."""

    def written():
        return int(Path("/proc/self/io").read_text().split()[3])

    weather = sun_and_cloud(39.74, -105.18, 40, 180, NOON, 1.1)
    with flat_site(weather, schedule={"sweep_every": every}) as bench:
        flat_out.run(bench.site, flat_out.scheduled(bench.site, NOON, NOON + DAY))
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "site.db"
        recorder, _ = open_store(StoreKeeper(store), SITE, bench.clock, FaultLog(bench.clock))
        with recorder:
            recorder.flush(60)
            before = written()
            for record in bench.records:
                recorder.put(record)
                recorder.flush(60)
            total = written() - before
        empty = Path(folder) / "empty.db"
        with closing(StoreKeeper(empty)) as keeper:
            keeper.writer()
        growth = store.stat().st_size - empty.stat().st_size
    print(
        f"Sweeps every {every}: {len(bench.records)} commits, {total / 1e6:.0f} MB written,",
        end=" ",
    )
    print(f"{growth / 1e6:.2f} MB of growth a day")


if __name__ == "__main__":
    logging.disable()
    soak(int(sys.argv[1]) if len(sys.argv) > 1 else 365)
    writes("15 min")
    writes("1 min")
