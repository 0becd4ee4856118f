"""Write the frozen record into a folder. Only the release's own Python can run this."""

import gzip
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from daq.clock import SimulatedClock
from daq.fault_log import FaultLog
from daq.memory import open_store
from daq.store_keeper import StoreKeeper
from storage.records import Event

from config.loading import load_config
from daq.simulation import flat_out
from simulators.modules import Design, Module
from simulators.weather import sun_and_cloud

FROZEN = Path(__file__).with_name("frozen")
HOUR, DAY = 3600, 86400
START = datetime(2026, 3, 31, 7, tzinfo=UTC).timestamp()
WEATHER = sun_and_cloud(39.74, -105.18, 40, 180, START, 2)


def ivdaq(*arguments):
    subprocess.run([Path(sys.executable).with_name("ivdaq"), *arguments], check=True)


def move_sources(old, new):
    """The store names an imported file by its whole path, which should not be this folder's."""
    with closing(sqlite3.connect("site.db")) as db, db:
        db.execute("PRAGMA secure_delete = ON")
        db.execute("UPDATE source SET name = replace(name, ?, ?)", (str(old), str(new)))


def upload():
    move_sources(Path.cwd(), "/data")
    ivdaq("upload")


def stamp(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def measure_day(config, start):
    """With one load and the air's sensor dead for some hours of the afternoon."""
    shutil.copy(FROZEN / config, "site.toml")
    settings, clock, records = load_config(Path("site.toml")).settings, SimulatedClock(start), []
    recorder, _ = open_store(StoreKeeper(Path("site.db")), settings, clock, FaultLog(clock))
    records.append(Event("golden", start, "", "started", None))
    simulation = flat_out.simulated_site(settings, clock, WEATHER, records.append)
    with recorder, simulation as (site, rig):

        def fail(time):
            for name in ("load1", "shade"):
                rig.device_of(name).faults.dead = 14 <= (time - start) / HOUR < 15.5

        flat_out.run(site, flat_out.scheduled(site, start, start + DAY), fail)
        site.make_safe()
        for record in [*records, Event("golden", clock.now(), "", "stopped", None)]:
            recorder.put(record)
        assert recorder.flush(60)


def write_table(name, header, rows):
    lines = [",".join(x if isinstance(x, str) else f"{x:.6g}" for x in row) for row in rows]
    Path(name).write_text("\n".join([header, *lines, ""]))


def write_files():
    """Three years of a module that loses 1 % of its current a year, and a few curves and logs."""
    random, rows = np.random.default_rng(1), []
    for week in range(156):
        poa, temperature = random.uniform(850, 1050), random.uniform(25, 55)
        aged = replace(Design(), I_L_ref=8.5 * (1 - 0.01 * week * 7 / 365.25))
        time = START + 12 * HOUR - (160 - week) * 7 * DAY
        rows.append([stamp(time), poa, temperature, *aged.truth(poa, temperature).values()])
    write_table("history.csv", "time,poa_global,temp_module,i_sc,v_oc,i_mp,v_mp,p_mp", rows[::2])

    def curve(poa):
        module = Module(lambda: (poa, 40.0))
        return [(v, module.current(v)) for v in np.linspace(0, module.v_oc(), 30)]

    noon = START + 12 * HOUR - 9 * DAY
    light = {noon + 600 * n: 700 + 10 * n for n in range(6)}
    write_table("undated.csv", "curve,v,i", [(f"c{g}", *p) for g in (400, 900) for p in curve(g)])
    dated = [(stamp(time), *point) for time in light for point in curve(light[time])]
    write_table("dated.csv", "time,v,i", dated)
    logged = [(stamp(time), poa, 40) for time, poa in light.items()]
    write_table("weather.csv", "time,poa_global,temp_module", logged)
    write_table("power.csv", "time,ac_power", [(stamp(t), poa / 5) for t, poa in light.items()])
    Path("infrared.bin").write_bytes(bytes(range(256)))


def main():
    write_files()
    measure_day("first.toml", START)
    ivdaq("import", "undated.csv", "-c", "site.toml", "--module", "wrong name")
    ivdaq("note", "Washed; 5 µm of dust", "--kind", "cleaning", "--at", "2026-03-31T18:00")
    upload()
    measure_day("site.toml", START + DAY)
    upload()
    ivdaq("reprocess", "-c", "site.toml")
    move_sources("/data", Path.cwd())
    ivdaq("import", "undated.csv", "-c", "site.toml", "--module", "lab/α", "--replace")
    ivdaq("import", "history.csv", "-c", "site.toml", "--module", "old")
    ivdaq("import", "dated.csv", "weather.csv", "power.csv", "-c", "site.toml", "--module", "roof")
    ivdaq("note", "Hot spot", "--module", "m1", "--at", "2026-04-01", "--attach", "infrared.bin")
    upload()
    ivdaq("export", "-c", "site.toml", "--format", "parquet", "--output", "fleet")
    shutil.copy("dated.csv", FROZEN)
    (FROZEN / "site.db.gz").write_bytes(gzip.compress(Path("site.db").read_bytes(), mtime=0))
    for folder in ("batches", "fleet"):
        archive = ["tar", "--owner=0", "--group=0", "--numeric-owner", "--sort=name", "-czf"]
        subprocess.run([*archive, FROZEN / f"{folder}.tar.gz", folder], check=True)


if __name__ == "__main__":
    main()
