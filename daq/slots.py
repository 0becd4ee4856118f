"""Account for every slot of every module, including those that passed unseen."""

from collections.abc import Callable, Mapping

from config.settings import Settings
from daq.clock import slot_number
from storage.records import Slot

_NOT_RUNNING = "ivdaq was not running"
_STALLED = "the clock jumped, or the controller stalled"


class Ledger:
    def __init__(
        self, settings: Settings, accounted: Mapping[str, float], record: Callable[[Slot], None]
    ) -> None:
        """`accounted` gives the time of each module's last slot in the store."""
        self._settings, self._record = settings, record
        self._last = {
            module: slot_number(time, settings.sweep_period(module))
            for module, time in accounted.items()
            if module in settings.modules
        }

    def start(self, now: float) -> None:
        """Record the slots that began while the daemon was down."""
        for module in self._settings.modules:
            current = slot_number(now, self._settings.sweep_period(module))
            self._close_gap(module, current + 1, _NOT_RUNNING)
            self._last[module] = current

    def open(self, module: str, now: float) -> Slot | None:
        """The slot that is due, counted as missed until told otherwise; None if it is filled."""
        number = slot_number(now, self._settings.sweep_period(module))
        if self._last.get(module) == number:
            return None
        self._close_gap(module, number, _STALLED)
        self._last[module] = number
        return self._slot(module, number)

    def _close_gap(self, module: str, until: int, cause: str) -> None:
        first = self._last.get(module, until) + 1
        if first < until:
            self._record(self._slot(module, first, cause, until - first))

    def _slot(self, module: str, number: int, cause: str | None = None, count: int = 1) -> Slot:
        site, period = self._settings.site.name, self._settings.sweep_period(module)
        return Slot(site, module, number * period, period, "missed", cause, count)
