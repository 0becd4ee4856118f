"""The power stage and the meters of a load, whatever commands drive them."""

import math
import random
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from simulators.device import Clock
from simulators.modules import Remembering, Source

_WINDOW_SAMPLES = 8
# Light changes too little in this time to be worth solving for again.
_SOLVED_SECONDS = 0.05


@dataclass(frozen=True)
class Habits:
    """How a bench load falls short of answering at once with the true value. Times are in s."""

    refresh: float = 0.05
    """A query gets the reading of the last refresh; with 0, that of its own moment."""
    stagger: float = 0.0
    """The share of a period by which I is refreshed after V."""
    averaging: bool = False
    """Whether a reading is the mean over the period before it."""
    reading_time: float = 0.0
    """How long each query blocks."""
    level_delay: float = 0.0
    """From the load taking a level until its loop sets out for it."""
    loop: float = 0.005
    """The voltage loop's time constant."""
    ringing: float = 0.0
    """The frequency, in Hz, with which the loop swings about its level as it settles."""
    zero: float = 0.003
    """What the meter reads with no current, in A."""
    level_error: float = 0.0
    """How far above its level the loop settles, in V."""
    droop: float = 0.0
    """And how much further for each A, in ohm."""


IDEAL = Habits(refresh=0.0, loop=0.0, zero=0.0)


class _State(NamedTuple):
    """From `since` on, the loop goes from `start` to `target`, in V."""

    since: float
    start: float
    target: float
    on: bool
    source: Source | None


@dataclass
class Sink:
    clock: Clock
    source: Source | None
    max_voltage: float = 120.0
    max_current: float = 120.0
    max_power: float = 750.0
    min_voltage: float = 0.3
    min_resistance: float = 0.1
    """Fully on, the stage still drops min_voltage + min_resistance * I: about 1.2 V at 9 A."""
    noise: float = 2e-4
    """Standard deviation as a fraction of the reading."""
    volt_step: float = 1e-3
    amp_step: float = 1e-4
    seed: int = 0
    on: bool = False
    set_point: float = 120.0
    polarity: int = 1
    power_clamp: float | None = None
    tripped: str | None = None
    """Latches as "current" or "power"."""
    habits: Habits = Habits()
    _held: tuple[object, float, tuple[float, float]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)
        self._phase = self._random.random()
        self._cached: dict[int, tuple[float, float]] = {}
        self._states = deque([_State(-math.inf, 0.0, self.set_point, self.on, self.source)], 400)

    def __setattr__(self, name: str, value: object) -> None:
        changes = name in ("on", "set_point", "source") and getattr(self, name, value) != value
        super().__setattr__(name, value)
        if changes and hasattr(self, "_states"):
            self._note_change(delay=self.habits.level_delay if name == "set_point" else 0.0)

    def operating_point(self) -> tuple[float, float]:
        """The true V and A, once the loop has settled."""
        state = (self.on, self.set_point, self.source, self.polarity)
        now = self.clock.monotonic()
        if self._held and self._held[0] == state and 0 <= now - self._held[1] < _SOLVED_SECONDS:
            return self._held[2]
        v, i = self._solve(self.source, self.on, self.set_point)
        if i > self.max_current or v * i > self.max_power:
            self.on, self.tripped = False, "current" if i > self.max_current else "power"
            return self.operating_point()
        self._held = (state, now, (v, i))
        return v, i

    def bias(self, level: float) -> None:
        """Tell a device that remembers where it is held from now on."""
        if isinstance(self.source, Remembering):
            self.source.hold(level if self.on else math.inf)

    def rate(self, voltage: float, current: float, power: float) -> None:
        self.max_voltage, self.max_current, self.max_power = voltage, current, power

    def voltage(self) -> float:
        """What the load's own meter shows."""
        return self._shown(0)

    def current(self) -> float:
        return self._shown(1)

    def metered(self, value: float, step: float) -> float:
        if self.noise:
            value += self._random.gauss(0, self.noise * abs(value) + step / 2)
        return round(value / step) * step

    def _note_change(self, delay: float) -> None:
        self.bias(self.set_point)
        before = self._states[-1]
        since = max(self.clock.monotonic() + delay, before.since)
        start = self._loop_at(before, since)
        if self.on and not before.on and self.source:
            start = self.source.v_oc()
        self._states.append(_State(since, start, self.set_point, self.on, self.source))

    def _shown(self, channel: int) -> float:
        habits = self.habits
        self.clock.sleep(habits.reading_time)
        self.operating_point()
        made = self.clock.monotonic()
        if period := habits.refresh:
            phase = self._phase + channel * habits.stagger
            made = (math.floor(made / period - phase) + phase) * period
            if (cached := self._cached.get(channel)) and cached[0] == made:
                return cached[1]
        window = (period or habits.reading_time) if habits.averaging else 0.0
        count = _WINDOW_SAMPLES if window else 1
        moments = (made - window * (k + 0.5) / count for k in range(count))
        value = sum(self._point_at(moment)[channel] for moment in moments) / count
        value = self.metered(value, (self.volt_step, self.amp_step)[channel])
        self._cached[channel] = made, value + channel * habits.zero
        return self._cached[channel][1]

    def _point_at(self, time: float) -> tuple[float, float]:
        state = next((s for s in reversed(self._states) if s.since <= time), self._states[0])
        level = self._loop_at(state, time) + self.habits.level_error
        if self.habits.droop:
            level += self.habits.droop * self._solve(state.source, state.on, level)[1]
        if state is self._states[-1] and abs(level - self.set_point) < 1e-6:
            return self.operating_point()
        return self._solve(state.source, state.on, level)

    def _loop_at(self, state: _State, time: float) -> float:
        elapsed, habits = max(time - state.since, 0.0), self.habits
        if elapsed >= 30 * habits.loop:
            return state.target
        left = math.exp(-elapsed / habits.loop) * math.cos(math.tau * habits.ringing * elapsed)
        return state.target + (state.start - state.target) * left

    def _solve(self, source: Source | None, on: bool, v: float) -> tuple[float, float]:
        if source is None:
            return 0.0, 0.0
        if not on or self.tripped or self.polarity < 0:
            return self.polarity * source.v_oc(), 0.0
        i = source.current(v)
        if v < (floor := self.min_voltage + self.min_resistance * i):
            v, i = floor, source.current(floor)
        while self.power_clamp and v * i > self.power_clamp:
            v *= 1.002
            i = source.current(v)
        return (v, i) if i > 0 else (source.v_oc(), 0.0)
