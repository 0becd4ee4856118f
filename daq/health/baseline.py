"""The earlier sweeps by which a module is judged."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import median

from config.values import DAY
from daq.health.behaviour import FEWEST_WITNESSES, Point, like_weather
from storage.queries.recent import Brief, Recent

REACH = 60 * DAY
"""How far back a baseline goes."""
_FIRST = 8
# So many of the latest usable sweeps are the ones on trial.
_ON_TRIAL = 8
_BRIGHT = 450.0
_MOST_SAMPLES = 64
# No power of two of this divides the day, so samples fall at every hour.
_SHORTEST_STEP = 1.13

Span = tuple[float, float]


@dataclass(frozen=True)
class Baseline:
    spread: list[Point]
    """Usable sweeps at even steps of time."""
    first: list[Point]
    """Those with which a young record begins. They outlast any number of later ones."""

    @property
    def points(self) -> list[Point]:
        return self.first + self.spread

    @cached_property
    def begins_bright(self) -> bool:
        """Whether the first sweeps alone can say what current the module gives."""
        return sum((each.poa or 0) > _BRIGHT for each in self.first) >= FEWEST_WITNESSES

    @cached_property
    def responsivity(self) -> float | None:
        """Isc in A at 1000 W/m², by the brighter sweeps: glancing light gives less."""
        points = self.first if self.begins_bright else self.points
        lit = sorted((each.poa, 1000 * each.i_sc / each.poa) for each in points if each.poa)
        return median(amps for _, amps in lit[len(lit) // 2 :]) if lit else None

    def since(self, poa: float, temperature: float) -> "Baseline":
        """Without what each kind of sensor read before a time, when it was another sensor."""

        def known(point: Point) -> Point:
            point = point._replace(poa=None) if point.time < poa else point
            return point._replace(temperature=None) if point.time < temperature else point

        return Baseline(list(map(known, self.spread)), list(map(known, self.first)))

    def juries(self, point: Point, before: float) -> list[list[Point]]:
        """One or two sets of witnesses, all earlier than a time; none while there are too few."""
        first = [each for each in self.first if each.time < before]
        earlier = first + [each for each in self.spread if each.time < before]
        juries = (like_weather(point, earlier), first)
        return [jury for jury in juries if len(jury) >= FEWEST_WITNESSES]


def read_baseline(
    record: Recent, began: float, until: float, period: float, unsound: Iterable[Span]
) -> Baseline:
    """From the sweeps between two times, without those taken while an alarm stood."""
    unsound = sorted(unsound)
    after = max(began, until - REACH)
    for raised, cleared in unsound:
        if raised <= after < cleared:
            began = after = cleared

    def points(sweeps: Iterable[Brief]) -> list[Point]:
        found = filter(None, map(Point.of, sweeps))
        return [x for x in found if not any(first <= x.time <= last for first, last in unsound)]

    first = record.usable(after, until, _FIRST)
    if not first:
        return Baseline([], [])
    is_young = after == began or not record.usable(max(began, after - REACH), after, 1, newest=True)
    until = record.usable(after, until, _ON_TRIAL, newest=True)[-1].time - 0.01
    # On a fixed grid, so that the same sweeps serve from one look to the next.
    span = max((until - first[-1].time) / _MOST_SAMPLES, _SHORTEST_STEP)
    step = _SHORTEST_STEP * 2 ** math.ceil(math.log2(span / _SHORTEST_STEP))
    grid = range(math.ceil(first[-1].time / step), math.ceil(until / step) + 1)
    # A time in the night must not bring the dawn's sweep.
    wait = max(3600.0, period)
    spread = [
        sweep
        for start, end in pairwise(step * number for number in grid)
        for sweep in record.usable(start, min(end, start + wait, until), 1)
    ]
    if is_young:
        return Baseline(points(spread), points(first))
    return Baseline(points(first[:1] + spread), [])
