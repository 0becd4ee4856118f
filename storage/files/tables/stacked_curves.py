"""Curves one below another, in one pair of columns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from storage.files.contents import FileSweep, Floats
from storage.files.tables.columns import Pieces, Rows, changes
from storage.files.tables.header import Column
from storage.files.tables.point_columns import FEWEST_POINTS, LONGEST_SWEEP
from storage.files.tables.roles import way_of
from storage.files.tables.sweep_rows import row_sweeps, weather_columns
from storage.files.tables.table import Table


class _Stretches:
    """Rows in a row that share module, id and time. A curve is one or more of them."""

    def __init__(self, starts: list[Rows], length: int) -> None:
        self.starts = np.unique(np.concatenate(starts))
        self.lengths = np.diff(self.starts, append=length)

    def rows(self, group: Rows) -> Rows:
        if len(group) == 1:
            start = self.starts[group[0]]
            return np.arange(start, start + self.lengths[group[0]])
        lengths = self.lengths[group]
        shifts = self.starts[group] - (np.cumsum(lengths) - lengths)
        return np.asarray(np.repeat(shifts, lengths) + np.arange(lengths.sum()))


def stacked_curves(table: Table, v: Column, i: Column) -> Iterator[FileSweep] | None:
    """None if the columns are a log of the operating point."""
    volts, amps = table.numbers_in_pieces(v), table.numbers_in_pieces(i)
    modules, names = table.names("module")
    keys = [(table.blocks, -1), (modules, names.index("") if "" in names else -1)]
    if labels := table.find("curve"):
        ids, texts = table.coded(labels[0])
        # An id that never repeats numbers the points, not the curves.
        if len(texts) <= len(table) or len(table) < FEWEST_POINTS:
            keys[0] = ids, texts.index("")
        else:
            labels[0].role, labels = None, []
    for column in table.find("direction")[:1]:
        ways, words = table.coded(column)
        if all(way_of(word) for word in words if word):
            keys.append((ways, words.index("")))
    starts = [runs.starts for runs, _ in keys] + ([table.times.starts] if table.times else [])
    stretches = _Stretches(starts, len(table))
    groups = _groups([_filled_down(runs.at(stretches.starts), blank) for runs, blank in keys])
    if table.times:
        times = table.times.at(stretches.starts)
        split = [_split(group, stretches, times, volts) for group in groups]
        if labels:
            # A counter that starts again each day gives one id to several curves.
            split = [
                part
                if len(part) == 1 or min(stretches.lengths[x].sum() for x in part) >= FEWEST_POINTS
                else [group]
                for group, part in zip(groups, split, strict=True)
            ]
        groups = sorted((group for part in split for group in part), key=lambda group: group[0])
        if not labels and (_is_log(groups, times, volts) or table.find("side")):
            return None
    return _sweeps(table, groups, stretches, volts, amps)


def _is_log(groups: list[Rows], times: Floats, volts: Pieces) -> bool:
    ends = np.nan_to_num(times[[(group[0], group[-1]) for group in groups]])
    span = np.median(np.ptp(ends, axis=1))
    if not 60 <= span <= LONGEST_SWEEP:
        return bool(span > LONGEST_SWEEP)
    levels = np.array([(level.min(), level.max()) for level in map(np.nan_to_num, volts)])
    return bool(np.ptp(levels) < 0.2 * np.abs(levels).max())


def _sweeps(
    table: Table, groups: list[Rows], stretches: _Stretches, volts: Pieces, amps: Pieces
) -> Iterator[FileSweep]:
    sweeps = row_sweeps(table, stretches.starts[[group[0] for group in groups]])
    weather = weather_columns(table)
    clocks = [x for x in table.find("time") if x.unit and x.unit.dimension == "duration"]
    for sweep, group in zip(sweeps, groups, strict=True):
        rows = stretches.rows(group)
        sweep.v, sweep.i = volts.take(rows), amps.take(rows)
        if clocks and table.times is None:
            seconds = float(np.ptp(table.numbers_in_pieces(clocks[0]).take(rows)))
            sweep.duration = seconds if seconds > 0 else None
        for quantity, column in weather.items():
            values = column.take(rows)
            if (values == values[0]).all():
                continue
            values = values[np.isfinite(values)]
            if len(values) and (np.ptp(values) > 0 or quantity not in sweep.weather):
                sweep.weather[quantity] = float(values.mean())
                if quantity == "poa_global" and np.ptp(values) > 0:
                    sweep.weather.setdefault("poa_before", float(values[0]))
                    sweep.weather.setdefault("poa_after", float(values[-1]))
        yield sweep


def _filled_down(codes: Rows, blank: int) -> Rows:
    """People write a curve's name on its first row only."""
    return codes[np.maximum.accumulate(np.where(codes != blank, np.arange(len(codes)), 0))]


def _groups(keys: list[Rows]) -> list[Rows]:
    """The rows that share all keys, in order of first appearance."""
    codes = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        codes = pd.factorize(codes * (key.max() + 1) + key)[0]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _split(group: Rows, stretches: _Stretches, times: Floats, volts: Pieces) -> list[Rows]:
    stamps = times[group]
    present = np.isfinite(stamps)
    if len(group) == 1 or not present.any():
        return [group]
    first = stamps[present][0]
    stamps = stamps[_filled_down(np.where(present, np.arange(len(group)), -1), -1)]
    stamps = np.nan_to_num(stamps, nan=first)
    if np.ptp(stamps) == 0:
        return [group]
    lengths = stretches.lengths[group]
    parts = _by_time(np.repeat(stamps, lengths), np.nan_to_num(volts.take(stretches.rows(group))))
    owners = np.repeat(group, lengths)
    return [owners[part][changes(owners[part])] for part in parts]


def _by_time(stamps: Floats, level: Floats) -> list[Rows]:
    """A time is either a whole curve's, or one point's."""
    rows = np.arange(len(stamps))
    alike = _groups([pd.factorize(stamps)[0]])
    if len(rows) / len(alike) >= 3:
        reach = np.percentile([np.ptp(level[each]) for each in alike], 75)
        if reach > 0.6 * np.ptp(np.percentile(level, [5, 95])):
            return alike
    steps = np.abs(np.diff(stamps))
    pauses = np.flatnonzero(steps > max(5 * np.median(steps), 2.0)) + 1
    parts = np.split(rows, pauses)
    # A load that stops to change range has not begun another curve.
    reaches = [np.ptp(each) for each in np.split(level, pauses)]
    return parts if np.percentile(reaches, 40) > 0.5 * np.ptp(level) else [rows]
