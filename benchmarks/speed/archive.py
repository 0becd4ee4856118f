"""A test bed's archive of any size: SDLE's real curves, over and over under new times and modules.

One round of the curves goes through the real writer, and SQL copies it.
"""

import csv
from contextlib import closing
from functools import cache

import numpy as np

from benchmarks.curve_data import DATA, sdle
from config.settings import Settings
from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.result import derive_many
from storage.store.database import open_for_writing
from storage.store.result_rows import COLUMNS
from storage.store.sources import Source, add_source
from storage.store.writer import Writer
from tests.sites import NOON, document, module

MODULES, PERIOD = 100, 300
SITE = "my-site"
_STEP_SECONDS = 0.03

_TIME = "strftime('%Y-%m-%dT%H:%M:%fZ', {}, 'unixepoch')"
_RESULT = ", ".join([*COLUMNS, "calibrations", "config"])
_COPY = f"""
CREATE TEMP TABLE copy AS
WITH RECURSIVE n (k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM n WHERE k + 1 < :count)
SELECT k + 1 AS id, k % {MODULES} + 1 AS module, k % :seeds + 1 AS seed,
    {_TIME.format(f":start + k / {MODULES} * {PERIOD}")} AS time
FROM n;

INSERT INTO sweep (id, uid, module, time, duration, load, n_points, readings, flags, config, source)
SELECT c.id, strftime('%Y%m%dT%H%M%S-', c.time) || printf('%014x', c.id * 2654435761 % 4294967291),
    c.module, c.time, duration, iif(load IS NULL, NULL, 'load' || c.module), n_points, readings,
    flags, config, source
FROM copy c CROSS JOIN sweep s ON s.id = c.seed WHERE c.id > :seeds;

INSERT INTO curve SELECT id, v, i FROM copy CROSS JOIN curve ON sweep = seed WHERE id > :seeds;

INSERT INTO timing SELECT id, step_ms FROM copy CROSS JOIN timing ON sweep = seed WHERE id > :seeds;

INSERT INTO result (sweep, {_RESULT})
SELECT c.id, {_RESULT} FROM copy c CROSS JOIN result ON sweep = seed WHERE c.id > :seeds
"""
# A slot and an operating point for each sweep, and the weather every minute.
_LIVE = """
INSERT INTO slot (module, time, period, count, outcome, sweep)
SELECT module, time, 300, 1, 'swept', id FROM copy;

INSERT INTO operating_point (module, time, duration, voltage, current, power, energy, side, load,
    raw_voltage, raw_current, raw_power)
SELECT module, time, 294, 30.5, 7.5, 228.75, 18.68, 'dc', 'load' || module, 30.5, 7.5, 228.75
FROM copy
"""
_WEATHER = f"""
INSERT INTO sensor (site, name, quantity) VALUES ('{SITE}', 'poa', 'poa_global'),
    ('{SITE}', 'back1', 'temp_module'), ('{SITE}', 'wind', 'wind_speed');

INSERT INTO reading (sensor, time, raw, value, source)
WITH RECURSIVE n (k) AS (SELECT 0 UNION ALL SELECT k + 1 FROM n WHERE k < :minutes),
    log AS (SELECT k, id, iif(id = 1, 700, 20) + k % 97 / 10.0 AS raw FROM n CROSS JOIN sensor)
SELECT id, {_TIME.format(":start - 20 + k * 60")}, raw, raw, :source FROM log
"""


def site(gain=1.0):
    """Each module has its own load and thermometer, and each of those has dated calibrations."""

    def history(**first):
        return [{"from": "2026-01-01", **first}, {"from": "2026-04-02", "gain": gain}]

    made = document()
    load, back = made["instruments"]["load1"], made["sensors"]["back1"]
    made["sensors"]["poa"]["calibration"] = history(gain=0.99)
    sheet = {"i_sc": 8.6, "v_oc": 37.5, "p_mp": 245.0}
    for k in range(1, MODULES + 1):
        made["instruments"][f"load{k}"] = load | {
            "address": f"TCPIP::127.0.0.1::{15_024 + k}::SOCKET",
            "voltage_calibration": history(gain=1.001, offset=-0.002),
            "current_calibration": history(gain=0.998, offset=0.001),
        }
        made["sensors"][f"back{k}"] = back | {"calibration": history(offset=0.2)}
        made["modules"][f"m{k}"] = module(load=f"load{k}", temperature=f"back{k}", nameplate=sheet)
    return made


def build(path, count, imported=False):
    """Imported sweeps have no weather of their own, and take it from an imported log."""
    settings = Settings.model_validate(site())
    seeds, results = _seeds(imported)
    with closing(open_for_writing(path, create=True)) as db:
        db.execute("PRAGMA journal_mode = OFF").fetchall()
        db.execute("PRAGMA cache_size = -200000")
        with (writer := Writer(db)).transaction():
            config, source = writer.add_config(settings, NOON), None
            if imported:
                serves = {"poa_global": "poa", "temp_module": "back1", "wind_speed": "wind"}
                add_source(db, file := Source(0, "archive.csv", "", SITE, serves=serves), NOON)
                source = file.id
            writer.add_sweeps(seeds, results, config, source)
            values = {"count": count, "seeds": len(seeds), "start": NOON, "source": source}
            values["minutes"] = count // MODULES * PERIOD // 60
            for script in (_COPY, _WEATHER) if imported else (_COPY, _WEATHER, _LIVE):
                for statement in script.split(";\n\n"):
                    db.conn.execute(statement, values)
        db.enable_wal()
    return path


@cache
def _seeds(imported):
    """Whole rounds of the modules, so that each copy has its own module's thermometer."""
    with (DATA / "sdle-sunsvoc" / "df_wbw.csv").open() as file:
        weather = [(float(row["poa"]), float(row["modt"])) for row in csv.DictReader(file)]
    curves, rng, sweeps = sdle(), np.random.default_rng(1), []
    for k in range(len(curves) // MODULES * MODULES):
        number, time = k % MODULES + 1, NOON + k // MODULES * PERIOD
        if imported:
            sweeps.append(Sweep(SITE, f"m{number}", time, Points.of(*curves[k])))
            continue
        offsets = rng.normal(_STEP_SECONDS, 0.002, len(curves[k][0])).cumsum()
        duration, (poa, back) = round(offsets[-1], 3), weather[k]
        ends = [-0.16, duration + 0.02]
        during = [ends[0], *np.arange(0.51, duration, 0.5), ends[1]]
        readings = {
            "poa_global": {"poa": _samples(rng, during, poa, 0.4)},
            "temp_module": {f"back{number}": _samples(rng, ends, back, 0.1)},
            "wind_speed": {"wind": _samples(rng, ends, 3.0, 0.3)},
        }
        points = Points.of(*curves[k], offsets)
        sweeps.append(Sweep(SITE, f"m{number}", time, points, duration, f"load{number}", readings))
    return sweeps, derive_many(sweeps, Settings.model_validate(site()))


def _samples(rng, offsets, value, noise):
    return [
        Sample(round(float(x) + rng.normal(0, 0.002), 3), round(value + rng.normal(0, noise), 1))
        for x in offsets
    ]
