"""Connect one of several modules to a load. Relays move cold, and break before they make."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from daq.measuring.clock import Clock
from drivers.errors import InstrumentError, Refused
from drivers.instrument import Switch
from drivers.load import Tracer
from drivers.session import Session

# Long enough for a contactor driven by the relay to move and stop bouncing.
TRAVEL_SECONDS = 0.1
# A meter whose response is not known yet may go on showing the old current for a second or more.
_DECAY_CHECKS = 20


class Branch(NamedTuple):
    switch: Session[Switch]
    relays: Sequence[int]


class Multiplexer:
    """A failure of the relays is `Refused`, since the load itself is well."""

    def __init__(self, branches: Mapping[str, Branch], clock: Clock) -> None:
        self._branches = branches
        self._clock = clock
        self._relays: dict[Session[Switch], list[int]] = {}
        for switch, relays in branches.values():
            self._relays.setdefault(switch, []).extend(relays)

    def connect(self, load: Tracer, module: str) -> None:
        if module in self._branches:
            self.disconnect(load)
            switch, relays = self._branches[module]
            self._move(switch, set(relays))

    def disconnect(self, load: Tracer, *, urgent: bool = False) -> None:
        """Switch the load off, and open every relay that leads to it."""
        load.switch_off()
        if self._relays:
            self._confirm_no_current(load)
        failures = []
        for switch in self._relays:
            try:
                self._move(switch, set(), urgent)
            except Refused as failure:
                failures.append(failure)
        if failures:
            raise failures[0]

    def _confirm_no_current(self, load: Tracer) -> None:
        for _ in range(_DECAY_CHECKS):
            current = load.current_when_off()
            if abs(current) <= load.options.idle_current:
                return
            self._clock.sleep(TRAVEL_SECONDS)
        raise Refused(f"{current:.3g} A flows with the load off, so no relay is moved")

    def _move(self, session: Session[Switch], wanted: set[int], urgent: bool = False) -> None:
        relays = self._relays[session]
        try:
            # The switch is let go while relays travel: it may serve other loads, or sensors.
            with session.use(urgent=urgent) as switch:
                moving = switch.closed_relays(relays) ^ wanted
                if wanted and moving - wanted:
                    raise Refused(f"{session.name}: relay {min(moving - wanted)} closed by itself")
                for relay in sorted(moving):
                    switch.set_relay(relay, relay in wanted)
            if not moving:
                return
            self._clock.sleep(TRAVEL_SECONDS)
            with session.use(urgent=urgent) as switch:
                stuck = switch.closed_relays(relays) ^ wanted
        except InstrumentError as error:
            raise Refused(str(error)) from error
        if stuck:
            verb = "close" if min(stuck) in wanted else "open"
            raise Refused(f"{session.name}: relay {min(stuck)} did not {verb}")
