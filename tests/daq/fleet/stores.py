"""Two small stores with every kind of row, and their rows beside a data set's."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import duckdb
import numpy as np
import tomlkit

from config.settings import Settings
from processing.sweep.calibration import calibrate_power
from processing.sweep.raw import Points, Power, Sample, Sweep
from processing.sweep.result import derive_many
from storage.fleet import exporting
from storage.queries.selection import Selection
from storage.store.database import open_for_reading, open_for_writing
from storage.store.packed_columns import unpack_steps
from storage.store.records import Reading
from storage.store.writer import Writer
from tests.sites import document, module
from tests.storage.files.samples import curve, load, stamp, write, write_curves

DAY = 86_400
# In Auckland, noon falls on the UTC day before or at its midnight, so days straddle two files.
START = datetime(2023, 1, 1, tzinfo=UTC).timestamp()
SITE = "roof/north =100%"


def config(*, corrected=False):
    cell = {"instrument": "refcell", "channel": "cell_temperature"}
    entries = [{"from": "2020-01-01", "gain": 1.0}]
    other = {"driver": "bk8600", "address": "TCPIP::127.0.0.1::5026::SOCKET"}
    of_load = []
    if corrected:
        entries.append({"from": "2023-07-01", "gain": 1.02, "temperature_coefficient": 0.05})
        of_load.append({"from": "2024-01-01", "gain": 0.99})
    return document(
        site={"name": SITE, "timezone": "Pacific/Auckland"},
        modules={"007": module(load="load2")},
        sensors={"cell": cell, "poa": {"temperature": "cell", "calibration": entries}},
        instruments={"load1": {"current_calibration": of_load}, "load2": other},
    )


def write_config(path, **options):
    path.write_text(tomlkit.dumps(config(**options)))
    return path


def sweep_at(time, name, *, site=SITE, poa=1000.0, loss=0.0):
    v, i = curve(round(poa, -2))
    i = i * poa / round(poa, -2) * (1 - loss)
    readings = {
        "poa_global": {"poa": [Sample(-0.1, poa), Sample(1.1, poa + 1 / 3)]},
        "temp_module": {"back1": [Sample(0, 25 + poa / 100), Sample(1, 25.1 + poa / 100)]},
        "temp_poa": {"cell": [Sample(0, 31.0)]},
    }
    points = Points.of(v, i, np.linspace(0, 1, len(v)))
    return Sweep(site, name, time, points, 1.0, "load1", readings)


def add(store, sweeps, settings=None, readings=(), power=()):
    with closing(open_for_writing(store, create=True)) as db, (writer := Writer(db)).transaction():
        version = writer.add_config(settings, START) if settings else None
        for sweep, result in zip(sweeps, derive_many(sweeps, settings), strict=True):
            writer.add_sweep(sweep, result, version)
        writer.add_readings(readings)
        for each in power:
            writer.add_power(calibrate_power(each, settings))
    return store


def measured(store):
    """Two modules that age through one month of each half year."""
    rng = np.random.default_rng(1)
    months = [datetime(year, x, 1, tzinfo=UTC) for year in (2023, 2024, 2025) for x in (1, 7)]
    times = [x.timestamp() + day * DAY + 0.001 for x in months for day in range(0, 28, 2)]
    times.append(months[1].timestamp() - 10)
    sweeps = [
        sweep_at(time, name, poa=rng.uniform(860, 1040), loss=(time - START) / 365 / DAY * rate)
        for name, rate in (("m1", 0.01), ("007", 0.02))
        for time in times
    ]
    faulty = {"poa_global": {"poa": [Sample(0, None, "timeout"), Sample(1, 900.0)]}}
    sweeps.append(
        Sweep(
            SITE,
            "m1",
            START + 60,
            sweeps[0].points,
            None,
            "load1",
            faulty,
            {"i_sc": 8.5},
            ("clock_untrusted",),
        )
    )
    readings = [Reading(SITE, "poa", "poa_global", time, 900, 900) for time in times]
    # For the last of the times, the nearest temperature lies in the next month's file.
    readings += [
        Reading(SITE, "cell", "temp_poa", t + 5, 40, 40) for t in times[:20] + times[22:-1]
    ]
    readings += [Reading(SITE, "poa", "poa_global", times[30] + 1, 5.0, None, "stuck")]
    raw = {"load": "load1", "raw_voltage": 30.0, "raw_current": 7.5, "raw_power": 225.1}
    power = [Power(SITE, "m1", time + 2, None, duration=600, **raw) for time in times[14:42]]
    add(store, sweeps, Settings.model_validate(config()), readings, power)
    execute(store, "DELETE FROM curve WHERE sweep % 10 = 0")
    execute(
        store, f"INSERT INTO note (site, time, kind, text) VALUES ('{SITE}', '2023', 'other', 'é')"
    )
    return store


def imported(store):
    """Curves joined to a weather log across a new year, undated curves, and years of power."""
    folder, start = store.parent, datetime(2023, 12, 31, 20, tzinfo=UTC).timestamp()
    lights = [1000 - 2 * k for k in range(45)]
    load(store, write_curves(folder / "iv.csv", lights, start=start + 7), module="NULL")
    log = [
        (stamp(start + 100 * k), 500 if k < 20 else 1000 - k / 3, 40 + k / 50) for k in range(280)
    ]
    log[60] = (log[60][0], 9999, "")
    load(store, write(folder / "met.csv", "time,poa,temp_module", log), module="NULL")
    rows = [(k, *point) for k in range(4) for point in zip(*curve(900 + k), strict=True)]
    load(store, write(folder / "undated.csv", "curve,v,i", rows), module="Zürich ../x")
    days = [(y, m, d) for y in (2021, 2022, 2023, 2024) for m in (6,) for d in range(1, 29)]
    rows = [
        (f"{y}-{m:02}-{d:02}T12:00:00Z", (900 + d) / 5 * (1 - (y - 2021) / 80) + d % 3 / 9, 900 + d)
        for y, m, d in days
    ]
    load(store, write(folder / "power.csv", "time,power,poa", rows), module="2024-01-01")
    return store


def execute(store, sql):
    with closing(open_for_writing(store)) as db:
        db.execute(sql)


def export(store, place, *selection, **options):
    with closing(open_for_reading(store)) as db:
        return exporting.export(db, str(place), Selection(*selection), **options)


def duck(sql):
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as db:
        return db.sql(sql).to_arrow_table()


def files_of(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


_LOGS = {
    "weather": "site, sensor, time, raw, value",
    "power": "site, module, time, duration, voltage, current, power, energy, side",
}


def rows_of_stores(*stores):
    """The views' rows, in the types that the data set gives them."""
    found = {"sweeps": [], "weather": [], "power": []}
    for store in stores:
        with closing(sqlite3.connect(store)) as db:
            db.row_factory = sqlite3.Row
            sql = "SELECT w.*, v, i, step_ms FROM sweeps w LEFT JOIN curves USING (id)"
            for row in map(dict, db.execute(sql)):
                row["step_ms"] = row["step_ms"] and unpack_steps(row["step_ms"])
                for name, kind in (("v", "<f4"), ("i", "<f4"), ("step_ms", "<u2")):
                    row[name] = row[name] and np.frombuffer(row[name], kind).tolist()
                found["sweeps"].append(row | {"flags": json.loads(row["flags"])})
            for view, columns in _LOGS.items():
                found[view] += map(dict, db.execute(f"SELECT {columns} FROM {view}"))
    for row in (row for rows in found.values() for row in rows):
        row["time"] = row["time"] and datetime.fromisoformat(row["time"])
    return _in_order(found)


def rows_of_data_set(folder):
    """As DuckDB reads them."""
    own = "* EXCLUDE (year, store, source_id, flags_raw, readings, as_of, clock, config_raw)"
    tables = {"sweeps": (own, f"{folder}/**/*.parquet")}
    tables |= {
        view: (x, f"{folder}/_{view}/**/*.parq")
        for view, x in _LOGS.items()
        if (folder / f"_{view}").exists()
    }
    found = {"weather": [], "power": []}
    for view, (columns, files) in tables.items():
        sql = f"SELECT {columns} FROM read_parquet('{files}', hive_partitioning=true)"
        found[view] = duck(sql).to_pylist()
    return _in_order(found)


def _in_order(found):
    def key(row):
        return row.get("id") or (row["site"], row.get("sensor") or row["module"], row["time"])

    return {view: sorted(rows, key=key) for view, rows in found.items()}
