"""Workbooks that HT Agorà exports from the I-V600, in any of its languages."""

import math
import re
from itertools import pairwise

from storage.files.contents import Contents, FileSweep, ReadOptions
from storage.files.tables.numbers import known, numbers
from storage.files.tables.point_columns import curves_along_rows
from storage.files.tables.roles import PARAMETERS, meaning
from storage.files.tables.sheet import Sheet
from storage.files.tables.times import is_date, read_times


def samples_sheet(sheets: list[Sheet]) -> Sheet | None:
    found = (s for s in sheets if any("VOpc" in row[:3] for _, row in s.head[:20]))
    return next(found, None)


def read_workbook(
    sheets: list[Sheet], samples: Sheet, options: ReadOptions, contents: Contents
) -> None:
    contents.format = "HT I-V600"
    sweeps = list(curves_along_rows(samples.rows()))
    summaries = [_tests(sheet) for sheet in sheets if sheet is not samples]
    matching = [tests for tests in summaries if len(tests) == len(sweeps)]
    if not matching:
        contents.warn("no summary sheet matches the samples, so the curves have no time or weather")
        contents.sweeps.extend(sweeps)
        return
    tests = max(matching, key=lambda tests: sum(map(len, tests)))
    stamps = [next((value for _, value in test if is_date(value)), "") for test in tests]
    times = read_times(stamps, options, contents, order="dmy")
    for sweep, test, time in zip(sweeps, tests, times, strict=True):
        sweep.time = None if math.isnan(time) else float(time)
        _describe(sweep, test)
        contents.sweeps.append(sweep)


def _tests(sheet: Sheet) -> list[list[tuple[str, str]]]:
    """Each test's labels and values. A test's block ends with its row of Pmax."""
    tests: list[list[tuple[str, str]]] = []
    block: list[tuple[str, str]] = []
    for _, row in sheet.rows():
        block += [pair for pair in pairwise(row) if all(pair)]
        if any(cell.lower().startswith("pmax@opc") for cell in row):
            tests.append(block)
            block = []
    return tests


def _describe(sweep: FileSweep, test: list[tuple[str, str]]) -> None:
    """Labels are translated, but @OPC (as measured), units and the order of rows are not."""
    reported: dict[str, float] = {}
    weather: dict[str, float] = {}
    for label, text in test:
        value = float(numbers([text])[0])
        role, unit = meaning(re.sub("@opc", "", label, flags=re.I))
        if role in PARAMETERS and "@opc" in label.lower():
            reported[role] = value
        elif unit and unit.dimension in ("irradiance", "temperature"):
            quantity = "poa_global" if unit.dimension == "irradiance" else "temp_module"
            weather.setdefault(quantity, value * unit.gain + unit.offset)
    sweep.reported, sweep.weather = known(reported), known(weather)
