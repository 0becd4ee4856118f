"""What reprocessing changes: how many results, and by how much, for each module."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import itemgetter
from typing import Any, Self

from processing.curve import is_usable
from processing.sweep.raw import PARAMETERS
from storage.store.result_rows import COLUMNS, ResultRow

SIZED = ("poa_global", "temp_module", "i_sc", "v_oc", "p_mp", "p_mp_corrected")
"""The values whose changes are measured: a temperature's in K, and the others' in %."""
_OTHERS = ("temp_air", "wind_speed", "poa_rear", "poa_effective", "hysteresis_index")
COMPARED = tuple(
    dict.fromkeys([*SIZED, *_OTHERS, *PARAMETERS, *(f"{x}_corrected" for x in PARAMETERS)])
)
BEFORE = (*COMPARED, "flags")
"""What `Changes.add` needs of the result that is replaced."""

# Below the seven digits that the points have.
_SAME = 1e-7
# These are laid over a result after it is derived, by the log book and the clock's verdicts.
_RULED = frozenset({"excluded", "clock_untrusted"})
_of_row = itemgetter(*map(COLUMNS.index, BEFORE))


@dataclass
class Shift:
    """Of one value, among the sweeps in which it changed."""

    count: int = 0
    total: float = 0.0
    largest: float = 0.0
    found: int = 0
    """Where it had been NULL."""
    lost: int = 0

    @property
    def mean(self) -> float | None:
        return self.total / self.count if self.count else None

    def __iadd__(self, other: "Shift") -> Self:
        self.count, self.total = self.count + other.count, self.total + other.total
        self.found, self.lost = self.found + other.found, self.lost + other.lost
        self.largest = max(self.largest, other.largest, key=abs)
        return self

    def add(self, name: str, old: float | None, new: float | None) -> None:
        if old is None or new is None:
            self.found, self.lost = self.found + (old is None), self.lost + (new is None)
        elif old or name == "temp_module":
            step = new - old if name == "temp_module" else 100 * (new - old) / abs(old)
            self.count, self.total = self.count + 1, self.total + step
            self.largest = max(self.largest, step, key=abs)


@dataclass
class Changes:
    """Of one module."""

    sweeps: int = 0
    changed: int = 0
    made_usable: int = 0
    made_unusable: int = 0
    power_rows: int = 0
    shifts: dict[str, Shift] = field(default_factory=lambda: {name: Shift() for name in SIZED})

    def add(self, before: Sequence[Any], result: ResultRow) -> None:
        *values, flags = _of_row(result[0])
        is_reflagged, gained = _compare_flags(before[-1], flags)
        is_changed = is_reflagged
        for name, old, value in zip(COMPARED, before, values, strict=False):
            new = None if math.isnan(value) else value
            if new != old and (old is None or new is None or abs(new - old) > _SAME * abs(old)):
                is_changed = True
                if name in self.shifts:
                    self.shifts[name].add(name, old, new)
        self.sweeps += 1
        self.changed += is_changed
        self.made_usable += gained > 0
        self.made_unusable += gained < 0

    def __iadd__(self, other: "Changes") -> Self:
        for name in ("sweeps", "changed", "made_usable", "made_unusable", "power_rows"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for name, shift in other.shifts.items():
            self.shifts[name] += shift
        return self


@dataclass
class Reprocessed:
    """What a run did, without what an interrupted one had done before it."""

    modules: dict[tuple[str, str], Changes] = field(default_factory=lambda: defaultdict(Changes))
    """By site and name."""
    sensors: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many of each one's readings changed."""
    remarks: list[str] = field(default_factory=list)

    @property
    def sweeps(self) -> int:
        return sum(each.sweeps for each in self.modules.values())

    @property
    def readings(self) -> int:
        return self.sensors.total()

    def __iadd__(self, other: "Reprocessed") -> Self:
        for key, changes in other.modules.items():
            self.modules[key] += changes
        self.sensors += other.sensors
        return self

    def count_logged(self, owner: str, site: str, name: str, rows: int) -> None:
        """`owner` is "sensor" for the weather log, and "module" for the power log."""
        if owner == "sensor":
            self.sensors[site, name] += rows
        else:
            self.modules[site, name].power_rows += rows


@lru_cache(maxsize=1024)
def _compare_flags(before: str, after: str) -> tuple[bool, int]:
    """Whether they differ, and 1 if the sweep becomes usable, or -1 if it ceases to be."""
    old = set(json.loads(before))
    new = (set(json.loads(after)) - _RULED) | (old & _RULED)
    return old != new, is_usable(new) - is_usable(old)
