"""A result as the values of its row in the table `result`."""

import json
import math
from dataclasses import fields
from functools import lru_cache
from operator import attrgetter

from processing.curve import CurveModel, is_usable
from processing.sweep.result import Result
from processing.sweep.weather import Weather

ResultRow = tuple[tuple[float | str, ...], str]
"""Values in the order of COLUMNS, and the JSON of the calibrations, which rows share.

NaN stands for NULL: SQLite stores it so, and it binds faster.
"""

_WEATHER = [field.name for field in fields(Weather)]
_MODEL = [field.name for field in fields(CurveModel) if field.name != "flags"]
COLUMNS = (
    *_WEATHER,
    *_MODEL,
    *("algorithm", "temp_reference", "lead_resistance", "flags", "usable", "flag_values"),
)

_of_weather, _of_model = attrgetter(*_WEATHER), attrgetter(*_MODEL)
to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode


def result_row(result: Result) -> ResultRow:
    flags = result.model.flags
    measured = {
        flag.name: [_rounded(flag.value), _rounded(flag.threshold)]
        for flag in flags
        if flag.value is not None
    }
    values = _of_weather(result.weather) + _of_model(result.model)
    row = (
        *[math.nan if value is None else value for value in values],
        result.algorithm,
        result.temp_reference,
        math.nan if result.lead_resistance is None else result.lead_resistance,
        *_flags(*[flag.name for flag in flags]),
        to_json(measured) if measured else math.nan,
    )
    return row, _calibrations(*result.calibrations.items())


@lru_cache(maxsize=1024)
def _calibrations(*labels: tuple[str, str]) -> str:
    return to_json(dict(labels))


@lru_cache(maxsize=1024)
def _flags(*names: str) -> tuple[str, int]:
    return to_json(names), int(is_usable(names))


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.5g}") if value is not None and math.isfinite(value) else None
