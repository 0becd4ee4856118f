"""Take a sweep's points as fast as a load's response allows, and see whether it kept up.

The module follows its curve at once, so a V and an I of one moment are a true point even while the
load is still moving. What has to be waited for is that it moves too little between the two.
"""

import math
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

from drivers.placement import OFF_SET_POINT
from drivers.response.bench import Bench, Point
from drivers.response.meter import Fresh, fresh
from drivers.response.model import Response

# All as fractions of Voc. The most that the voltage may move between a V and its I, at the knee:
_MISMATCH = 6e-4
# how far it may trail its level, anywhere and at the open circuit:
_TRAIL, _TRAIL_AT_VOC = 0.04, 0.005
# how much further than foreseen it may trail, in the median:
_LATE = 8e-4
# and the step beyond which a meter that averages would cut the corner of the knee.
_WIDE_STEP = 0.015
# The power falls by this times the square of a step's width when two levels are averaged.
_CORNER = 14.0

# On the flat part an error of voltage hardly matters: it weighs this much, and 1 at the knee.
_FLAT = 0.02
_REREADS = 3
_PATIENCE_SECONDS = 2.0
_WITNESS_SECONDS = 2.0


def allowed_trail(response: Response, level: float, step: float, weight: float) -> float:
    """How far from its level the voltage may be when it is read. All are fractions of Voc."""
    share = response.skew
    if step > _WIDE_STEP and response.loop < max(response.refresh, response.reading_time):
        share = min(share + _CORNER * step, 1.0)
    return min(_MISMATCH / (share * weight), _TRAIL, _TRAIL_AT_VOC + max(1 - level, 0.0))


def ladder_time(response: Response, levels: Sequence[float], settling_time: float) -> float:
    """The seconds that these levels, as fractions of Voc, take on a healthy module."""
    seconds, position, before = 0.0, 1.0, 1.0
    for level in levels:
        weight = min(max((level - 0.6) / 0.15, _FLAT), 1.0)
        left = allowed_trail(response, level, abs(level - before), weight)
        wait = max(response.wait(abs(position - level), left), settling_time)
        each = response.point_time(wait)
        read = each - response.level_time - response.reading_time
        position, before = level + (position - level) * response.remaining(read), level
        seconds += each
    return seconds


class _Lateness(NamedTuple):
    """At a point that matters: by how many V it trailed further than foreseen."""

    excess: float
    level: float
    direction: float
    """1 if the voltage was falling, and -1 if rising."""


