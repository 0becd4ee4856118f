"""From a meter's running count to the energy between its readings."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from storage.files.contents import Floats

_FEWEST_CHANGES = 8
# Of the changes from row to row, a count falls in less than the first share, and the energy of
# intervals in more than the second.
_SELDOM, _OFTEN = 0.2, 0.33
# In units of what a good interval yields: an inverter's draw at night, more than any interval
# yields, and more than any could.
_STANDBY, _MOST, _ABSURD = 0.03, 2.0, 10.0
_MONTH = 32 * 86400


class Metered(NamedTuple):
    start: Floats
    duration: Floats
    energy: Floats
    events: Counter[str]
    """By `reset`, `roll-over`, `false reading`, `jump` and `gap`."""


def is_count(values: Floats, *, named_so: bool) -> bool | None:
    """Whether these are a running count, not each interval's energy; None if they do not show."""
    changes = np.diff(values)
    if not (changes > 0).any():
        return False if (changes < 0).any() else None
    changes = changes[np.abs(changes) > _STANDBY * _good(changes)]
    falls = float(np.mean(changes < 0))
    if falls >= _OFTEN:
        return False
    return True if named_so or (falls < _SELDOM and len(changes) >= _FEWEST_CHANGES) else None


def metered(times: Floats, counts: Floats) -> Metered:
    """`times` [s] ascend. An interval whose energy cannot be known is left out, never made up."""
    pace = float(np.median(np.diff(times)))
    good = _good(np.diff(counts) / np.maximum(np.diff(times) / pace, 1))
    true = _true_readings(times / pace, counts, good)
    times, counts = times[true], counts[true]
    durations, energy = np.diff(times), np.diff(counts)
    usual = good * np.maximum(durations / pace, 1)
    events, gaps = Counter({"false reading": int((~true).sum())}), durations > 1.5 * pace
    falls = np.flatnonzero(energy < -_STANDBY * good)
    if len(falls) > 2 and np.median(np.diff(times[falls])) < _MONTH:
        # A count of the day or the month, which may have begun again unseen in a gap.
        energy[falls], energy[gaps & (durations > 4 * 3600)] = np.nan, np.nan
        events["reset"] = len(falls)
    else:
        for row in falls:
            energy[row] = _rolled_over(counts[row], counts[row + 1], _MOST * usual[row])
            events["reset" if math.isnan(energy[row]) else "roll-over"] += 1
    # Another meter has taken this one's place.
    jumps = energy > _ABSURD * usual
    known = ~np.isnan(energy) & ~jumps
    events.update({"jump": int(jumps.sum()), "gap": int((gaps & known).sum())})
    return Metered(times[:-1][known], durations[known], energy[known].round(6), +events)


def _good(rises: Floats) -> float:
    """What a good interval yields."""
    rises = rises[rises > 0]
    return float(np.quantile(rises, 0.9, method="lower")) if len(rises) else 0.0


def _true_readings(steps: Floats, counts: Floats, good: float) -> np.ndarray:
    """False for a spike, and for the zeros that a logger writes while a meter does not answer."""
    true, changes = np.ones(len(counts), dtype=bool), np.diff(counts)
    moves = np.flatnonzero(changes)
    for row in np.flatnonzero(changes < -_MOST * good):
        spike = row and true[row - 1] and counts[row - 1] <= counts[row + 1]
        if spike and changes[row] < -_ABSURD * good:
            true[row] = False
        elif (later := moves.searchsorted(row, side="right")) < len(moves):
            last = moves[later]
            could = _ABSURD * good * (steps[last + 1] - steps[row])
            if 0 <= counts[last + 1] - counts[row] <= could:
                true[row + 1 : last + 1] = False
    # Zeros at the start leave nothing to fall from.
    if len(moves) and counts[0] == 0 and changes[moves[0]] > _ABSURD * good:
        true[: moves[0] + 1] = False
    return true


def _rolled_over(before: float, after: float, most: float) -> float:
    """The energy across the end of a decimal or binary register, or NaN if this is no such end."""
    if before < 10 * most or after < 0:
        return math.nan
    for size in (1, 2**32, 2**31, 2**16):
        end = size * 10.0 ** math.ceil(math.log10(before / size))
        if end - before + after <= most:
            return end - before + after
    return math.nan
