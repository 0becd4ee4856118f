"""Sweep files of test stands built on the ESL-Solar 500 load."""

import math
from itertools import pairwise

from storage.files.contents import Contents, FileSweep, ReadOptions
from storage.files.tables.numbers import known, numbers
from storage.files.tables.roles import squashed
from storage.files.tables.table import Table
from storage.files.tables.times import read_times

# The stand's fitted results; Imax and Umax beside them are only the largest samples.
_RESULTS = {
    "i_sc": "iscfit",
    "v_oc": "uocfit",
    "i_mp": "imppfit",
    "v_mp": "umppfit",
    "p_mp": "mppfit",
    "ff": "fffit",
}


def is_esl(table: Table) -> bool:
    return any("iscfit" in map(squashed, row) for row in table.header.above)


def describe(sweep: FileSweep, table: Table, options: ReadOptions, contents: Contents) -> None:
    """Add what the blocks above the points say."""
    contents.format = "ESL-Solar"
    above = table.header.above
    fields: dict[str, str] = {}
    for names, values in pairwise(above):
        if {"iscfit", "module"} & set(map(squashed, names)):
            fields |= dict(zip(map(squashed, names), values, strict=False))

    def value(name: str) -> float:
        return float(numbers([fields.get(name, "")], table.mark)[0])

    time = read_times([f"{fields.get('date')} {fields.get('time')}"], options, contents)[0]
    sweep.time = None if math.isnan(time) else float(time)
    sweep.module = fields.get("module") or None
    sweep.reported = known({ours: value(theirs) for ours, theirs in _RESULTS.items()})
    # The pyranometer is read once; a monitor cell gives the change during the sweep, in percent.
    poa = value("e0pyr")
    change = value("irradiationfluctuationinpercent")
    if math.isfinite(change):
        sweep.weather = known({"poa_before": poa, "poa_after": poa * (1 + change / 100)})
    else:
        sweep.weather = known({"poa_global": poa})
