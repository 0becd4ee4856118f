"""Raw sweeps as columns of the data set, and back, with no digit changed."""

import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from storage.fleet.kinds import POINTS, SWEEPS
from storage.records import PARAMETERS, Points, Sample, Sweep
from storage.result_rows import to_json

_TRACER = [f"{name}_tracer" for name in PARAMETERS]
RAW = ("time", "duration", "load", "label", "readings", "flags_raw", *_TRACER, *POINTS)
"""The columns that `sweeps_of` reads."""


def raw_columns(sweeps: Sequence[Sweep]) -> dict[str, Any]:
    """Those that the `sweeps` view lacks, or gives only through SQL's conversions."""
    columns: dict[str, Any] = {
        "readings": [_readings_text(sweep) for sweep in sweeps],
        "flags_raw": [sweep.flags for sweep in sweeps],
    }
    for name, column in zip(PARAMETERS, _TRACER, strict=True):
        columns[column] = [sweep.reported.get(name) for sweep in sweeps]
    for name in POINTS:
        arrays = [sweep.points and getattr(sweep.points, name) for sweep in sweeps]
        columns[name] = pa.array(arrays, SWEEPS.schema.field(name).type)
    return columns


def sweeps_of(table: pa.Table, site: str, module: str) -> list[Sweep]:
    columns = [
        table["time"].cast(pa.int64()).to_pylist(),
        *(table[name].to_numpy() for name in POINTS),
        *(table[name].to_pylist() for name in ("duration", "load", "label", "readings")),
        *(table[name].to_pylist() for name in ("flags_raw", *_TRACER)),
    ]
    return [
        Sweep(
            site,
            module,
            None if time is None else time / 1000,
            None if v is None else Points(v, i, steps),
            duration,
            load,
            {
                quantity: {name: [Sample(*x) for x in samples] for name, samples in sensors.items()}
                for quantity, sensors in json.loads(readings).items()
            },
            {name: x for name, x in zip(PARAMETERS, reported, strict=True) if x is not None},
            tuple(flags),
            label,
        )
        for time, v, i, steps, duration, load, label, readings, flags, *reported in zip(
            *columns, strict=True
        )
    ]


def flags_column(texts: Sequence[str]) -> list[list[str]]:
    """From the store's JSON."""
    parsed = {text: json.loads(text) for text in set(texts)}
    return [parsed[text] for text in texts]


def _readings_text(sweep: Sweep) -> str:
    return to_json(
        {
            quantity: {name: [x if x.fault else x[:2] for x in of] for name, of in sensors.items()}
            for quantity, sensors in sweep.readings.items()
        }
    )
