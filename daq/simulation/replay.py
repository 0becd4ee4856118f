"""Make a trace's calls again on the real drivers, with the trace in place of the instruments."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, cast

from config.settings import Instrument as InstrumentSettings
from drivers.catalogue import build
from drivers.errors import Interrupted
from drivers.tracing.recorder import WIRE_FAULTS
from drivers.tracing.secrets import Secrets
from drivers.tracing.values import TYPE, decode, describe
from drivers.transports.link import Link, Links
from drivers.transports.tap import Tap
from simulators.replay import Event, Mismatch, RecordedWire, read_events


def replay(path: Path) -> Counter[str]:
    """Gives the number of calls made on each instrument. No port, socket or file is opened.

    Raises Mismatch if a driver sends anything else, or makes anything else of the replies, and
    ValueError if the file is no trace.
    """
    by_link = defaultdict(list)
    for event in read_events(path.read_text(encoding="utf-8")):
        by_link[event.link].append(event)
    if not (general := by_link.pop("-", None)):
        raise ValueError("the trace has no `begin` line")
    calls: Counter[str] = Counter()
    for events in by_link.values():
        calls += _LinkReplay(general[0].values[0]["monotonic"]).run(events)
    return calls


class _LinkReplay:
    def __init__(self, began: float) -> None:
        self._wire = RecordedWire(began, {kind.__name__: kind for kind in WIRE_FAULTS})
        self._links = Links(self._wire.clock)
        self._owners: dict[str | None, Any] = {}
        """The drivers by name, and the link under None."""

    def run(self, events: list[Event]) -> Counter[str]:
        calls: Counter[str] = Counter()
        start = 0
        for index, event in enumerate(events):
            if event.kind == "options":
                self._add(*event.values)
            elif event.kind == "state":
                self._restore(event, *event.values)
            elif event.kind == "call":
                start = index
            elif event.kind in ("gave", "raised"):
                self._wire.cue(events[start], events[start + 1 : index])
                self._call(event, *events[start].values)
                calls.update(filter(None, events[start].values[:1]))
        return calls

    def _add(self, name: str, options: dict[str, Any]) -> None:
        driver = self._owners[name] = build(InstrumentSettings(**options), self._links)
        self._owners[None] = driver.link
        driver.link.tap = cast(Tap, self._wire)

    def _restore(self, event: Event, name: str | None, state: dict[str, Any]) -> None:
        """A daemon's drivers were at work before the trace began."""
        owner = self._owners[name]
        if isinstance(owner, Link) and state["is_open"]:
            self._wire.cue(event, [event._replace(kind="open")])
            owner.open()
        vars(owner).update(decode(state, bool))

    def _call(self, end: Event, name: str | None, method: str, *given: Any) -> None:
        def stopping() -> bool:
            return end.values[0] == Interrupted.__name__ and self._wire.is_spent()

        if method.startswith("_"):
            raise ValueError(f"line {end.line}: {method} is not a driver's public method")
        arguments = decode(given[0], stopping) if given else []
        keywords = decode(given[1], stopping) if given[1:] else {}
        call = getattr(self._owners[name], method)
        try:
            result = describe(call(*arguments, **keywords))
            kind, outcome, words = "gave", Secrets().out_of_data(result), ""
        except Exception as error:
            # The words of an error may be improved, so only its kind must agree.
            kind, outcome, words = "raised", type(error).__name__, f" ({error})"
        self._wire.check_finished()
        if kind != end.kind or not _agrees(end.values[0], outcome):
            raise Mismatch(
                f"line {end.line}: {name or 'the link'}.{method} {kind} {outcome}{words}, "
                f"but in the trace it {end.kind} {end.values[0]}"
            )


def _agrees(recorded: Any, found: Any) -> bool:
    """A record may have gained fields since, or moved; numbers may differ in their last digits."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        keys = recorded.keys() - {TYPE} if TYPE in recorded else recorded.keys() | found.keys()
        return all(k in found and k in recorded and _agrees(recorded[k], found[k]) for k in keys)
    if isinstance(recorded, list) and isinstance(found, list):
        return len(recorded) == len(found) and all(map(_agrees, recorded, found))
    if isinstance(recorded, float) and isinstance(found, float):
        return repr(recorded) == repr(found) or math.isclose(recorded, found, abs_tol=1e-12)
    return bool(recorded == found)
