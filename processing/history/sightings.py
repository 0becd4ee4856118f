"""Boil a site's events down to those that tell which unit served under a name."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence

from processing.history.evidence import Sighting, Version
from processing.sweep.timestamps import from_text

STATES = ("started", "stopped", "up", "down")
# A start this many seconds after a version was stored is not the one that it was stored for.
_SAME_START = 60.0

Event = tuple[str, str, str, str, str | None]
"""`as_of`, time, subject, state and detail."""


def sightings(events: Iterable[Event], versions: Sequence[Version]) -> Iterator[Sighting]:
    """Both are in their order. A link that flaps for years adds nothing."""
    starts = [each.as_of for each in versions]
    last: dict[str, tuple[int, str | None]] = {}
    left: dict[str, str] = {}
    outlived = set()
    for as_of, time, subject, state, identity in events:
        number = bisect_right(starts, as_of) - 1
        version = versions[number] if number >= 0 else None
        if state != "up":
            left = dict.fromkeys([subject] if subject else last, time) | left
        if version and state in ("started", "stopped"):
            is_later = from_text(time) - from_text(version.time) > _SAME_START
            if state == "stopped" or is_later:
                outlived.add(number)
        if state != "up" or not identity:
            continue
        since, before = left.pop(subject, time), last.get(subject)
        last[subject] = number, identity
        if before != last[subject]:
            is_first = not (before and before[0] == number) and number not in outlived
            came_with = (
                version.as_of if version and is_first and version.loaded is not False else None
            )
            yield Sighting(as_of, subject, identity, since, came_with)
