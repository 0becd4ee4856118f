"""Get readings of the present from a meter that may repeat an old one."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from drivers.response.bench import Bench, Point
from drivers.response.model import Response

# A refresh period is known no better than this.
_MARGIN = 1.15
_POLLS_A_REFRESH = 16
_STEADY_SHARE = 1e-4
_STEADY_TRIES = 20


class Poll(NamedTuple):
    """One V and I, and the monotonic times at which they were asked for and both had come."""

    asked: float
    point: Point
    answered: float


class Fresh(NamedTuple):
    point: Point
    since: float
    """The meter made both readings no earlier than this."""
    apart: float
    """Seconds seen to pass between the V and the I."""


def polls(load: Bench, period: float) -> Iterator[Poll]:
    """Readings without end, at most one in each period."""
    clock = load.clock
    while True:
        asked = clock.monotonic()
        point = load.within_ratings(load.measure())
        yield Poll(asked, point, clock.monotonic())
        clock.sleep(asked + period - clock.monotonic())


def fresh(load: Bench, response: Response, after: float = 0.0) -> Fresh:
    """A V and an I that the meter made after a monotonic time, and after this call."""
    load.clock.sleep(after - load.clock.monotonic())
    found = first_fresh(polls(load, response.awaited / _POLLS_A_REFRESH), response.awaited)
    assert found
    return found


def first_fresh(polled: Iterable[Poll], refresh: float) -> Fresh | None:
    """The first pair made after the first poll; None if the polls run out.

    A value is new when it differs from that poll's, or when a whole refresh period has passed.
    """
    first = last = None
    # For V and for I: when the old value was last seen, and the new one first.
    changes: list[tuple[float, float] | None] = [None, None]
    for poll in polled:
        gap = poll.answered - (poll.answered if poll.point.at is None else poll.point.at)
        if not refresh:
            return Fresh(poll.point, poll.asked, gap)
        if first is None or last is None:
            first = last = poll
            continue
        moved = [new != old for new, old in zip(poll.point[:2], last.point[:2], strict=True)]
        changes = [
            (last.asked, poll.asked) if now else earlier
            for now, earlier in zip(moved, changes, strict=True)
        ]
        last, waited = poll, poll.asked - first.asked
        # The meter may have refreshed between the two queries, so that V is one behind.
        torn = moved == [False, True] and waited < 3 * refresh
        if not torn and (all(changes) or waited >= _MARGIN * refresh):
            return _dated(poll, changes, first.asked, refresh, gap)
    return None


def _dated(
    poll: Poll, changes: list[tuple[float, float] | None], began: float, refresh: float, gap: float
) -> Fresh:
    oldest = max(began, poll.asked - _MARGIN * refresh)
    since = min(max(change[0], oldest) if change else oldest for change in changes)
    apart = gap if gap > refresh else 0.0
    of_v, of_i = changes
    # Changes seen in neighbouring polls may be one refresh that fell between two queries.
    if of_v and of_i and (of_v[1] < of_i[0] or of_i[1] < of_v[0]):
        apart = max(apart, abs(of_v[1] - of_i[1]))
    return Fresh(poll.point, since, apart)


def steady(load: Bench, response: Response) -> Point | None:
    """The reading once it has stopped moving, after a change of unknown size, such as a relay's.

    None if it does not stop.
    """
    clock = load.clock
    point = fresh(load, response, clock.monotonic() + response.after_switching).point
    if not response.loop:
        return point
    for _ in range(_STEADY_TRIES):
        # Over this time, more than half of what is left of a change shows.
        before, point = point, fresh(load, response, clock.monotonic() + response.loop).point
        v_still = abs(point.v - before.v) <= 4 * response.noise_v + _STEADY_SHARE * abs(point.v)
        i_still = abs(point.i - before.i) <= 4 * response.noise_i + _STEADY_SHARE * response.current
        if v_still and i_still:
            return point
    return None
