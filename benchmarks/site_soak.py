"""A simulated year with faults and changes at random, and what a site writes to its disk in a day.

Run from the project's root: python -m benchmarks.site_soak [DAYS]

The site is that of tests/living.py. tests/daq covers the same faults with real processes.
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
from unittest.mock import patch

import numpy as np

from benchmarks.soak_alarms import SoakAlarms
from benchmarks.soak_changes import CHANGES, Changes
from daq.daemon import store_keeper
from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.fault_log import FaultLog
from daq.measuring.records import Measurement
from daq.simulation import flat_out
from simulators.weather import sun_and_cloud
from storage.reprocess.site_results import reprocess
from storage.store.database import open_for_writing
from tests.living import LivingSite
from tests.sites import NOON, flat_site, rows, seconds

DAY, PERIOD = 86_400, 900
FAULTS = ("lock", "disk full", "reader", "load hangs", "sensor lost", "other load", "clock stepped")
OUTAGES = ("restart", "booted with a wrong clock")
CLOCK_ERRORS = (-3600, 3600, -3 * DAY, 30 * DAY, 3650 * DAY, DAY - NOON // DAY * DAY)


class Soak:
    def __init__(self, folder, days):
        self.chance, self.end = random.Random(1), NOON + days * DAY
        self.weather = sun_and_cloud(39.74, -105.18, 40, 180, NOON, days + 2)
        self.changes = Changes(self.chance)
        self.site = LivingSite(folder, self.changes.settings, self.weather, self.fit, self.heard)
        self.alarms = SoakAlarms(self.site.store)
        self.injected, self.truth, self.levels = Counter(), {}, []
        self.damage_at = NOON + days * DAY * 2 // 3

    def run(self):
        site = self.site
        with site, patch("storage.store.notes.now", site.clock.now):
            site.set_clock(by_time_server=True)
            self.start()
            while site.true_time() < self.end:
                if site.true_time() >= NOON + (len(self.levels) + 1) * 30 * DAY:
                    self.levels.append(levels())
                if site.true_time() >= self.damage_at:
                    self.damage()
                elif self.chance.random() < 1 / 150:
                    self.injected[kind := self.chance.choice(FAULTS + OUTAGES)] += 1
                    with self.fault(kind):
                        self.slots(self.chance.randint(1, 200 if kind == "reader" else 12), kind)
                elif self.chance.random() < 1 / 400:
                    self.change(self.chance.choice(CHANGES))
                self.slots(1)
                assert site.recorder.flush(60)

    def slots(self, count, cause=None):
        for _ in range(count):
            self.site.run()
            self.alarms.look(self.site.settings, cause)

    def start(self):
        site = self.site
        site.start(self.changes.settings)
        memory, guard = site.memory, site.guard
        self.alarms.start(site.settings, site.recorder, memory, guard, site.clock, site.faults)

    def change(self, name):
        """It is taken up by a reload or by a restart."""
        way = self.chance.choice(["reload", "restart"])
        self.injected.update([name.replace("_", " "), f"change by {way}"])
        self.site.clock.sleep(60)
        getattr(self.changes, name)(self.site)
        if way == "reload":
            self.site.reload(self.changes.settings)
        else:
            self.site.stop(30)
            self.start()
        self.slots(1, name)

    def damage(self):
        self.site.stop()
        self.damage_at, self.injected["damage"] = float("inf"), 1
        # An index that no view needs, so that the rest can still be counted.
        sql = "SELECT rootpage FROM sqlite_master WHERE name = 'event_by_subject'"
        with self.site.store.open("r+b") as file:
            file.seek((rows(self.site.store, sql)[0]["rootpage"] - 1) * 8192)
            file.write(b"\xff" * 100)
        self.start()

    @contextmanager
    def fault(self, kind):
        site = self.site
        load = site.rig.instruments[self.changes.load]
        with ExitStack() as undo:
            if kind in ("lock", "reader"):
                other = undo.enter_context(closing(sqlite3.connect(site.store)))
                other.execute("BEGIN IMMEDIATE" if kind == "lock" else "BEGIN")
                other.execute("SELECT count(*) FROM sweep").fetchall()
            elif kind == "disk full":
                db = site.keeper.writer().db
                db.execute("PRAGMA max_page_count = 1").fetchall()
                undo.callback(
                    lambda: db.conn.execute("PRAGMA max_page_count = 99999999").fetchall()
                )
            elif kind == "load hangs":
                load.faults.dead = True
                undo.callback(setattr, load.faults, "dead", False)
                undo.callback(load.power_cycle)
            elif kind == "sensor lost":
                sensor = site.rig.device_of(self.changes.cell)
                sensor.faults.at_random(1.0, ("hang up",))
                undo.callback(sensor.faults.at_random, 0, ())
            elif kind == "other load":
                undo.callback(setattr, load, "identity", load.identity)
                undo.callback(setattr, load.sink, "source", load.sink.source)
                load.identity = load.identity.replace(self.changes.load_serial, "X999")
                load.sink.source = None
            else:
                if kind in OUTAGES:
                    site.power_cut(self.chance.randint(0, 40) * PERIOD)
                if kind != "restart":
                    site.set_clock(self.chance.choice(CLOCK_ERRORS))
                undo.callback(site.set_clock, by_time_server=True)
                if kind in OUTAGES:
                    self.start()
            yield

    def fit(self, rig):
        self.changes.fit(rig)
        lost = ("silent", "garbled", "deaf")
        rig.device_of(self.changes.load).faults.at_random(2e-4, lost, self.injected.total())

    def heard(self, record):
        if isinstance(record, Measurement):
            sweep = record.sweep
            middle = self.site.truth[sweep.uid] + sweep.duration / 2
            light = [self.weather.at(name, middle) for name in ("poa_global", "temp_module")]
            truth = self.site.rig.designs[sweep.module].truth(*light)
            self.truth[sweep.uid] = *(truth[name] for name in ("i_sc", "v_oc", "p_mp")), light[0]

    def judge(self, stores):
        """Hold every unflagged sweep in the stores against the truth, its time included."""
        sweeps = [row for store in stores for row in rows(store, "SELECT * FROM sweeps")]
        is_late = {x["id"]: abs(seconds(x["time"]) - self.site.truth[x["id"]]) > 60 for x in sweeps}
        marked = {x["id"] for x in sweeps if "clock_untrusted" in x["flags"]}
        clean = [x for x in sweeps if x["flags"] == "[]"]
        print(f"Sweeps taken {len(self.truth)}, stored {len(sweeps)}, unflagged {len(clean)}")
        print(
            f"With a wrong time: {sum(is_late.values())}, of which unmarked:",
            sum(late and uid not in marked for uid, late in is_late.items()),
            "- marked with a right time:",
            sum(not is_late[uid] for uid in marked),
        )
        found = np.array(
            [[x[name] for name in ("i_sc", "v_oc", "p_mp", "poa_global")] for x in clean]
        )
        truth = np.array([self.truth[x["id"]] for x in clean])
        for name, chosen in (("all", slice(None)), ("above 400 W/m²", truth[:, 3] > 400)):
            errors = 100 * np.abs(found / truth - 1)[chosen, :3].max(0)
            poa = np.abs(found - truth)[chosen, 3].max()
            print(f"Worst error, {name}: Isc, Voc, Pmp {errors.round(2)} %, POA {poa:.1f} W/m²")


def levels():
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    files = len(list(Path("/proc/self/fd").iterdir()))
    return round(pages * os.sysconf("SC_PAGE_SIZE") / 2**20), threading.active_count(), files


def soak(days):
    # Simulated hours pass in less than the real seconds for which a lock is waited on.
    store_keeper._LOCK_SECONDS = 0.05
    with tempfile.TemporaryDirectory() as folder:
        run = Soak(folder, days)
        run.run()
        stores = [*Path(folder).glob("site.db.damaged-?"), run.site.store]
        print("Faults and changes:", dict(sorted(run.injected.items())))
        account([row for store in stores for row in rows(store, "SELECT * FROM slots")], run)
        run.judge(stores)
        with closing(open_for_writing(run.site.store)) as db:
            reprocess(db, run.site.settings)
        print("After reprocess:")
        run.judge(stores)
        run.alarms.report()
    print("MiB, threads and open files, by month:", run.levels)


def account(slots, run):
    """Counts in quarters of an hour from the start."""
    covered, starts, phantoms = Counter(), Counter(), 0
    for slot in slots:
        first, width = (
            round((seconds(slot["time"]) - NOON) / PERIOD),
            round(slot["period"] / PERIOD),
        )
        end = first + slot["count"] * width
        if first < 1 or NOON + (end - width) * PERIOD > run.site.true_time():
            phantoms += slot["count"]
        else:
            covered.update(range(first, end))
            starts.update(range(first, end, width))
    holes = [each for each in range(1, max(covered)) if each not in covered]
    # Nothing is due between the last short slot and the first long one.
    long = {round((seconds(x["time"]) - NOON) / PERIOD) for x in slots if x["period"] > PERIOD}
    print("Slots:", dict(sum((Counter({s["outcome"]: s["count"]}) for s in slots), Counter())))
    print("Slots with no account:", [each for each in holes if each + 1 not in long])
    print("Slots counted twice:", [each for each, count in starts.items() if count > 1])
    print("Slots outside the true time:", phantoms)


def writes(every):
    """One module of 100 points and three sensors logged each minute, with a commit a record."""

    def written():
        return int(Path("/proc/self/io").read_text().split()[3])

    weather = sun_and_cloud(39.74, -105.18, 40, 180, NOON, 1.1)
    with flat_site(weather, schedule={"sweep_every": every}) as bench:
        flat_out.run(bench.site, flat_out.scheduled(bench.site, NOON, NOON + DAY))
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "site.db"
        recorder, _ = open_store(
            StoreKeeper(store), bench.site.settings, bench.clock, FaultLog(bench.clock)
        )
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
