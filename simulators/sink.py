"""The power stage and the meters of a load, whatever commands drive them."""

import random
from dataclasses import dataclass, field

from simulators.device import Clock
from simulators.modules import Source

# The meters keep one reading for this long, so a V and an I asked in turn belong together.
_REFRESH_SECONDS = 0.05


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
    _held: tuple[object, float, tuple[float, float]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)

    def operating_point(self) -> tuple[float, float]:
        """The true V and A."""
        state, now = (self.on, self.set_point, self.source, self.polarity), self.clock.monotonic()
        if self._held and self._held[0] == state and 0 <= now - self._held[1] < _REFRESH_SECONDS:
            return self._held[2]
        v, i = self._solve()
        if i > self.max_current or v * i > self.max_power:
            self.on, self.tripped = False, "current" if i > self.max_current else "power"
            return self.operating_point()
        self._held = (state, now, (v, i))
        return v, i

    def rate(self, voltage: float, current: float, power: float) -> None:
        self.max_voltage, self.max_current, self.max_power = voltage, current, power

    def voltage(self) -> float:
        return self.metered(self.operating_point()[0], self.volt_step)

    def current(self) -> float:
        return self.metered(self.operating_point()[1], self.amp_step)

    def metered(self, value: float, step: float) -> float:
        if self.noise:
            value += self._random.gauss(0, self.noise * abs(value) + step / 2)
        return round(value / step) * step

    def _solve(self) -> tuple[float, float]:
        source = self.source
        if source is None:
            return 0.0, 0.0
        if not self.on or self.tripped or self.polarity < 0:
            return self.polarity * source.v_oc(), 0.0
        v = self.set_point
        i = source.current(v)
        if v < (floor := self.min_voltage + self.min_resistance * i):
            v, i = floor, source.current(floor)
        while self.power_clamp and v * i > self.power_clamp:
            v *= 1.002
            i = source.current(v)
        return (v, i) if i > 0 else (source.v_oc(), 0.0)
