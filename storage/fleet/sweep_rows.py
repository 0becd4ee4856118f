"""Stored sweeps as columns of the data set, and those as raw sweeps, with no digit changed."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from sqlite_utils import Database

from processing.sweep.raw import PARAMETERS, SLOPES, Points, Sweep
from storage.fleet.kinds import POINTS, SWEEPS
from storage.queries.raw_sweeps import parse_readings
from storage.store.packed_columns import unpack_readings, unpack_steps

_TRACER = [f"{name}_tracer" for name in PARAMETERS]
RAW = (
    *("time", "duration", "load", "label", "readings", "flags_raw", "clock"),
    *(*_TRACER, *SLOPES, *POINTS),
)
"""The columns that `sweeps_of` reads."""


# By column, SQL on the view `w` and the tables `s` and `c`.
_STORED = {name: f"w.{name}" for name in SWEEPS.schema.names if name not in (*_TRACER, "store")} | {
    "source_id": "(SELECT uid FROM source WHERE source.id = s.source)",
    "flags_raw": "s.flags",
    "as_of": "s.as_of",
    "clock": "s.clock",
    "config_raw": "s.config",
    "readings": "s.readings",
    # Not the view's columns, since SQLite may read a number in JSON a last digit off.
    "reported": "coalesce(s.reported, '{}')",
    "v": "c.v",
    "i": "c.i",
    "step_ms": "(SELECT step_ms FROM timing WHERE sweep = s.id)",
}


def stored_columns(db: Database, rows: Sequence[int]) -> dict[str, Any]:
    """Of these rows of `sweep`, in their order. `time` and configs are still the store's."""
    found = db.conn.execute(
        f"SELECT {', '.join(_STORED.values())} FROM json_each(?) j "
        "CROSS JOIN sweep s ON s.id = j.value CROSS JOIN sweeps w ON w.id = s.uid "
        "LEFT JOIN curve c ON c.sweep = s.id ORDER BY j.key",
        [json.dumps(rows)],
    ).fetchall()
    columns: dict[str, Any] = dict(zip(_STORED, zip(*found, strict=True), strict=True))
    reported = from_json(columns.pop("reported"))
    for name, column in zip(PARAMETERS, _TRACER, strict=True):
        columns[column] = [each.get(name) for each in reported]
    steps = [packed and unpack_steps(packed) for packed in columns["step_ms"]]
    return columns | {
        "flags": from_json(columns["flags"]),
        "flags_raw": from_json(columns["flags_raw"]),
        "usable": list(map(bool, columns["usable"])),
        "readings": list(map(unpack_readings, columns["readings"])),
        "v": _lists(columns["v"], "<f4"),
        "i": _lists(columns["i"], "<f4"),
        "step_ms": _lists(steps, "<u2"),
    }


def sweeps_of(table: pa.Table, site: str, module: str) -> list[Sweep]:
    columns = [
        table["time"].cast(pa.int64()).to_pylist(),
        *(table[name].to_numpy() for name in POINTS),
        *(table[name].to_pylist() for name in ("duration", "load", "label", "readings")),
        *(table[name].to_pylist() for name in ("flags_raw", "clock", *_TRACER, *SLOPES)),
    ]
    return [
        Sweep(
            site,
            module,
            None if time is None else time / 1000,
            None if v is None else Points(v, i, steps),
            duration,
            load,
            parse_readings(readings),
            _reported(reported, swept=v is not None),
            tuple(flags),
            label,
            clock,
        )
        for time, v, i, steps, duration, load, label, readings, flags, clock, *reported in zip(
            *columns, strict=True
        )
    ]


def _reported(values: Sequence[float | None], *, swept: bool) -> dict[str, float]:
    """The slopes of a sweep with no points are the tracer's own."""
    names = PARAMETERS if swept else (*PARAMETERS, *SLOPES)
    return {name: x for name, x in zip(names, values, strict=False) if x is not None}


def from_json(texts: Sequence[str]) -> list[Any]:
    """Most are alike."""
    parsed = {text: json.loads(text) for text in set(texts)}
    return [parsed[text] for text in texts]


def _lists(blobs: Sequence[bytes | None], dtype: str) -> pa.ListArray:
    values = np.frombuffer(b"".join(filter(None, blobs)), dtype)
    ends = np.cumsum([0, *(len(blob or b"") for blob in blobs)]) // values.itemsize
    return pa.ListArray.from_arrays(ends, values, mask=pa.array([x is None for x in blobs]))
