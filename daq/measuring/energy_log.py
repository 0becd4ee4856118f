"""Account for the energy that a module gives between sweeps."""

from collections.abc import Callable
from itertools import pairwise

from config.settings import Settings
from daq.measuring.clock import Clock
from drivers.load import Point
from processing.sweep.calibration import calibrate_power
from processing.sweep.raw import Power
from processing.sweep.timestamps import slot_number


class EnergyLog:
    """Integrates operating points by the trapezoid rule, in step with the weather log."""

    def __init__(
        self, settings: Settings, module: str, clock: Clock, record: Callable[[Power], None]
    ) -> None:
        self.module = module
        self._settings = settings
        self._period = settings.schedule.weather_every
        self._clock, self._record = clock, record
        self._began = 0.0
        self._zero: float | None = None
        self._points: list[tuple[float, Point]] = []

    def add(self, point: Point, zero: float | None) -> None:
        """`zero` is what the load reads with no current, in A."""
        self._zero = zero
        now, entry = self._clock.now(), (self._clock.monotonic(), point)
        self._points.append(entry)
        if slot_number(now, self._period) != slot_number(self._began, self._period):
            self.flush()
            self._points.append(entry)
        if len(self._points) == 1:
            self._began = now

    def flush(self) -> None:
        points, self._points = self._points, []
        duration = points[-1][0] - points[0][0] if points else 0.0
        if duration <= 0:
            return

        def mean(of: Callable[[Point], float]) -> float:
            spans = pairwise(points)
            return sum((t1 - t0) * (of(a) + of(b)) / 2 for (t0, a), (t1, b) in spans) / duration

        raw = Power(
            self._settings.site.name,
            self.module,
            self._began,
            power=None,
            duration=duration,
            load=self._settings.modules[self.module].load,
            raw_voltage=mean(lambda point: point.v),
            raw_current=mean(lambda point: point.i),
            raw_power=mean(lambda point: point.v * point.i),
            raw_zero=self._zero,
        )
        self._record(calibrate_power(raw, self._settings))
