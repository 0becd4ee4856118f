"""By how much a store's file grows for each sweep, with its result, its slot and their indexes."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.curve_data import sdle
from benchmarks.speed import Row
from benchmarks.speed.files import packed_curves
from daq.measuring.records import Measurement
from processing.sweep.raw import Points
from simulators.weather import sun_and_cloud
from storage.store.database import open_for_writing
from storage.store.writer import Writer
from tests.sites import NOON, flat_site
from tests.storage.files.samples import load

MEASURED, STORED = 200, 5000
TARGET = 2600
JITTER = 0.002
_ENTRY = [{"from": "2026-01-01", "gain": 1.001}]
_CALIBRATED = {
    "instruments": {"load1": {"voltage_calibration": _ENTRY, "current_calibration": _ENTRY}},
    "sensors": {"back1": {"calibration": _ENTRY}, "wind": {"calibration": _ENTRY}},
}


def rows(scratch):
    taken = measured(200)
    for name, work, measurements in (
        ("plain", "Store size, a live 200-point sweep", taken),
        ("jitter", f"The same, every time scattered by {JITTER * 1000:.0f} ms", jittered(taken)),
    ):
        size = growth(scratch / f"{name}.db", measurements)
        floor = "1,600 bytes of float32 points"
        yield Row(work, f"{size:,.0f} bytes", floor, f"{TARGET:,} bytes", size <= TARGET)
    size = growth(scratch / "short.db", jittered(measured(100)))
    yield Row("The same, 100 points", f"{size:,.0f} bytes", "800 bytes", "", None)

    store, points = scratch / "imported.db", [len(v) for v, _ in sdle()]
    open_for_writing(store, create=True).close()
    empty = store.stat().st_size
    load(store, packed_curves(scratch / "curves.csv", len(points)))
    size = (store.stat().st_size - empty) / len(points)
    work = f"Store size, an imported sweep of {np.mean(points):.0f} points"
    yield Row(work, f"{size:,.0f} bytes", f"{8 * np.mean(points):,.0f} bytes", "", None)

    written = log_bytes(scratch / "log.db", jittered(taken))
    yield Row("Written to the log for a 200-point sweep", f"{written / 1000:.0f} kB", "", "", None)


def measured(points):
    """The starter site's real cycle under sun and cloud, with every instrument calibrated."""
    weather = sun_and_cloud(39.74, -105.18, 40, 180, NOON - 7200, 1)
    changes = {"modules": {"m1": {"points": points}}, **_CALIBRATED}
    with flat_site(weather, start=NOON - 7200, **changes) as bench:
        # A meter that has to be waited for makes a longer sweep, with more readings of POA.
        bench.rig.give_habits(refresh=0.0, loop=0.0)
        found = [bench.slot() for _ in range(MEASURED)]
    assert all(isinstance(x, Measurement) and len(x.sweep.points.v) == points for x in found)
    return found


def jittered(measurements):
    """The simulated clock keeps perfect time, which packs better than a real one's."""
    rng = np.random.default_rng(1)

    def scattered(sweep):
        steps = np.diff(sweep.points.offsets, prepend=0)
        offsets = rng.normal(steps, JITTER).cumsum()
        readings = {
            quantity: {
                name: [x._replace(offset=rng.normal(x.offset, JITTER)) for x in samples]
                for name, samples in sensors.items()
            }
            for quantity, sensors in sweep.readings.items()
        }
        points = Points.of(sweep.points.v, sweep.points.i, offsets)
        return replace(sweep, points=points, readings=readings)

    return [each._replace(sweep=scattered(each.sweep)) for each in measurements]


def store(writer, measurements, numbers):
    """The measurements over and over, a minute apart, as the daemon's recorder stores them."""
    with writer.transaction():
        config = writer.add_config(measurements[0].settings, NOON)
        for k in numbers:
            sweep, result, _, slot = measurements[k % len(measurements)]
            row = writer.add_sweep(replace(sweep, time=NOON + 60 * k + 0.16), result, config)
            writer.add_slot(replace(slot, time=NOON + 60 * k), row)


def growth(path, measurements):
    sizes = []
    for numbers in (range(MEASURED), range(MEASURED, MEASURED + STORED)):
        with closing(open_for_writing(path, create=True)) as db:
            store(Writer(db), measurements, numbers)
        sizes.append(path.stat().st_size)
    return (sizes[1] - sizes[0]) / STORED


def log_bytes(path, measurements):
    """With one commit a sweep, which is what wears an SD card."""
    with closing(open_for_writing(path, create=True)) as db:
        store(writer := Writer(db), measurements, range(MEASURED))
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        db.execute("PRAGMA wal_autocheckpoint = 0")
        for k in range(MEASURED, 2 * MEASURED):
            store(writer, measurements, [k])
        return Path(f"{path}-wal").stat().st_size / MEASURED
