"""What a module's sweeps add up to: flags, what made their results, and the tracer's own values."""

import json
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from typing import NamedTuple

from storage.queries.paging import Span
from storage.queries.time_ranges import DAY, Log

COMPARED = ("p_mp", "i_sc", "v_oc", "ff")


class Making(NamedTuple):
    """A calibration entry, as one version of the config has it."""

    name: str
    entry: str
    config: int | None


@dataclass
class Tally:
    """By the site's day, which is None for undated sweeps."""

    sweeps: Counter[date | None] = field(default_factory=Counter)
    usable: int = 0
    flags: dict[str, Counter[date | None]] = field(default_factory=lambda: defaultdict(Counter))
    algorithms: Counter[str] = field(default_factory=Counter)
    calibrations: Counter[Making] = field(default_factory=Counter)
    against_tracer: dict[str, dict[date | None, "array[float]"]] = field(default_factory=dict)
    """By parameter, ours over the tracer's less one, of usable sweeps that had points."""


def tally(sweeps: Log, span: Span, zone: tzinfo) -> Tally:
    found = Tally()
    if span == Span():
        _add(found, sweeps, None, None)
    for begins, step in sweeps.steps(span, DAY, zone):
        _add(found, sweeps, step, datetime.fromtimestamp(begins, zone).date())
    return found


def _add(found: Tally, sweeps: Log, span: Span | None, day: date | None) -> None:
    kinds = "flags, usable, algorithm, calibrations, config"
    for flags, usable, algorithm, entries, config, count in sweeps.select(
        f"{kinds}, count(*)", span, f"GROUP BY {kinds}"
    ):
        found.sweeps[day] += count
        found.usable += count * usable
        found.algorithms[algorithm] += count
        for flag in json.loads(flags):
            found.flags[flag][day] += count
        for name, entry in json.loads(entries).items():
            found.calibrations[Making(name, entry, config)] += count
    ratios = ", ".join(f"{name} / {name}_tracer - 1" for name in COMPARED)
    given = ", ".join(f"{name}_tracer" for name in COMPARED)
    # Without points, our values are the tracer's own.
    for row in sweeps.select(ratios, span, f"AND usable AND n_points AND coalesce({given})"):
        for name, ratio in zip(COMPARED, row, strict=True):
            if ratio is not None:
                found.against_tracer.setdefault(name, {}).setdefault(day, array("d")).append(ratio)
