"""A store of a million sweeps, made with SQL in well under a minute.

Each sweep has its result and its slot, and the weather log has a row a sensor at each of their
times. One sweep in 20 has its 200 points; no page reads points but by key.
"""

import tomllib
from contextlib import closing

import numpy as np

from config.settings import Settings
from daq.simulation.demo import template
from simulators import ageing
from simulators.modules import Design
from storage.store.database import open_for_writing
from storage.store.packed_columns import pack_readings
from storage.store.writer import Writer
from tests.sites import NOON
from tests.storage.files.samples import curve

YEARS = 10
RATE = -0.5
"""%/year, of every module's current and power."""

_TIME = "strftime('%Y-%m-%dT%H:%M:%fZ', t, 'unixepoch')"
_FILL = f"""
INSERT INTO sweep (id, uid, module, time, duration, load, n_points, readings, flags, config)
SELECT k * :modules + m.id, strftime('%Y%m%dT%H%M%S-', t, 'unixepoch') || printf('%014d', m.id),
    m.id, {_TIME}, 1.5, 'load1', 200,
    pack_readings(printf('{{"poa_global":{{"poa":[[0,%.1f],[0.8,%.1f],[1.6,%.1f]]}},"temp_module":{{"back":'
        || '[[0,%.1f],[1.6,%.1f]]}}}}', poa, poa, poa + drift, back, back)), '[]', 1
FROM moment CROSS JOIN module m;

INSERT INTO calibration_set VALUES (1, '{{"poa":"2026-01-01"}}');

INSERT INTO result (sweep, config, algorithm, calibrations, poa_before, poa_after, poa_global,
    temp_module, temp_air, wind_speed, i_sc, v_oc, i_mp, v_mp, p_mp, ff, u_i_sc, u_v_oc, u_i_mp,
    u_v_mp, u_p_mp, u_ff, photocurrent, saturation_current, resistance_series, resistance_shunt,
    nNsVth, rmse, ideality, r_sc, r_oc, temp_reference, i_sc_corrected, v_oc_corrected,
    i_mp_corrected, v_mp_corrected, p_mp_corrected, ff_corrected, flags, usable)
SELECT k * :modules + m.id, 1, '1/default', 1, poa, poa + drift, poa, back,
    air, wind, i_sc, v_oc, i_mp, v_mp, p_mp, p_mp / i_sc / v_oc, 0.001, 0.002, 0.01, 0.03, 0.05,
    0.0003, i_sc, 1.1e-10, 0.31, 400.5, 1.51, 0.003, 1.01, 400.5, 0.51, 25.0, 8.49, 36.8, 7.9, 30.1,
    238.7, 0.76, iif(drift >= 8, '["irradiance_drift"]', '[]'), drift < 8
FROM moment CROSS JOIN module m;

INSERT INTO curve (sweep, v, i) SELECT id, :v, :i FROM sweep WHERE (id - 1) / :modules % 20 = 0;

INSERT INTO slot (module, time, period, count, outcome, sweep)
SELECT module, time, :period, 1, 'swept', id FROM sweep ORDER BY id;

INSERT INTO reading (sensor, time, raw, value)
SELECT s.id, {_TIME}, iif(s.id = 1, poa, back), iif(s.id = 1, poa, back)
FROM moment CROSS JOIN sensor s
"""


def build(path, sweeps, modules):
    document = tomllib.loads(template())
    first = document["modules"]["m1"]
    document["modules"] = {f"m{k}": first | {"load": "load1"} for k in range(1, modules + 1)}
    settings = Settings.model_validate(document)
    period, moments = _moments(settings.site, sweeps // modules)
    v, i = (np.interp(np.linspace(0, len(x) - 1, 200), range(len(x)), x) for x in curve())
    values = {"modules": modules, "period": period}
    values |= {"v": v.astype("<f4").tobytes(), "i": i.astype("<f4").tobytes()}
    with closing(open_for_writing(path, create=True)) as db:
        db.execute("PRAGMA journal_mode = OFF").fetchall()
        db.execute("PRAGMA cache_size = -200000")
        db.conn.create_function("pack_readings", 1, pack_readings)
        writer = Writer(db)
        with writer.transaction():
            writer.add_config(settings, NOON)
            for name in settings.modules:
                writer.module_id(settings.site.name, name)
            db.execute(
                "INSERT INTO sensor (site, name, quantity) "
                "VALUES ('demo', 'poa', 'poa_global'), ('demo', 'back', 'temp_module')"
            )
            db.execute(f"CREATE TEMP TABLE moment ({', '.join(moments)})")
            rows = zip(*(column.tolist() for column in moments.values()), strict=True)
            db.conn.executemany(f"INSERT INTO moment VALUES ({','.join('?' * len(moments))})", rows)
            for statement in _FILL.split(";\n\n"):
                db.conn.execute(statement, values)
        db.enable_wal()


def _moments(site, count):
    """`count` times in daylight, evenly spread over the years, with their weather and values."""
    coarse = np.arange(NOON - YEARS * ageing.YEAR, NOON, 1800)
    sky = ageing.climate(site.latitude, site.longitude, 40, 180, coarse).weather
    period = int(0.98 * (sky.poa_global > 100).sum() * 1800 / count)
    time = np.arange(coarse[0], coarse[-1], period)
    time = time[np.interp(time, coarse, sky.poa_global) > 100][-count:]
    poa, back, air, wind = (
        np.interp(time, coarse, x)
        for x in (sky.poa_global, sky.temp_module, sky.temp_air, sky.wind_speed)
    )
    rng, rated = np.random.default_rng(1), Design().truth()
    left = 1 + RATE / 100 * (time - time[0]) / ageing.YEAR + rng.normal(0, 0.002, len(time))
    amps, volts = poa / 1000 * left * (1 + 0.00056 * (back - 25)), 1 - 0.0045 * (back - 25)
    scales = {"i_sc": amps, "i_mp": amps, "v_oc": volts, "v_mp": volts, "p_mp": amps * volts}
    weather = {"poa": poa, "back": back, "air": air, "wind": wind}
    keys = {"k": np.arange(len(time)), "t": time, "drift": rng.exponential(4, len(time))}
    return period, keys | weather | {name: rated[name] * x for name, x in scales.items()}
