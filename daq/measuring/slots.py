"""Account for every slot of every module, including those that passed unseen."""

from collections.abc import Callable, Mapping

from config.settings import Settings
from daq.measuring.clock import slot_number
from storage.store.records import Slot

RELOADING = "the config was being reloaded"
_STALLED = "the clock jumped, or the controller stalled"
_WRONG_CLOCK = "the clock was wrong"


class Ledger:
    """A gap is measured only between times that were trusted."""

    def __init__(
        self, settings: Settings, accounted: Mapping[str, float], record: Callable[[Slot], None]
    ) -> None:
        """`accounted` gives the time of each module's last slot."""
        self.accounted = dict(accounted)
        self._settings, self._record = settings, record
        self._opened: dict[str, int] = {}
        self._lost_time: set[str] = set()

    def start(self, now: float, cause: str, *, trusted: bool = True) -> None:
        """Record the slots that began while nothing was scheduled."""
        for module in self._settings.modules:
            number = self._opened[module] = slot_number(now, self._period(module))
            self._account(module, number, number + 1, cause, trusted)

    def open(self, module: str, now: float, *, trusted: bool = True) -> Slot | None:
        """The slot that is due, counted as missed until told otherwise; None if it is filled."""
        number = slot_number(now, self._period(module))
        if self._opened.get(module) == number:
            return None
        self._opened[module] = number
        self._account(module, number, number, _STALLED, trusted)
        return self._slot(module, number)

    def _account(self, module: str, number: int, gap_ends: int, cause: str, trusted: bool) -> None:
        if not trusted:
            self._lost_time.add(module)
            return
        period = self._period(module)
        if module in self.accounted:
            first = slot_number(self.accounted[module], period) + 1
            if first < gap_ends:
                cause = _WRONG_CLOCK if module in self._lost_time else cause
                self._record(self._slot(module, first, cause, gap_ends - first))
        self._lost_time.discard(module)
        self.accounted[module] = number * period

    def _period(self, module: str) -> float:
        return self._settings.sweep_period(module)

    def _slot(self, module: str, number: int, cause: str | None = None, count: int = 1) -> Slot:
        site, period = self._settings.site.name, self._period(module)
        return Slot(site, module, number * period, period, "missed", cause, count)
