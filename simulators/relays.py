"""Relays between several modules and one load, which count every unsafe move."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

from simulators.modules import Source
from simulators.sink import Sink

_ARCING_AMPS = 0.05


@dataclass(frozen=True)
class _Branch:
    relays: frozenset[Hashable]
    source: Source
    sink: Sink


class Contacts:
    """All the relays of a site, known by any names. A module is connected when all of its are."""

    def __init__(self) -> None:
        self.closed: set[Hashable] = set()
        self.welded: set[Hashable] = set()
        """Relays that no longer move."""
        self.moves = 0
        self.violations: list[str] = []
        self._branches: list[_Branch] = []

    def wire(self, source: Source, relays: Collection[Hashable], sink: Sink) -> None:
        self._branches.append(_Branch(frozenset(relays), source, sink))

    def move(self, relay: Hashable, closed: bool) -> None:
        if relay in self.welded or closed == (relay in self.closed):
            return
        self.moves += 1
        sinks = [branch.sink for branch in self._branches if relay in branch.relays]
        if any(sink.on or abs(sink.operating_point()[1]) > _ARCING_AMPS for sink in sinks):
            self.violations.append(f"relay {relay} moved with the load on")
        self.closed ^= {relay}
        for sink in sinks:
            branches = [branch for branch in self._branches if branch.sink is sink]
            if closed and sum(bool(branch.relays & self.closed) for branch in branches) > 1:
                self.violations.append(f"relay {relay} closed beside another module's")
            sink.source = next((b.source for b in branches if b.relays <= self.closed), None)
