"""OPET boards with firmware 1.16, on one RS-485 line."""

import math
from collections.abc import Callable

import numpy as np

from simulators.device import Clock, LineDevice
from simulators.sink import Sink

_CYCLE_SECONDS = 0.025
_TOP_VOLTS, _UNDER_ZERO = 103.0, -1.03
_LIMITS = {
    "IV:POINTS": (3, 250),
    "IV:DELAY": (1, 60_000),
    "IV:MODE": (0, 254),
    "LOAD:MODE": (0, 255),
}
CALIBRATING, BYPASSED, BIAS_FAULT, TOO_HOT = 1 << 1, 1 << 4, 1 << 5, 1 << 7


class Board:
    """It starts as another user left it: on a low current range, and with a curve unread."""

    def __init__(self, sink: Sink, name: str = "Not Sure!", top_range: float = 15.0) -> None:
        self.sink, self.name, self.top_range = sink, name, top_range
        # Its bias supply takes the device right down to 0 V.
        sink.min_voltage = sink.min_resistance = 0.0
        self.faults = 0
        """Bits of its status."""
        self.sweep_faults = 0
        """Bits of the status of each sweep."""
        self.overrun = 0.0
        """Seconds by which a sweep outlasts the length that it announces."""
        self.zero = 0.0
        """What it reads with no current, in A."""
        self.sweeps = 0
        self.power_cycle()
        self.current_range: float | None = top_range / 100
        self.curve, self.has_new_curve = [(0.2 * n, 0.1) for n in range(250)], True

    def power_cycle(self) -> None:
        self.settings = {"IV:POINTS": 100, "IV:DELAY": 5, "IV:MODE": 3, "LOAD:MODE": 0}
        self.level, self.current_range = 0.0, None
        self.curve, self.has_new_curve, self._curve_status = [(0.0, 0.0)] * 250, False, 0
        self.busy_until = self._switched_at = -math.inf
        self.waiting: str | None = None
        """The one request that it keeps while it is busy."""
        self._asked_on = self._was_on = self.sink.on = False
        self._tracking: float | None = None

    @property
    def is_on(self) -> bool:
        """A switch of the output takes effect in the next control cycle."""
        is_new = self.sink.clock.monotonic() < self._switched_at + _CYCLE_SECONDS
        return self._was_on if is_new else self._asked_on

    def execute(self, request: str) -> str:
        command, _, value = request.partition("\t")
        handlers: dict[str, Callable[[], list[object]]] = {
            "*IDN?": lambda: ["OPET_R1.4B", "V1.16A-D08M03Y24", self.name],
            "READ?": self._read,
            "OUTP": lambda: self._switch(value == "1"),
            "LOAD:SETVOLT": lambda: self._set_level(float(value)),
            "LOAD:MODE?": lambda: [self.settings["LOAD:MODE"] * self.is_on],
            "RANGE:IDVOLT": lambda: ["auto"],
            "RANGE:IDCURR": lambda: self._set_range(int(value)),
            "RANGE:ACTVAL?": lambda: [100.0, self.current_range or self.top_range],
            "IV:MEAS": self._sweep,
            "IV:DATA?": self._data,
            **dict.fromkeys(_LIMITS, lambda: self._set(command, int(value))),
        }
        if command == "*OPC?":
            return "1"
        if command not in handlers:
            return "?"
        values = [f"{x:+.5E}" if isinstance(x, float) else str(x) for x in handlers[command]()]
        self._regulate()
        return "\t".join([command.replace("ACTVAL?", "ACTVAL"), *values])

    def _set(self, name: str, value: int) -> list[object]:
        self.settings[name] = min(max(value, _LIMITS[name][0]), _LIMITS[name][1])
        return [self.settings[name]]

    def _set_level(self, volts: float) -> list[object]:
        self.level = volts
        return [volts]

    def _set_range(self, number: int) -> list[object]:
        self.current_range = self.top_range / 10 ** ((5 - number) / 2) if number <= 5 else None
        return [number if self.current_range else "auto"]

    def _switch(self, on: bool) -> list[object]:
        self._was_on, self._switched_at = self.is_on, self.sink.clock.monotonic()
        self._asked_on = on and bool(self.settings["LOAD:MODE"]) and not self.faults & CALIBRATING
        return [int(on)]

    def _regulate(self) -> None:
        sink, mode = self.sink, self.settings["LOAD:MODE"]
        sink.on = self._asked_on and mode in (3, 5) and not self.faults & (BIAS_FAULT | TOO_HOT)
        if not (sink.on and mode == 5 and sink.source):
            sink.set_point, self._tracking = self.level, None
            return
        # It climbs the nearest hill, far faster than it is asked.
        source = sink.source
        step = source.v_oc() / 500
        v = min(self._tracking or 0.65 * source.v_oc(), source.v_oc())
        for move in (step, -step):
            while (v + move) * source.current(v + move) > max(v * source.current(v), 0):
                v += move
        sink.set_point = self._tracking = v

    def _converted(self, v: float, i: float) -> tuple[float, float]:
        sink, top = self.sink, 1.05 * (self.current_range or self.top_range)
        v, i = sink.metered(v, sink.volt_step), sink.metered(i + self.zero, sink.amp_step)
        return min(max(v, _UNDER_ZERO), _TOP_VOLTS), min(i, top)

    def _bad_readings(self, v: float, i: float) -> tuple[bool, bool]:
        return not _UNDER_ZERO < v < _TOP_VOLTS, i >= 1.05 * (self.current_range or self.top_range)

    def _read(self) -> list[object]:
        self._regulate()
        v, i = self._converted(*self.sink.operating_point())
        bad_v, bad_i = self._bad_readings(v, i)
        status = self.is_on | bad_v << 2 | bad_i << 3 | self.has_new_curve << 9 | self.faults
        return [status, v, i, 648.9, 4.98, 28.4, 31.2]

    def _sweep(self) -> list[object]:
        if not self.is_on or self.faults & (BIAS_FAULT | TOO_HOT):
            return [0]
        points, delay, mode = (self.settings[f"IV:{x}"] for x in ("POINTS", "DELAY", "MODE"))
        source, shares = self.sink.source, np.linspace(0, 1, points)
        v_oc = source.v_oc() if source else 0.0
        levels = np.minimum(1.01 * (np.sin(shares * np.pi / 2) if mode & 1 else shares), 1) * v_oc
        taken = [
            self._converted(v, source.current(v) if source else 0.0)
            for v in map(float, levels[::-1] if mode & 4 else levels)
        ]
        clipped = any(self._bad_readings(*point)[1] for point in taken)
        self._curve_status = self.sweep_faults | clipped << 6
        # A sweep that is broken off leaves the rest of the last curve in place.
        taken = taken[: points // 2] if self.sweep_faults & 0b10 else taken
        self.curve[: len(taken)], self.has_new_curve = taken, True
        self.sweeps += 1
        if self._tracking:
            self._tracking = max(taken, key=math.prod)[0]
        milliseconds = int(points * (delay + 1.32) + 200 + 4 * (3 * delay + 50))
        self.busy_until = self.sink.clock.monotonic() + milliseconds / 1000 + self.overrun
        return [milliseconds]

    def _data(self) -> list[object]:
        self.has_new_curve = False
        pairs = self.curve[: self.settings["IV:POINTS"]]
        return [self._curve_status, *(float(x) for pair in pairs for x in pair)]


class OpetBus(LineDevice):
    """A board that is sweeping answers when it is done, whoever has the line by then."""

    speaks_every = 0.02

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self.boards: dict[int, Board] = {}

    def answer(self, request: bytes) -> bytes:
        late, text = self.unasked(), request.decode("ascii", "replace")
        board = self.boards.get(ord(text[0]) - ord("@")) if text[1:2] == "#" else None
        if board is None:
            return late
        if self.clock.monotonic() < board.busy_until:
            board.waiting = board.waiting or text[2:]
            return late
        return late + f"{board.execute(text[2:])}\n".encode()

    def unasked(self) -> bytes:
        replies = ""
        for board in list(self.boards.values()):
            if board.waiting and self.clock.monotonic() >= board.busy_until:
                request, board.waiting = board.waiting, None
                replies += f"{board.execute(request)}\n"
        return replies.encode()
