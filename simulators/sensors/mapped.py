"""Any Modbus sensor, answering from a description of its registers."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from simulators.device import Signals
from simulators.modbus import Unit, words

_INTEGERS = {
    "u16": ("H", 0, 2**16),
    "s16": ("h", -(2**15), 2**15),
    "u32": ("I", 0, 2**32),
    "s32": ("i", -(2**31), 2**31),
}


class Entry(NamedTuple):
    """A row of the map: signal = scale * content + offset."""

    address: int
    function: int = 3
    type: str = "u16"
    word_order: str = "high-first"
    scale: float = 1.0
    offset: float = 0.0
    units: str = ""
    invalid: Sequence[float] = ()


class MappedSensor(Unit):
    """With no signal, a register holds its first invalid content, or else NaN or 0."""

    def __init__(self, signals: Signals, entries: Mapping[str, Entry]) -> None:
        super().__init__()
        self._signals, self._entries = signals, entries
        self.functions = tuple({entry.function for entry in entries.values()})
        self._function = 3

    def serve(self, function: int, address: int, count: int) -> bytes:
        self._function = function
        return super().serve(function, address, count)

    def registers(self) -> dict[int, int]:
        held: dict[int, int] = {}
        # Signals go last, to prevail where two channels describe one register.
        for name in sorted(self._entries, key=lambda name: name in self._signals):
            entry = self._entries[name]
            if entry.function != self._function:
                continue
            if name in self._signals:
                content = (self._signals[name]() - entry.offset) / entry.scale
            else:
                content = next(iter(entry.invalid), math.nan if entry.type == "f32" else 0)
            layout, low, end = _INTEGERS.get(entry.type, ("f", -3e38, 3e38))
            content = min(max(content, low), end - 1)
            held |= words(entry.address, layout, content, low_first=entry.word_order == "low-first")
        return held