class Pace:
    """Serves one sweep, which starts with the load on at the open circuit."""

    def __init__(self, load: Bench, response: Response, start: Point, settling_time: float) -> None:
        self._load, self._clock, self._response = load, load.clock, response
        self.settling_time = settling_time
        self._v_oc = self._level = start.v
        self._last, self._zero = start, start.i
        self._most_current = response.current
        self._weight = 1.0
        self._patience = _PATIENCE_SECONDS
        self._lateness: list[_Lateness] = []

    def point(self, level: float, *, within: float = _TRAIL) -> Point:
        """`within` is how near to its level the voltage has to be, as a fraction of Voc."""
        response, v_oc = self._response, self._v_oc
        step = abs(level - self._level) / v_oc
        way = max(abs(self._last.v - response.offset - level) / v_oc, step)
        # The slope so far says nothing of a place far away.
        leaps = step > 0.3
        weight = (5 * _FLAT if level < 0.6 * v_oc else 1.0) if leaps else self._weight
        self._load.set_voltage(level)
        taken = self._clock.monotonic()

        def due(weight: float, apart: float = 0.0) -> float:
            left = min(allowed_trail(response, level / v_oc, step, weight), within)
            if apart:
                left = min(left, _MISMATCH / (response.covered(apart) * weight))
            return taken + max(response.wait(way, left), self.settling_time)

        reading = fresh(self._load, response, due(weight))
        for _ in range(_REREADS):
            trail = abs(reading.point.v - response.offset - level) / v_oc
            if trail > 2 * way + _TRAIL_AT_VOC and self._conducts(reading.point):
                # It started from somewhere else, as a loop may when its input has just closed.
                way, taken = trail, self._clock.monotonic()
            if not leaps:
                weight = max(weight, self._weight_to(reading.point, step))
            # The curve has turned steep, or a reply was slow to come.
            if (needed := due(weight, reading.apart)) <= reading.since + 0.1 * response.loop + 1e-6:
                break
            reading = fresh(self._load, response, needed)
        if weight > 0.5 and (self._conducts(reading.point) or reading.point.v > level):
            reading = self._caught_up(reading, level, way, taken)
        elif abs(reading.point.v - level) > OFF_SET_POINT * v_oc and level > 0.1 * v_oc:
            # On the flat part an old reading is no error, but it would leave a gap.
            reading = fresh(self._load, response, self._clock.monotonic() + response.delay)
        point = reading.point
        self._weight = weight if leaps else self._weight_to(point, step)
        self._last, self._level = point, level
        self._most_current = max(self._most_current, point.i - self._zero)
        return point

    def is_late(self, offset: float | None = None) -> bool:
        """Whether the voltage trailed its levels by more than the response foresees."""
        if not self._lateness:
            return False
        typical = median_low(self._lateness)
        shift = 0.0 if offset is None else offset - self._response.offset
        late = typical.excess - typical.direction * shift
        # Of the median, and of the one reading that gave `offset`.
        noise = 3 * self._response.noise_v * math.sqrt(1 / len(self._lateness) + bool(shift))
        return late > _LATE * self._v_oc + noise

    def offset_at_rest(self) -> float | None:
        """What the voltage differs from a late point's level by, given time. That is no lateness.

        None if it does not get there at all.
        """
        level = median_low(self._lateness).level
        self._load.set_voltage(level)
        due = self._clock.monotonic() + _WITNESS_SECONDS + 2 * self._response.settling
        offset = fresh(self._load, self._response, due).point.v - level
        return offset if abs(offset) < OFF_SET_POINT * self._v_oc else None

    def _conducts(self, point: Point) -> bool:
        """Above a Voc that has fallen, no load can hold its level."""
        return point.i - self._zero > 0.1 * self._most_current

    def _weight_to(self, point: Point, step: float) -> float:
        """How much an error of voltage matters between the last point and this."""
        if self._most_current <= 0:
            return 1.0
        amps = max(abs(point.i - self._last.i) - 3 * self._response.noise_i, 0.0)
        volts = max(abs(point.v - self._last.v) / self._v_oc, step / 4, 1e-6)
        slope = amps / self._most_current / volts
        # Near the open circuit the current may be too small to have moved.
        return 1.0 if point.v > 0.9 * self._v_oc else min(max(2 * slope, _FLAT), 1.0)

    def _caught_up(self, reading: Fresh, level: float, way: float, taken: float) -> Fresh:
        """Note how late the voltage is and, if it has hardly moved, give it a little longer."""
        response, direction = self._response, 1.0 if level < self._level else -1.0
        foreseen = way * self._v_oc * response.remaining(reading.since - taken)

        def excess(reading: Fresh) -> float:
            return direction * (reading.point.v - response.offset - level) - foreseen

        self._lateness.append(_Lateness(excess(reading), level, direction))
        # A loop that slews takes longer over a leap than its small steps foretell.
        tolerance = max(
            min(way / 2, _WIDE_STEP) * self._v_oc, 5 * response.noise_v + 2 * _LATE * self._v_oc
        )
        if excess(reading) <= tolerance or self._patience <= 0:
            return reading
        began = self._clock.monotonic()
        while excess(reading) > tolerance and self._clock.monotonic() - began < self._patience:
            reading = fresh(self._load, response, self._clock.monotonic() + 0.02)
        self._patience -= self._clock.monotonic() - began
        # Its I may have been as late.
        return fresh(self._load, response, self._clock.monotonic() + response.settling)
