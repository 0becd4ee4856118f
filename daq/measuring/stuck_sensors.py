"""Notice a sensor that answers, but no longer follows the weather."""

from typing import NamedTuple

from config.quantities import QUANTITIES
from config.settings import Settings
from config.values import DAY, format_duration
from processing.sweep.calibration import calibrate

# Fewer like readings than this may be chance, however far apart.
_REPEATS = 10


class _Streak(NamedTuple):
    raw: float
    since: float
    repeats: int


class StuckWatch:
    def __init__(self) -> None:
        self._streaks: dict[tuple[str, float], _Streak] = {}

    def fault(self, settings: Settings, name: str, raw: float, at: float, now: float) -> str | None:
        """Take in a reading, at monotonic time `at` and Unix time `now`."""
        measures = settings.quantities.get(name)
        quantity = QUANTITIES.get(measures or "")
        limit = settings.sensors[name].stuck_after
        if limit is None and quantity:
            limit = quantity.stuck_after
        if not limit:
            return None
        limits = {0.0: limit}
        if quantity and quantity.jitter:
            limits[quantity.jitter] = max(limit, DAY)
        passed = [
            span for band, span in limits.items() if self._steady(name, raw, at, band) >= span
        ]
        if not passed:
            return None
        value = calibrate(settings, name, measures, now, raw)
        if quantity and value is not None and value < quantity.steady_below:
            return None
        return f"stuck for over {format_duration(passed[-1])}"

    def _steady(self, name: str, raw: float, at: float, band: float) -> float:
        """For how many seconds the sensor has stayed within a band of one reading."""
        streak = self._streaks.get((name, band))
        if streak is None or abs(streak.raw - raw) > band:
            streak = _Streak(raw, at, 0)
        self._streaks[name, band] = streak._replace(repeats=streak.repeats + 1)
        return at - streak.since if streak.repeats >= _REPEATS else 0.0
