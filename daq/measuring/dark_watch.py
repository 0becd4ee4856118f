"""An irradiance sensor that says "dark" may be covered or dead, so its word is checked."""

from collections import Counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from daq.measuring.records import Measurement
    from processing.sweep.result import Result

DIM = "the module is dim too"
"""The cause of a dark slot in which the module was asked."""
SUN_UP = 3.0
"""In degrees: below this, no module is asked."""

# One dark slot in so many is checked, which leaves room for an alarm within ten.
_EVERY = 3
# A module sees other light than its sensor if it sees this many times as much, and so many W/m².
_BRIGHTER, _LEAST_LIGHT = 1.5, 50.0
# In W/m²: beside a module that gives a curve, no sound sensor reads less.
_BLIND = 2.0


class DarkWatch:
    """Keeps count for the modules of one load."""

    def __init__(self) -> None:
        self._dark_slots = Counter[str]()
        self._full_current: dict[str, float] = {}
        self._was_lit: set[str] = set()

    def swept(self, module: str, result: "Result") -> None:
        """The sensor saw light."""
        del self._dark_slots[module]
        self._was_lit.discard(module)
        poa, model = result.weather.poa_global, result.model
        if poa and model.i_sc and not model.flags:
            self._full_current[module] = 1000 * model.i_sc / poa

    def is_due(self, module: str) -> bool:
        """Count a dark slot, and say whether to check it."""
        self._dark_slots[module] += 1
        return module in self._was_lit or self._dark_slots[module] % _EVERY == 0

    def was_lit(self, module: str) -> bool:
        """Whether the last check found the sensor wrong."""
        return module in self._was_lit

    def is_lit(self, measurement: "Measurement") -> bool:
        """Whether a sweep in a dark slot found light. If so, the next slot is swept too."""
        module, result, settings = (
            measurement.sweep.module,
            measurement.result,
            measurement.settings,
        )
        i_sc, poa = result.model.i_sc or 0.0, result.weather.poa_global or 0.0
        if full := self._full_current.get(module) or settings.modules[module].nameplate.i_sc:
            least = max(_BRIGHTER * poa, _LEAST_LIGHT, settings.schedule.min_irradiance)
            lit = 1000 * i_sc / full > least
        else:
            lit = i_sc > 0 and poa < _BLIND
        (self._was_lit.add if lit else self._was_lit.discard)(module)
        return lit

    def night(self, module: str) -> None:
        self._was_lit.discard(module)
