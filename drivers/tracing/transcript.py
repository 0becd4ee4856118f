"""The lines of a trace file. docs/traces.md describes them."""

import json
import threading
import time
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NamedTuple

from drivers.tracing.secrets import Secrets

FIRST_LINE = "# ivdaq trace, format 1"
_HEADINGS = "# seconds link event detail"
_MOST_EVENTS, _MOST_BYTES, _MOST_SECONDS = 200_000, 20_000_000, 1800.0
# A serial line brings a reply a few bytes at a time: pieces this close are written as one.
_JOINED_SECONDS, _JOINED_BYTES = 0.02, 4096
_FRAMING = dict.fromkeys(b"\0\2\3\t\r\n")


class _Event(NamedTuple):
    at: float
    link: str
    kind: str
    detail: bytes | str


class Transcript:
    """Held in memory, so that a slow or full disk cannot change the timing that it records."""

    def __init__(self) -> None:
        self.secrets = Secrets()
        self._began = round(time.monotonic(), 6)
        self._events: list[_Event] = []
        self._last_of: dict[str, int] = {}
        self._size = 0
        self._lock = threading.Lock()
        now = datetime.now(UTC).isoformat(timespec="seconds")
        self.add("-", "begin", {"ivdaq": version("ivdaq"), "time": now, "monotonic": self._began})

    @property
    def is_full(self) -> bool:
        too_long = time.monotonic() - self._began > _MOST_SECONDS
        return too_long or len(self._events) >= _MOST_EVENTS or self._size >= _MOST_BYTES

    def add(self, link: str, kind: str, *details: Any) -> None:
        """The detail is bytes from the wire, or else any number of values for JSON."""
        detail: bytes | str
        if details and isinstance(details[0], bytes):
            detail = details[0]
        else:
            hidden = self.secrets.out_of_data(list(details))
            detail = " ".join(json.dumps(each, default=str) for each in hidden)
        with self._lock:
            event = _Event(time.monotonic() - self._began, link, kind, detail)
            self._size += len(detail)
            index = self._last_of.get(link, 0)
            if kind in ("<", "heard") and (joined := _joined(self._events[index], event)):
                self._events[index] = joined
            else:
                self._last_of[link] = len(self._events)
                self._events.append(event)

    def text(self) -> str:
        with self._lock:
            events = sorted(self._events, key=lambda event: event.at)
        return "\n".join([FIRST_LINE, _HEADINGS, *map(self._line, events), ""])

    def _line(self, event: _Event) -> str:
        at, link, kind, detail = event
        if isinstance(detail, bytes):
            detail = _spelt(self.secrets.out_of_bytes(detail))
        else:
            detail = self.secrets.out_of_bytes(detail.encode()).decode()
        return f"{at:11.6f} {link:6} {kind:7} {detail}".rstrip()


def _joined(earlier: _Event, later: _Event) -> _Event | None:
    if earlier[1:3] != later[1:3] or later.at - earlier.at > _JOINED_SECONDS:
        return None
    assert isinstance(earlier.detail, bytes)
    assert isinstance(later.detail, bytes)
    whole = earlier.detail + later.detail
    return later._replace(detail=whole) if len(whole) <= _JOINED_BYTES else None


def _spelt(data: bytes) -> str:
    """Text as a JSON string, and anything else in hexadecimal."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return data.hex(" ")
    letters = text.translate(_FRAMING)
    is_text = letters.isprintable() and (text.count("\0") < len(letters) or text.isspace())
    return json.dumps(text, ensure_ascii=False) if is_text else data.hex(" ")
