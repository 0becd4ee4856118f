"""Whether the alarms tell the truth: none for weather, and soon for a fault.

Run from the project's root: python -m benchmarks.site_alarms [weather|demo|faults|records|speed]
"""

import logging
import math
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks import web_store
from benchmarks.curve_data import DATA
from benchmarks.site_measuring import real_weather
from daq.health.alarms import store_alarms
from daq.health.findings import Findings
from daq.health.look import Look
from daq.simulation.demo import run_demo, write_config
from processing.sweep.timestamps import from_text
from storage.queries.selection import newest_config
from storage.store.damage import SMALL_CACHE
from storage.store.database import open_for_reading, open_for_writing, transaction
from tests.daq.health.yard import (
    DAY,
    HOUR,
    SILICON,
    SMALL,
    THIN_FILM,
    Fault,
    Sensors,
    Yard,
    nameplate,
)
from tests.sites import settings
from tests.storage.files.samples import load

DESIGNS = {"60 cells": SILICON, "small": SMALL, "thin film": THIN_FILM}
FITTED = {"m1": {}, "bare": {"nameplate": None}, "no-probe": {"temperature": None}}


def faults_of(design):
    """Each as large for this module as the figure in its name is for one of 60 cells."""
    sheet = nameplate(design)
    ohm = sheet["v_oc"] / sheet["i_sc"] / (36.8 / 8.49)
    return {
        "sensor reads 0": Sensors(gain=0.0),
        "sensor half shaded": Sensors(gain=0.5),
        "unplugged, 0.3 V": Fault(reads=0.3),
        "a cell half shaded": Fault(shade=0.5),
        "2 ohm contact": Fault(ohms=2 * ohm),
        "0.5 ohm contact": Fault(ohms=0.5 * ohm),
        "1 of 3 diodes shorted": Fault(cells=2 / 3),
        "1 cell in 10 lost": Fault(cells=0.9),
        "20 ohm leak": Fault(leak=20 * ohm),
        "a quarter less light": Fault(light=0.75),
    }


def weather():
    """The eight real days, with a look after every slot."""
    scene = real_weather()
    for name, design, minutes in [(*x, 15) for x in DESIGNS.items()] + [("60 cells", SILICON, 1)]:
        modules = FITTED if minutes > 1 else {"m1": {}}
        with tempfile.TemporaryDirectory() as folder:
            with Yard(
                Path(folder), scene.weather, scene.start, 60 * minutes, design, modules
            ) as yard:
                yard.run(hours=8 * 24)
            sweeps = yard.lit * len(modules)
        print(f"{name}, every {minutes} min: {sweeps} lit sweeps, alarms {yard.events}")


def demo():
    """The same days through the real drivers and cycle, looked at every 15 minutes."""
    scene = real_weather()
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(Path(folder) / "site.toml", scene)
        run_demo(config, scene, lambda time: None)
        with closing(open_for_reading(config.store_path)) as db:
            looks = range(int(scene.start) + 300, int(scene.end), 900)
            found = [x for now in looks if (x := store_alarms(db, config.settings, now))]
    print(f"The demo's modules: {len(found)} of {len(looks)} looks found an alarm", found[:3])


def faults():
    """Each fault begins after just ten usable sweeps, on every real day, early or late."""
    scene = real_weather()
    for name in faults_of(SILICON):
        taken, example = [], None
        for trial in range(14):
            design = list(DESIGNS.values())[trial % 3]
            start = scene.start + trial // 2 * DAY + (6, 11)[trial % 2] * HOUR
            period = (900, 900, 60, 300)[trial % 4]
            with (
                tempfile.TemporaryDirectory() as folder,
                Yard(Path(folder), scene.weather, start, period, design) as yard,
            ):
                while yard.db.execute("SELECT total(usable) FROM sweeps").fetchone()[0] < 10:
                    yard.run(1)
                assert not yard.events
                fault = faults_of(design)[name]
                if isinstance(fault, Fault):
                    yard.faults["m1"] = fault
                else:
                    yard.sensors = fault
                taken.append(yard.lit_slots_until(lambda yard: yard.events, most=30) or math.inf)
                example = example or (yard.events and yard.events[0].detail)
        middle, within = statistics.median(taken), sum(each <= 10 for each in taken)
        print(f"{name}: median {middle}, most {max(taken)}, {within} of {len(taken)} within 10")
        print(f"    {taken}\n    {example}")


RECORDS = {
    "nrel-mpert/Golden_mSi0251.csv": (39.74, -105.18),
    "gantner-mlfm/g78_T16_Xall_F10m_R900_041.csv": (33.42, -111.91),
    "sdle-sunsvoc/df_wbw.csv": (41.5, -81.6),
}


def records():
    """Sweeps of real modules, with a look after every fourth."""
    for file, (latitude, longitude) in RECORDS.items():
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "site.db"
            load(store, DATA / file, module="m1")
            with closing(open_for_reading(store)) as db:
                rows = db.execute("SELECT site, time FROM sweeps ORDER BY time").fetchall()
                place = {"name": rows[0][0], "latitude": latitude, "longitude": longitude}
                site = settings(site=place, modules={"m1": {"nameplate": None}})
                spells, before = [], {}
                for _, text in rows[::4]:
                    found = Findings(Look(db, site, from_text(text))).alarms()
                    spells += [f"{text[:16]} {found[x]}" for x in found.keys() - before.keys()]
                    before = found
        print(f"{file}: {len(rows)} sweeps, {len(spells)} alarms", *spells, sep="\n    ")


SPOILT = {
    "sound": None,
    "all with a bad contact": "v_mp = 0.65 * v_mp",
    "all shaded": """usable = 0, flags = '["steps"]', flag_values = '{"steps":[0.4,0.04]}'""",
}


def speed():
    """One look at 100 modules with a million sweeps, with the daemon's small cache."""
    with tempfile.TemporaryDirectory() as folder:
        web_store.build(store := Path(folder) / "site.db", 1_000_000, 100)
        for name, change in SPOILT.items():
            if change:
                with closing(open_for_writing(store)) as db, transaction(db):
                    db.execute(f"UPDATE result SET {change} WHERE sweep > 999000")
            with closing(open_for_reading(store)) as db:
                site = newest_config(db, "demo")[1]
                now = from_text(db.execute("SELECT time FROM sweep ORDER BY id DESC").fetchone()[0])
                db.execute(SMALL_CACHE)
                began = time.process_time()
                found = store_alarms(db, site, now)
            print(f"{name}: {time.process_time() - began:.2f} s of CPU, {len(found)} alarm(s)")


if __name__ == "__main__":
    logging.disable()
    for part in sys.argv[1:] or ("weather", "demo", "faults", "records", "speed"):
        globals()[part]()
