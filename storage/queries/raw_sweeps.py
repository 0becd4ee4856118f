"""Read raw sweeps back from a store."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlite_utils import Database

from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.timestamps import from_text
from storage.store.packed_columns import unpack_readings, unpack_steps

_FLOAT32, _UINT16 = np.dtype("<f4"), np.dtype("<u2")


class Stored(NamedTuple):
    row: int
    uid: str
    source: int | None
    """None for a sweep that was measured, not imported."""
    config: int | None
    """The version under which it was taken."""
    as_of: str | None
    """Its place in the site's history."""
    sweep: Sweep


def load_sweeps(
    db: Database, where: str, values: Sequence[object] = (), *, timed: bool = True
) -> list[Stored]:
    """The sweeps that satisfy SQL on `sweep s` and `curve c`; if `timed`, with point times."""
    steps = "(SELECT step_ms FROM timing WHERE sweep = s.id)" if timed else "NULL"
    rows = db.conn.execute(
        "SELECT s.id, s.uid, s.source, s.config, coalesce(s.as_of, s.time), "
        "m.site, m.name, s.time, s.duration, s.load, s.label, "
        f"s.readings, s.reported, s.flags, s.clock, c.v, c.i, {steps} "
        "FROM sweep s JOIN module m ON m.id = s.module LEFT JOIN curve c ON c.sweep = s.id "
        f"WHERE {where}",
        values,
    ).fetchall()
    return [Stored(row[0], row[1], row[2], row[3], row[4], _sweep(*row[5:])) for row in rows]


def parse_readings(text: str) -> dict[str, dict[str, list[Sample]]]:
    readings: dict[str, dict[str, list[Any]]] = json.loads(text)
    for sensors in readings.values():
        for name, samples in sensors.items():
            # Twice as fast as calling Sample, and a sweep has dozens.
            sensors[name] = [
                tuple.__new__(Sample, x if len(x) == 3 else (x[0], x[1], None)) for x in samples
            ]
    return readings


def _sweep(
    site: str,
    module: str,
    time: str | None,
    duration: float | None,
    load: str | None,
    label: str | None,
    readings: bytes,
    reported: str | None,
    flags: str,
    clock: int | None,
    v: bytes | None,
    i: bytes,
    steps: bytes | None,
) -> Sweep:
    step_ms = None if steps is None else np.frombuffer(unpack_steps(steps), _UINT16)
    return Sweep(
        site,
        module,
        None if time is None else from_text(time),
        None
        if v is None
        else Points(np.frombuffer(v, _FLOAT32), np.frombuffer(i, _FLOAT32), step_ms),
        duration,
        load,
        parse_readings(unpack_readings(readings)),
        json.loads(reported) if reported else {},
        () if flags == "[]" else tuple(json.loads(flags)),
        label,
        clock,
    )
