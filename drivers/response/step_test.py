"""Find a load's response from a few small steps on a lit module, near its open circuit."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from statistics import median

from drivers.errors import Interrupted
from drivers.response.bench import Bench, Point
from drivers.response.meter import Poll, polls
from drivers.response.model import Response
from drivers.response.step_fit import Step, fit_steps, refresh_of

# As fractions of Voc. Both V and I move plainly here, and the current stays under Imp.
_HIGH, _LOW = 0.97, 0.90
_POLL_SECONDS = 0.004
_TURNS = 4
# For each step: how long before a refresh it is taken, as a share of the period, and how long it is
# left unread, as a share of a reading's time. Together the steps sample the response evenly.
_TIMINGS = ((0.5, 0.0), (0.06, 0.0), (0.7, 0.5), (0.2, 0.25), (0.85, 0.0), (0.35, 0.75))
# Further steps are read this many time constants into the move.
_ON_THE_MOVE = (0.2, 0.3, 0.6, 0.7, 1.0, 1.1)
_MOVING_SECONDS = 6.0
_SETTLING_SECONDS = 12.0
# Longer than the refresh of any meter that we know of.
_UNKNOWN_REFRESH_SECONDS = 1.2
_FLICKERS = 6


class _NoAnswer(Exception):
    """The voltage did not follow a step, or did not come to rest."""


def unhurried_reading(load: Bench, least_voltage: float) -> Point:
    """The open circuit, from a load whose response is not known yet.

    A meter that flickers is alive, and one that does not is given time. So is a reading under
    `least_voltage`, which may date from before a relay closed.
    """
    run: list[Poll] = []
    began = load.clock.monotonic()
    for poll in polls(load, 5 * _POLL_SECONDS):
        v = poll.point.v
        if run and abs(v - run[0].point.v) > 0.003 * abs(v) + 0.01:
            run.clear()
        run.append(poll)
        flickers = sum(a.point.v != b.point.v for a, b in pairwise(run)) >= _FLICKERS
        still = poll.asked - run[0].asked >= _UNKNOWN_REFRESH_SECONDS
        if still or (flickers and v >= least_voltage) or poll.asked - began > _MOVING_SECONDS:
            break
    return poll.point


def step_test(load: Bench, v_oc: float, stopping: Callable[[], bool]) -> Response | None:
    """The load must be on at `v_oc`, and is left on. None if it does not follow the steps."""
    try:
        return _Test(load, v_oc, stopping).run()
    except _NoAnswer:
        return None


class _Test:
    def __init__(self, load: Bench, v_oc: float, stopping: Callable[[], bool]) -> None:
        self._load, self._clock, self._stopping = load, load.clock, stopping
        self._v_oc, self._levels = v_oc, (_HIGH * v_oc, _LOW * v_oc)
        self._size = (_HIGH - _LOW) * v_oc
        self._level_times: list[float] = []
        self._steps: list[Step] = []
        self._slowest = self._turn_time = 0.0

    def run(self) -> Response:
        self._slowest, self._turn_time = self._turn_about()
        self._step(0.0, 0.0)
        for phase, unread in _TIMINGS:
            refresh = refresh_of(self._steps, self._turn_time)
            # A meter whose period does not show may still have one.
            self._step(phase * (refresh or self._slowest), unread, refresh)
        found = self._fitted()
        # Too few readings may have caught the load moving to show whether V and I are of one time.
        if found.skew == 1 and found.point_time(found.wait(100, 3)) > 1.5 * found.point_time(0):
            early = max(found.delay - found.awaited / 6, 0.0)
            for share in _ON_THE_MOVE if found.awaited and found.loop else ():
                self._step(early + share * found.loop, 0.0, found.refresh)
            found = self._fitted()
        return found

    def _fitted(self) -> Response:
        found = fit_steps(self._steps, self._turn_time, median(self._level_times))
        if found is None:
            raise _NoAnswer
        return found

    def _turn_about(self) -> tuple[float, float]:
        """Reverse the level as soon as each move shows, which a meter does once a refresh at most.

        Gives the longest time between two moves, and the usual time if any had to be waited for.
        This finds the period even of a meter that is too quiet to flicker.
        """
        high, low = self._levels
        self._set(low)
        v, _ = self._until_moved(self._v_oc, -(self._v_oc - (high + low) / 2))
        times, waited = [self._clock.monotonic()], False
        for number in range(_TURNS):
            self._set(low if number % 2 else high)
            v, repeated = self._until_moved(v, (-0.15 if number % 2 else 0.15) * self._size)
            times.append(self._clock.monotonic())
            waited |= repeated
        between = [later - earlier for earlier, later in pairwise(times)]
        return max(between), median(between) if waited else 0.0

    def _until_moved(self, v: float, by: float) -> tuple[float, bool]:
        """Gives the new voltage, and whether the meter repeated itself meanwhile."""
        furthest, repeated = v, False
        for poll in self._polls(_MOVING_SECONDS):
            repeated |= poll.point.v == v
            v = poll.point.v
            furthest = min(furthest, v) if by > 0 else max(furthest, v)
            if (v - furthest) / by >= 1:
                break
        return v, repeated

    def _step(self, ahead: float, unread: float, refresh: float = 0.0) -> None:
        """Go to the other level, `ahead` seconds before a refresh, and read until it is at rest."""
        clock, reading_time = self._clock, 0.0
        if self._steps:
            before = self._steps[-1]
            reading_time = median(poll.answered - poll.asked for poll in before.polls)
            changes = [b.asked for a, b in pairwise(before.polls) if a.point.v != b.point.v]
            due = (changes or [before.taken])[-1] - ahead - median(self._level_times)
            clock.sleep((due - clock.monotonic()) % refresh if refresh else ahead)
        level = self._levels[(len(self._steps) + 1) % 2]
        step = Step(level, self._set(level), [])
        clock.sleep(unread * reading_time)
        check_at = step.taken + 2.5 * max(1.05 * self._slowest, 3 * _POLL_SECONDS)
        for poll in self._polls(_SETTLING_SECONDS):
            step.polls.append(poll)
            if poll.asked >= check_at:
                if self._is_at_rest(step):
                    break
                check_at = poll.asked + (poll.asked - step.taken) / 20
        self._steps.append(step)

    def _is_at_rest(self, step: Step) -> bool:
        """Whether two spells at the end agree, each long enough to hold a reading of its own."""
        now = step.polls[-1].asked
        spell = max(1.05 * self._slowest, (now - step.taken) / 6, 3 * _POLL_SECONDS)
        last, before = (
            [poll.point.v for poll in step.polls if 0 <= now - back - poll.asked < spell]
            for back in (0.0, spell)
        )
        # Waiting lowers what is left of the step, but not the noise.
        allowed = 0.006 * self._size * max(1.0, (now - step.taken) / 3) ** 2
        return bool(before) and abs(median(last) - median(before)) <= allowed

    def _set(self, level: float) -> float:
        began = self._clock.monotonic()
        self._load.set_voltage(level)
        taken = self._clock.monotonic()
        self._level_times.append(taken - began)
        return taken

    def _polls(self, seconds: float) -> Iterator[Poll]:
        deadline = self._clock.monotonic() + seconds
        for poll in polls(self._load, _POLL_SECONDS):
            if self._stopping():
                raise Interrupted
            yield poll
            if poll.asked > deadline:
                raise _NoAnswer
