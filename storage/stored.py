"""Read raw sweeps back from a store."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlite_utils import Database

from storage.records import Points, Sample, Sweep
from storage.times import from_text


class Stored(NamedTuple):
    row: int
    uid: str
    source: int | None
    """None for a sweep that was measured, not imported."""
    sweep: Sweep


def load_sweeps(db: Database, where: str, values: Sequence[object] = ()) -> list[Stored]:
    """The sweeps that satisfy SQL on `sweep s` and `curve c`."""
    rows = db.conn.execute(
        "SELECT s.id, s.uid, s.source, m.site, m.name, s.time, s.duration, s.load, s.label, "
        "s.readings, s.reported, s.flags, c.v, c.i, c.step_ms "
        "FROM sweep s JOIN module m ON m.id = s.module LEFT JOIN curve c ON c.sweep = s.id "
        f"WHERE {where}",
        values,
    ).fetchall()
    found = []
    for row, uid, source, site, module, time, duration, load, label, *texts, v, i, steps in rows:
        readings, reported, flags = (json.loads(text or "{}") for text in texts)
        step_ms = None if steps is None else np.frombuffer(steps, "<u2")
        sweep = Sweep(
            site,
            module,
            None if time is None else from_text(time),
            None
            if v is None
            else Points(np.frombuffer(v, "<f4"), np.frombuffer(i, "<f4"), step_ms),
            duration,
            load,
            {
                quantity: {name: [Sample(*x) for x in samples] for name, samples in sensors.items()}
                for quantity, sensors in readings.items()
            },
            reported,
            tuple(flags),
            label,
        )
        found.append(Stored(row, uid, source, sweep))
    return found
