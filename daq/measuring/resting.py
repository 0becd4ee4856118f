"""Hold a module at a voltage or at maximum power between sweeps, and account for its energy."""

from collections.abc import Callable
from itertools import pairwise

from config.settings import Settings
from daq.measuring.clock import Clock, slot_number
from drivers.load import Load, Point
from processing.sweep.calibration import calibrate_power
from processing.sweep.raw import Power

# As fractions of the voltage: the probing step, and the largest correction at one time.
_PROBE = 0.01
_LARGEST_MOVE = 0.03
# Near the peak, dlnP/dlnV falls by about 18 for each unit of lnV; 25 keeps the step stable.
_CURVATURE = 25.0
_VMP_OVER_VOC = 0.8


class Holder:
    """Keeps a load at one voltage."""

    def __init__(self, voltage: float, settling_time: float) -> None:
        self.voltage = voltage
        self._settling_time = settling_time

    def read(self, load: Load) -> Point:
        return load.within_ratings(load.measure())

    def step(self, load: Load) -> Point:
        """Returns the operating point in which the module was found."""
        return self.read(load)


class Tracker(Holder):
    """Follows the power peak from where the last curve had it.

    A probe is compared with the mean of a reading before it and one after, which cancels a steady
    change of light; plain perturb-and-observe would walk away with the cloud.
    """

    _side = 1

    def step(self, load: Load) -> Point:
        before = self.read(load)
        if before.i <= 0 or before.v < self.voltage * (1 - 5 * _PROBE):
            # Voc has fallen below the set point, so there is no slope to follow.
            self.voltage = max(_VMP_OVER_VOC * before.v, load.floor)
        else:
            self._side = -self._side
            offset = self._side * _PROBE
            probe = load.measure_at(self.voltage * (1 + offset), self._settling_time)
            after = load.measure_at(self.voltage, self._settling_time)
            power = (before.v * before.i + after.v * after.i) / 2
            slope = (probe.v * probe.i / power - 1) / offset if power > 0 else 0.0
            move = offset / 2 + slope / _CURVATURE
            self.voltage *= 1 + max(-_LARGEST_MOVE, min(move, _LARGEST_MOVE))
        load.set_voltage(max(self.voltage, load.floor))
        return before


class EnergyLog:
    """Integrates operating points by the trapezoid rule, in step with the weather log."""

    def __init__(
        self, settings: Settings, module: str, clock: Clock, record: Callable[[Power], None]
    ) -> None:
        self._settings, self._module = settings, module
        self._period = settings.schedule.weather_every
        self._clock, self._record = clock, record
        self._began = 0.0
        self._points: list[tuple[float, Point]] = []

    def add(self, point: Point) -> None:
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
            self._module,
            self._began,
            power=None,
            duration=duration,
            load=self._settings.modules[self._module].load,
            raw_voltage=mean(lambda point: point.v),
            raw_current=mean(lambda point: point.i),
            raw_power=mean(lambda point: point.v * point.i),
        )
        self._record(calibrate_power(raw, self._settings))
