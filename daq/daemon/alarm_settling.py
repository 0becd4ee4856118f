"""An alarm is over only once it has stayed away, so that a fault that comes and goes pages once."""

from config.settings import Settings
from config.values import DAY

# Of the weather log, for a sensor or an instrument, and of a module's schedule.
_READINGS, _SLOTS = 20, 4
_LONGEST_FIRST_WAIT = 3600.0
# A daemon that is killed again within this time is in a loop.
_RESTART_SECONDS = 600.0


class Settling:
    """Times are monotonic."""

    def __init__(self) -> None:
        self._away_since: dict[str, float] = {}
        self._longest_absence: dict[str, float] = {}

    def seen(self, name: str, now: float) -> None:
        """An alarm that is back within a day must from then on stay away twice as long."""
        if (left := self._away_since.pop(name, None)) is None:
            return
        longest = max(now - left, self._longest_absence.pop(name, 0.0))
        if now - left < DAY:
            self._longest_absence[name] = longest

    def is_over(self, name: str, now: float, settings: Settings) -> bool:
        """Asked at each look at which a raised alarm is not found."""
        away = now - self._away_since.setdefault(name, now)
        proven = min(2 * self._longest_absence.get(name, 0.0), DAY)
        return away >= max(_first_wait(name, settings), proven)


def _first_wait(name: str, settings: Settings) -> float:
    kind, _, subject = name.partition(":")
    if kind in ("sensor", "instrument"):
        return min(_READINGS * settings.schedule.weather_every, _LONGEST_FIRST_WAIT)
    if kind == "stale" and subject in settings.modules:
        return _SLOTS * settings.sweep_period(subject)
    if kind == "killed":
        return min(_READINGS * settings.schedule.weather_every, _RESTART_SECONDS)
    return 0.0
