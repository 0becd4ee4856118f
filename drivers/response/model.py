"""A load's measured response. docs/measuring.md explains each figure."""

import math
from dataclasses import dataclass

# A refresh can be waited for only if the meter can be read this many times in a period.
_READINGS_A_REFRESH = 2.5
# The steps follow a move down to about 1 % of it.
_DECAYS_SEEN = math.log(100)


def can_await(refresh: float, reading_time: float) -> bool:
    return refresh > _READINGS_A_REFRESH * reading_time


@dataclass(frozen=True)
class Response:
    """Times are in s. The defaults describe a load that answers at once with the true value."""

    refresh: float = 0.0
    """How long the meter repeats a reading; 0 if every query gets a new one."""
    delay: float = 0.0
    """From the load taking a level until a new reading shows it under way.

    This includes a refresh period that is too short to be `awaited`.
    """
    loop: float = 0.0
    """The time constant with which the readings then close on the level."""
    skew: float = 1.0
    """The share of the way still to go that the load may cover between a V and its I."""
    level_time: float = 0.0
    """How long the load takes to accept a level."""
    reading_time: float = 0.0
    """How long a V and an I take to read."""
    offset: float = 0.0
    """The settled voltage less its level, in V."""
    noise_v: float = 0.0
    noise_i: float = 0.0
    """Standard deviations of a reading, in V and A."""
    current: float = 0.0
    """What the module gave during the steps, in A. In dim light a loop may behave otherwise."""

    @property
    def awaited(self) -> float:
        """The refresh period, if each point waits for the meter's next refresh; otherwise 0."""
        shows = self.delay or self.loop
        return self.refresh if shows and can_await(self.refresh, self.reading_time) else 0.0

    @property
    def after_switching(self) -> float:
        """`delay` for a change that was not a level, and so did not take the time of one."""
        return self.delay + max(self.level_time - self.reading_time / 2, 0.0)

    def wait(self, way: float, left: float) -> float:
        """How long after a level is taken no more than `left` of the `way` remains."""
        decays = math.log(max(way / left, 1.0))
        # Finer than the steps could see, a quick loop that hid in the delay may still be settling.
        return self.delay * max(decays / _DECAYS_SEEN, 1.0) + self.loop * decays

    def remaining(self, seconds: float) -> float:
        """The most that is left of a step, as a share, this long after its level was taken."""
        if seconds < self.delay - 1e-9:
            return 1.0
        return math.exp((self.delay - seconds) / self.loop) if self.loop else 0.0

    def covered(self, seconds: float) -> float:
        """The share of the way still to go that the loop covers in this time."""
        return -math.expm1(-seconds / self.loop) if self.loop else 1.0

    def point_time(self, wait: float) -> float:
        """From one point to the next, with this wait after each level is taken."""
        busy = self.level_time + wait + self.reading_time
        if not self.awaited:
            return busy
        # Each point ends just after a refresh, so the next begins in step with the meter.
        return math.ceil((busy + self.reading_time) / self.refresh) * self.refresh

    @property
    def settling(self) -> float:
        """Until every reading is within 1 % of a step."""
        return self.wait(100, 1) + self.awaited
