"""From the readings after a few steps to a load's response.

The delay and the time constant bound what was seen; they are no best fit. So they hold as well for
a loop that slews or rings, and for a meter that averages.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.response.meter import Poll, first_fresh
from drivers.response.model import Response, can_await

Floats = NDArray[np.float64]

# Less than this share of a step is not told from its end.
_FINEST_V, _FINEST_I = 0.015, 0.05
_UNMOVED = 0.95
# A refresh period shows only if it is this many times that of the readings.
_SHOWS = 1.12
_LOOPS = np.concatenate([[0.0], np.geomspace(0.002, 3.0, 80)])
_SKEW_PAIRS = 7
_SHORTEST_DELAY = 1e-4
_LEAST_SKEW = 0.005


class Step(NamedTuple):
    level: float
    taken: float
    """The monotonic time at which the load took the level."""
    polls: list[Poll]

    def tail(self) -> list[Poll]:
        """The last of it, where it is at rest."""
        begins = self.polls[-1].asked - (self.polls[-1].asked - self.taken) / 3
        return [poll for poll in self.polls if poll.asked >= begins]

    def end(self) -> Floats:
        """V and I at rest."""
        tail = self.tail()
        return np.asarray(np.median([poll.point[:2] for poll in tail[len(tail) // 2 :]], axis=0))


def refresh_of(steps: Sequence[Step], turn_time: float) -> float:
    """The time between changes of a reading; 0 if each query gets a new one.

    `turn_time` is a whole number of periods, and serves for a meter too quiet to flicker.
    """
    intervals = []
    for step in steps:
        for channel in (0, 1):
            pairs = pairwise(step.polls)
            changes = [b.asked for a, b in pairs if a.point[channel] != b.point[channel]]
            intervals += [later - earlier for earlier, later in pairwise(changes)]
    if len(intervals) < 4:
        return turn_time
    poll = median(b.asked - a.asked for step in steps for a, b in pairwise(step.polls))
    # A value that comes up twice makes an interval of two periods.
    longest = 1.5 * float(np.quantile(intervals, 0.3)) + 0.75 * poll
    period = float(np.mean([each for each in intervals if each <= longest]))
    if turn_time and period > 1.5 * turn_time:
        return turn_time
    return period if period > _SHOWS * poll else 0.0


def fit_steps(steps: Sequence[Step], turn_time: float, level_time: float) -> Response | None:
    """The first step only gives the second its start. None if the voltage did not follow."""
    ends = np.array([step.end() for step in steps])
    sizes = np.maximum(np.median(np.abs(np.diff(ends, axis=0)), axis=0), 1e-12)
    noise = _noise(steps)
    # The load holds the voltage, but the light moves the current.
    wander = np.abs(ends[2:] - ends[:-2]).max(axis=0)
    finest = np.maximum([_FINEST_V, _FINEST_I], (4 * noise + wander) / sizes)
    v_is_clear, i_is_clear = finest < 0.4
    if sizes[0] < 0.5 * abs(steps[1].level - steps[0].level) or not v_is_clear:
        return None
    found = Response(
        refresh=refresh_of(steps, turn_time),
        level_time=level_time,
        reading_time=median(x.answered - x.asked for step in steps for x in step.polls),
        offset=float(np.median(ends[:, 0] - [step.level for step in steps])),
        noise_v=float(noise[0]),
        noise_i=float(noise[1]),
        current=float(ends[:, 1].max()),
    )
    refresh = found.refresh
    awaited = refresh if can_await(refresh, found.reading_time) else 0.0
    envelopes = [
        _envelope(_left_of_steps(steps, ends, k, awaited), finest[k], noise[k] / sizes[k])
        for k in ((0, 1) if i_is_clear else (0,))
    ]
    delay, loop = _bound(envelopes)
    if not refresh:
        delay += _spread_of_arrivals(steps, ends, found.reading_time) if delay or loop else 0.0
        unmoved = any((each[:, 1] > _UNMOVED).any() for each in envelopes)
        if turn_time or unmoved or 0 < delay + loop < found.reading_time / 2:
            # An old reading was seen, so the meter may have a period too short to show.
            refresh = _SHOWS * found.reading_time
    if not (delay or loop) and refresh <= level_time:
        # Whatever the meter does, it has done by the time that the level is taken.
        return found
    if refresh and not awaited:
        # So few readings will have missed the stalest moment of a short period.
        delay = max(delay, refresh - level_time) + refresh / 3
    delay = max(delay, _SHORTEST_DELAY)
    if not i_is_clear:
        return replace(found, delay=delay + max(awaited, delay), loop=loop)
    skew = _skew(steps, ends, awaited, noise / sizes) if loop else 1.0
    return replace(found, delay=delay, loop=loop, skew=skew)


def _noise(steps: Sequence[Step]) -> Floats:
    """Of V and I, from the changes between readings at rest."""
    found = []
    for channel in (0, 1):
        moves = np.concatenate([np.diff([x.point[channel] for x in s.tail()]) for s in steps])
        moves = np.abs(moves[moves != 0])
        found.append(float(np.median(moves)) / 0.95 if len(moves) else 0.0)
    return np.array(found)


def _left_of_steps(steps: Sequence[Step], ends: Floats, channel: int, refresh: float) -> Floats:
    """Rows of the time after a level was taken, and the share of the step that was left then."""
    rows = []
    for step, start, end in zip(steps[1:], ends[:-1, channel], ends[1:, channel], strict=True):
        made, before = -refresh, None
        for poll in step.polls:
            time, value = poll.asked - step.taken, poll.point[channel]
            left = abs((value - end) / (start - end)) if start != end else 1.0
            # A value that shows a move is dated as late as it can be, and any other as early.
            made = time if value != before and left < _UNMOVED else max(made, time - refresh)
            rows.append((made, left))
            before = value
    return np.array(sorted(rows))


def _envelope(samples: Floats, finest: float, noise: float) -> Floats:
    """Rows of a time, and the most that may have been left until then."""
    times, left = samples.T
    # One wild reading at rest is no part of the step.
    company = np.maximum(np.append(left[1:], 0), np.insert(left[:-1], 0, 1))
    left = np.where((left > finest) & ((company > finest) | (left > 4 * finest)), left, 0.0)
    left = np.where(left > _UNMOVED, left, np.maximum(left - 2.5 * noise, 0.0))
    most = np.minimum(np.maximum.accumulate(left[::-1])[::-1], 1.0)
    later = np.append(times, times[-1])[np.searchsorted(times, times + 1e-6, side="right")]
    return np.column_stack([later, most])[most > 0]


def _bound(envelopes: Sequence[Floats]) -> tuple[float, float]:
    """The delay and time constant that stay above the envelopes with the shortest waits."""
    times, left = np.concatenate(envelopes).T
    if not len(times):
        return 0.0, 0.0
    delays = np.maximum((times + _LOOPS[:, None] * np.log(left)).max(axis=1), 0.0)
    best = int(np.argmin(delays + 2 * _LOOPS))
    return float(delays[best]), float(_LOOPS[best])


def _spread_of_arrivals(steps: Sequence[Step], ends: Floats, resolution: float) -> float:
    """A delay that varies from step to step may be longer than any that was seen."""
    arrivals = [
        next((x.asked for x in step.polls if abs(x.point.v - end) < abs(x.point.v - start)), 0.0)
        - step.taken
        for step, start, end in zip(steps[1:], ends[:-1, 0], ends[1:, 0], strict=True)
    ]
    return max(max(arrivals) - max(min(arrivals), 0.0) - resolution, 0.0) / 2


def _skew(steps: Sequence[Step], ends: Floats, refresh: float, noise: Floats) -> float:
    """How far pairs taken on the move lie off the curve, as a share of the way still to go.

    Going down and going up, a V and an I of one moment trace the same curve.
    """
    rows = []
    for step, start, end in zip(steps[1:], ends[:-1], ends[1:], strict=True):
        falling = end[0] < start[0]
        found = (first_fresh(step.polls[k:], refresh) for k in range(len(step.polls)))
        for v, i in {each.point[:2] for each in found if each}:
            left = (np.array([v, i]) - end) / np.where(start != end, start - end, np.inf)
            if left.max() > 0.2 and left.min() < _UNMOVED:
                rows.append((*(left if falling else 1 - left), left.max(), falling))
    if len(rows) < _SKEW_PAIRS or len({row[3] for row in rows}) < 2:
        return 1.0
    x, y, left, falling = np.array(sorted(rows)).T
    bends = np.column_stack([x * (1 - x), x * x * (1 - x)])
    lead = np.where(falling, left, -left)[:, None]
    *shape, _ = np.linalg.lstsq(np.hstack([bends, lead]), y - x, rcond=None)[0]
    slope = np.maximum(1 + shape[0] * (1 - 2 * x) + shape[1] * x * (2 - 3 * x), 0.3)
    off = np.abs(y - x - bends @ shape) - 3 * np.hypot(noise[0] * slope, noise[1])
    return float(np.clip((off / slope / left).max(), _LEAST_SKEW, 1.0))
