"""What a store remembers of a site. Times are stored text, so they compare as text.

A clock can be wrong, so each of these also has an `as_of`: a time that is held back from ever
running backwards. It gives their order, and `time` gives their date.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

Table = dict[str, Any]
"""A table of a config, as it is in JSON."""


class Version(NamedTuple):
    """A site's config, from when it was stored until the next."""

    row: int | None
    time: str
    as_of: str
    loaded: bool | None
    """Whether it was stored in order to measure with it; None if that is not known."""
    document: Table

    def tables(self, section: str) -> dict[str, Table]:
        return self.document.get(section) or {}


class Sighting(NamedTuple):
    """An instrument said who it is: another than before, or for the first time under a version."""

    as_of: str
    instrument: str
    identity: str
    since: str
    """When whatever had served under that name before was last known to."""
    came_with: str | None
    """The `as_of` of a version, if this was in the very start or reload that stored it."""


class Swap(NamedTuple):
    """A note that a module or a sensor was exchanged at `time`."""

    time: str
    written: str | None
    as_of: str | None
    module: str | None
    sensor: str | None

    def renamed(self, names: Mapping[str, Mapping[str, str]]) -> "Swap":
        module = names.get("modules", {}).get(self.module or "", self.module)
        sensor = names.get("sensors", {}).get(self.sensor or "", self.sensor)
        return self._replace(module=module, sensor=sensor)

    def precedes(self, version: Version) -> bool:
        """Whether the version was stored after the swap."""
        if self.as_of is not None and self.written is not None and self.time <= self.written:
            if version.as_of > self.as_of:
                return True
            if version.time > self.written:
                return False
        return version.time >= self.time


def spelling(serial: str) -> tuple[str, ...]:
    """What a serial number is, whatever its case and punctuation, and with O taken for 0."""
    return tuple(re.findall(r"\d+|[^\W\d_]+", serial.casefold().replace("o", "0"))) or (serial,)
