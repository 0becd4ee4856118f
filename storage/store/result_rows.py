"""A result as the values of its row in the table `result`."""

import json
import math
from dataclasses import fields
from functools import lru_cache
from operator import attrgetter

from processing.curve import CurveModel, is_usable
from processing.curve.branches import Branches
from processing.sweep.result import Result
from processing.sweep.weather import Weather

ResultRow = tuple[tuple[float | str, ...], str]
"""Values in the order of COLUMNS, and the JSON of the calibrations, which rows share.

NaN stands for NULL: SQLite stores it so, and it binds faster.
"""

_WEATHER = [field.name for field in fields(Weather)]
_MODEL = [field.name for field in fields(CurveModel) if field.name != "flags"]
_DEVICE = ("lead_resistance", "area", "scan_rate")
COLUMNS = (
    *_WEATHER,
    *_MODEL,
    *_DEVICE,
    *("algorithm", "temp_reference", "hysteresis_index", "branches"),
    *("flags", "usable", "flag_values"),
)

_of_weather, _of_model, _of_device = (attrgetter(*x) for x in (_WEATHER, _MODEL, _DEVICE))
to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode


def result_row(result: Result) -> ResultRow:
    flags = result.model.flags
    measured = {
        flag.name: [_rounded(flag.value), _rounded(flag.threshold)]
        for flag in flags
        if flag.value is not None
    }
    values = _of_weather(result.weather) + _of_model(result.model) + _of_device(result)
    row = (
        *[math.nan if value is None else value for value in values],
        result.algorithm,
        result.temp_reference,
        *(_of_branches(result.branches) if result.branches else (math.nan, math.nan)),
        *_flags(*[flag.name for flag in flags]),
        to_json(measured) if measured else math.nan,
    )
    return row, _calibrations(*result.calibrations.items())


def _of_branches(branches: Branches) -> tuple[float, str]:
    index = branches.hysteresis_index
    return math.nan if index is None else index, to_json(branches.columns())


@lru_cache(maxsize=1024)
def _calibrations(*labels: tuple[str, str]) -> str:
    return to_json(dict(labels))


@lru_cache(maxsize=1024)
def _flags(*names: str) -> tuple[str, int]:
    return to_json(names), int(is_usable(names))


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.5g}") if value is not None and math.isfinite(value) else None
