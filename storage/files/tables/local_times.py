"""A local clock's times to UTC, through the changes of daylight saving."""

import math

import numpy as np
import pandas as pd

from storage.files.contents import Contents, FileError, Floats, ReadOptions
from storage.files.tables.zones import parse_zone

# Long columns are worked on in steps, to keep the copies small.
_STEP = 100_000


def localize(local: Floats, options: ReadOptions, contents: Contents) -> Floats:
    name = options.timezone or options.fallback_timezone
    contents.timezone, contents.timezone_assumed = name, options.timezone is None
    if contents.timezone_assumed:
        contents.warn(f"times name no zone and are taken as {name}; if not, give --timezone")
    try:
        zone = parse_zone(name)
    except ValueError as error:
        raise FileError(str(error)) from None

    def utc(some: Floats, summer: bool) -> Floats:
        whole = np.floor(some)
        clock = pd.DatetimeIndex(whole.astype("int64").astype("datetime64[s]"))
        placed = clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
        if placed.hasnans:
            raise FileError(
                f"{clock[placed.isna()][0]} does not exist in {name}, so this clock ignores "
                "daylight saving; give its fixed offset, as in --timezone UTC-07:00"
            )
        return placed.tz_convert(None).to_numpy("datetime64[s]").astype(np.float64) + some - whole

    first, repeated = np.empty(len(local)), np.empty(len(local), dtype=bool)
    for start in range(0, len(local), _STEP):
        step = slice(start, start + _STEP)
        one, other = utc(local[step], True), utc(local[step], False)
        first[step], repeated[step] = np.minimum(one, other), one != other
    # The hour that autumn repeats: the clock jumps against the file's direction in its middle.
    forward = local[-1] >= local[0] or len(local) < 3
    twice = np.flatnonzero(repeated)
    for hour in np.split(twice, np.flatnonzero(np.abs(np.diff(local[twice])) > 7200) + 1):
        rows = hour if forward else hour[::-1]
        steps = np.diff(local[rows])
        jumps = np.flatnonzero(steps < 0 if (steps < 0).any() else (steps == 0) & (len(rows) == 2))
        if len(jumps) == 1:
            later = rows[jumps[0] + 1 :]
            first[later] = np.maximum(utc(local[later], True), utc(local[later], False))
        elif len(rows):
            clock = pd.Timestamp(math.floor(local[rows[0]]), unit="s")
            contents.warn(f"{clock} happens twice in {name}; the earlier one is taken")
    return first
