"""Stand in for a wire and a clock with what a trace recorded of them. See docs/traces.md."""

import json
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

_FIRST_LINE = "# ivdaq trace, format 1"
_BYTES = (">", "<", "unasked", "heard")
_VALUES = ("begin", "options", "identity", "state", "call", "gave", "raised", "clock", "fault")
_KINDS = (*_BYTES, *_VALUES, "open", "silence", "cut")


class Mismatch(AssertionError):
    """A driver does not do what the trace holds."""


class Event(NamedTuple):
    line: int
    at: float
    link: str
    kind: str
    data: bytes
    values: list[Any]


def read_events(text: str) -> list[Event]:
    """Raises ValueError, with the line, for what is not a trace."""
    lines = text.removeprefix("\ufeff").split("\n")
    if lines[0].strip() != _FIRST_LINE:
        raise ValueError(f"line 1 is not {_FIRST_LINE!r}")
    events = []
    for number, line in enumerate(lines, start=1):
        if line.strip()[:1] not in ("", "#"):
            try:
                events.append(_event(number, *line.strip().split(maxsplit=3)))
            except (TypeError, ValueError):
                raise ValueError(f"line {number} cannot be read: {line[:80]!r}") from None
    return events


def _event(line: int, at: str, link: str, kind: str, detail: str = "") -> Event:
    if kind not in _KINDS:
        raise ValueError(kind)
    data, values = b"", []
    if kind in _BYTES:
        data = json.loads(detail).encode() if detail[:1] == '"' else bytes.fromhex(detail)
    else:
        while detail := detail.lstrip():
            value, end = json.JSONDecoder().raw_decode(detail)
            values.append(value)
            detail = detail[end:]
    return Event(line, float(at), link, kind, data, values)


class RecordedClock:
    """Reads as the driver's clock did, so a driver that polls against it stops where it stopped.

    Between two events on the wire it gives the recorded readings in turn. A driver that has come
    to read it more often than that gets the last of them, plus the time that it has slept.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self.readings: deque[float] = deque()

    def monotonic(self) -> float:
        if self.readings:
            self.now = self.readings.popleft()
        return self.now

    def sleep(self, seconds: float) -> None:
        self.now += max(seconds, 0)


class RecordedWire:
    """Has the methods of a link's tap, and never runs the action on the real wire."""

    def __init__(self, began: float, faults: Mapping[str, type[Exception]]) -> None:
        """`began` is the monotonic time of the trace's start; `faults` are exceptions by name."""
        self.clock = RecordedClock()
        self._began, self._faults = began, faults
        self._now = self._last = 0.0
        self._events: deque[Event] = deque()
        self._call_line = 0
        self._mismatch: Mismatch | None = None

    def cue(self, call: Event, events: Iterable[Event]) -> None:
        """Load what happened during one call."""
        self._call_line = call.line
        self._events = deque([call, *(each for each in events if each.kind != "heard")])
        self._next()

    def is_spent(self) -> bool:
        """Whether the call has had all of its exchange, and all its readings of the clock."""
        return not (self._events or self.clock.readings)

    def check_finished(self) -> None:
        """Raises Mismatch, even one that the driver took for a fault of its instrument."""
        if self._mismatch:
            raise self._mismatch
        if unsent := next((e for e in self._events if e.kind in (">", "open")), None):
            raise Mismatch(f"line {unsent.line}: the driver never got to {_shown(unsent)}")

    def monotonic(self) -> float:
        return self._began + self._now

    def sleep(self, seconds: float) -> None:
        self._now += max(seconds, 0)

    def open(self, action: object) -> None:
        self._expect("open", b"")
        self._fail("open")

    def send(self, data: bytes, action: object) -> None:
        self._expect(">", data)
        self._fail("send")

    def receive(self, action: object) -> bytes:
        self._fail("receive")
        return self._take("<", "silence")

    def unasked(self, action: object) -> bytes:
        self._fail("unasked")
        return self._take("unasked")

    def fetch(self, request: bytes, action: object) -> bytes:
        self._expect(">", request)
        return self.receive(action)

    def secret(self, action: Callable[[], str]) -> str:
        self._fail("secret")
        return "HIDDEN"

    def _next(self) -> Event:
        event, clock = self._events.popleft(), self.clock
        clock.now = max([clock.now, *clock.readings]) + max(event.at - self._last, 0)
        self._now = self._last = event.at
        clock.readings.clear()
        while self._events and self._events[0].kind == "clock":
            clock.readings += self._events.popleft().values
        return event

    def _take(self, *kinds: str) -> bytes:
        return self._next().data if self._events and self._events[0].kind in kinds else b""

    def _fail(self, step: str) -> None:
        if self._events and self._events[0].kind == "fault" and self._events[0].values[0] == step:
            _, kind, text = self._next().values
            raise self._faults[kind](text)

    def _expect(self, kind: str, data: bytes) -> None:
        done = Event(self._call_line, 0, "", kind, data, [])
        while self._events and self._events[0].kind not in (">", "open"):
            self._next()
        recorded = self._next() if self._events else None
        if not self._mismatch and (recorded is None or recorded[3:5] != done[3:5]):
            instead = f"has it {_shown(recorded)}" if recorded else "has no more for this call"
            self._mismatch = Mismatch(
                f"line {(recorded or done).line}: the driver wants to {_shown(done)}, "
                f"but the trace {instead}"
            )
        if self._mismatch:
            raise self._mismatch


def _shown(event: Event) -> str:
    return "open the connection" if event.kind == "open" else f"send {event.data!r}"
