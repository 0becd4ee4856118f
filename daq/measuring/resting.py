"""A module's time between two slots: hold it, and take that up again after an interruption."""

import logging
from collections.abc import Callable

from daq.measuring.circuit import Circuit
from daq.measuring.clock import Clock
from daq.measuring.energy_log import EnergyLog
from daq.measuring.tracker import Holder
from drivers.errors import InputOff, InstrumentError, Interrupted, NoVoltage, Refused
from drivers.load import Load, check_connected

log = logging.getLogger(__name__)

PASSING = (InstrumentError, InputOff, NoVoltage)
"""Faults after which a module may be held again before its next sweep."""

# An input that keeps going off is tripping, on a load that cannot say so.
_MOST_RESTARTS = 3
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 30.0, 600.0


class Rest:
    """No method raises for a fault of the hardware: the load is then left safe."""

    def __init__(
        self, holder: Holder, energy: EnergyLog, circuit: Circuit, clock: Clock, *, at_dawn: bool
    ) -> None:
        self.module = energy.module
        self.is_on = False
        self.at_dawn = at_dawn
        """Whether it has yet to begin, when the light allows."""
        self._holder, self._energy, self._circuit, self._clock = holder, energy, circuit, clock
        self._restarts = _MOST_RESTARTS
        self._pause, self._resume_at = _FIRST_PAUSE_SECONDS, float("-inf")

    @property
    def is_due(self) -> bool:
        """Whether to try to switch the load on again."""
        return self._circuit.known_safe and self._clock.monotonic() >= self._resume_at

    def begin(self) -> None:
        """Straight after a sweep, which has left the load on."""
        self._attempt(self._take_up)

    def resume(self, connect: Callable[[Load], None]) -> None:
        """From a load that is off, and may have lost its set-up."""

        def from_open_circuit(load: Load) -> None:
            connect(load)
            v_oc = load.within_ratings(load.open_circuit()).v
            check_connected(v_oc, load.floor)
            load.switch_on(v_oc)
            self._take_up(load, v_oc)

        self._attempt(from_open_circuit, afresh=True)

    def mind(self, *, last: bool) -> None:
        """Log the power and, unless for the last time, follow the peak."""

        def follow(load: Load) -> None:
            load.check_running()
            point = self._holder.read(load) if last else self._holder.step(load)
            self._energy.add(point, load.zero)

        self._attempt(follow)

    def pause(self) -> None:
        """The caller is about to switch the load off, or to use it."""
        self._energy.flush()
        self.is_on = False

    def _take_up(self, load: Load, v_oc: float | None = None) -> None:
        self._energy.add(self._holder.begin(load, v_oc), load.zero)
        self.is_on, self.at_dawn = True, False

    def _attempt(self, work: Callable[[Load], None], *, afresh: bool = False) -> None:
        try:
            with self._circuit.session.use(afresh=afresh) as load:
                assert isinstance(load, Load)
                work(load)
        except (InstrumentError, Refused, Interrupted) as error:
            self._failed(error)
            self.pause()
            self._circuit.fall_back()

    def _failed(self, error: Exception) -> None:
        self._restarts -= isinstance(error, InputOff)
        if self._restarts < 0 or not isinstance(error, PASSING):
            self._resume_at = float("inf")
            if not isinstance(error, Interrupted):
                log.warning("%s is open until its next sweep: %s", self.module, error)
        elif self.is_on:
            log.warning("%s is open until its load can be switched on: %s", self.module, error)
        else:
            # Asking ever less often spares the relays of a module that is unplugged.
            pause = self._pause if isinstance(error, NoVoltage) else 0.0
            self._resume_at = self._clock.monotonic() + pause
            self._pause = min(self._pause + pause, _LONGEST_PAUSE_SECONDS)
