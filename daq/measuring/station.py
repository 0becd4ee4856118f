"""One load and the modules that it serves: who is connected, and what state it is left in."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from config.settings import Settings
from daq.measuring.clock import Clock
from daq.measuring.clock_guard import ClockGuard
from daq.measuring.cycle import Ready, irradiance, is_dark, sensor_names, take_sweep
from daq.measuring.multiplexer import Multiplexer
from daq.measuring.records import Measurement, Record
from daq.measuring.resting import EnergyLog, Holder, Tracker
from daq.measuring.sampler import Observation
from daq.measuring.sensors import Sensors
from drivers.errors import InstrumentError, Interrupted, NoVoltage, Refused
from drivers.load import Load, Tracer
from drivers.session import Session
from processing.sweep.raw import Sweep
from processing.sweep.result import derive
from storage.store.records import Slot

log = logging.getLogger(__name__)

_RELAY_RETRY_SECONDS = 10.0
# Curves that are modelled side by side take longer, and each its own memory.
_MODELLING = threading.Lock()


class NotSwept(Exception):
    """No curve was taken; the message is the cause."""


class Dark(NotSwept):
    """There was no light to take one in."""


class Station:
    def __init__(
        self,
        settings: Settings,
        session: Session[Tracer],
        multiplexer: Multiplexer,
        sensors: Sensors,
        clock: Clock,
        guard: ClockGuard,
        record: Callable[[Record], None],
    ) -> None:
        self.session = session
        self.halted: str | None = None
        """While this gives a reason, nothing is switched on and a sweep under way is dropped."""
        self.settings, self._multiplexer, self._sensors = settings, multiplexer, sensors
        self._clock, self._guard, self._record = clock, guard, record
        self.advanced_at = clock.monotonic()
        """When a sweep last reached a new point."""
        self._lock = threading.RLock()
        self._known_safe = False
        self._switched_on = False
        self._recover_at = float("-inf")
        self._resting: tuple[Holder, EnergyLog] | None = None
        self._ready: Ready | None = None

    @property
    def is_resting(self) -> bool:
        """Whether it is holding a module at a voltage."""
        return self._resting is not None

    @property
    def is_adrift(self) -> bool:
        """Whether it may be on with nobody minding it."""
        return not (self._known_safe or self.is_resting)

    @property
    def needs_making_safe(self) -> bool:
        """Whether it has been reached, and not been confirmed safe since."""
        return self.session.identity is not None and not self._known_safe

    def prepare(self, module: str, slot_time: float) -> None:
        """Do ahead of a slot all that switches nothing on, so that its sweep starts on time."""
        with self._lock:
            settings = self.settings
            if self.halted or self.session.fault or self._clock.now() >= slot_time:
                return
            weather = self._sensors.read(sensor_names(settings, module))
            if is_dark(self._poa(settings, module, weather), settings.schedule.min_irradiance):
                return
            self.track(last=True)
            self._end_rest()
            # After a failure the slot tries again, and records the cause.
            with suppress(InstrumentError, Refused), self.session.use(afresh=True):
                self._ready = Ready(module, settings, weather, self._clock.monotonic())
            self._fall_back()

    def fill(self, slot: Slot) -> None:
        """Sweep for a slot of the schedule, and record what came of it."""
        try:
            measurement = self.measure(slot.module, self.settings.schedule.min_irradiance)
        except Dark as dark:
            self._record(replace(slot, outcome="dark", cause=str(dark) or None))
        except NotSwept as failure:
            self._record(replace(slot, outcome="missed", cause=str(failure)))
        except Exception as error:
            log.exception("%s: the cycle failed", slot.module)
            self._record(replace(slot, outcome="missed", cause=f"internal error: {error!r}"))
        else:
            self._record(measurement._replace(slot=replace(slot, outcome="swept")))

    def measure(self, module: str, min_irradiance: float | None = None) -> Measurement:
        """Run the cycle once, leaving the load resting or safe. Raises NotSwept."""
        with self._lock:
            # One version serves the whole cycle, whenever a reload comes.
            settings, doubt = self.settings, self._guard.doubt()
            try:
                sweep = self._sweep(settings, module, min_irradiance)
            except BaseException:
                self._fall_back()
                raise
            if doubt or self._guard.doubt():
                sweep = replace(sweep, flags=(*sweep.flags, "clock_untrusted"))
            with _MODELLING:
                result = derive(sweep, settings)
            self._rest(settings, module, result.model.v_mp)
            return Measurement(sweep, result, settings)

    def track(self, *, last: bool = False) -> None:
        """Mind a resting module: log its power and, unless for the last time, follow its peak."""
        with self._lock:
            if self._resting is None:
                return
            holder, energy = self._resting
            try:
                with self.session.use() as load:
                    assert isinstance(load, Load)
                    load.check_running()
                    energy.add(holder.read(load) if last else holder.step(load))
            except (InstrumentError, Refused) as error:
                log.warning("%s: off until its next sweep: %s", self.session.name, error)
                self._fall_back()

    def make_safe(self, *, urgent: bool = True) -> None:
        """Load off and relays open, both confirmed. Raises InstrumentError or Refused."""
        with self._lock:
            self._end_rest()
            self._known_safe = False
            try:
                with self.session.use(urgent=urgent) as load:
                    self._multiplexer.disconnect(load, urgent=urgent)
            except InstrumentError:
                if urgent and self.session.identity:
                    with suppress(InstrumentError):
                        self.session.driver.switch_off_blind()
                raise
            self._known_safe = True

    def recover(self) -> None:
        """Try again to make safe a load that is adrift, as often as its back-off allows."""
        with self._lock:
            if self.is_adrift and self._clock.monotonic() >= self._recover_at:
                self._fall_back()

    def _sweep(self, settings: Settings, name: str, min_irradiance: float | None) -> Sweep:
        ready, self._ready = self._ready, None
        if self.halted:
            raise NotSwept(self.halted)
        module = settings.modules[name]
        if ready and ready.serves(name, settings, self._clock.monotonic()):
            before, afresh = ready.weather | self._sensors.read([module.poa]), False
        else:
            before, afresh = self._sensors.read(sensor_names(settings, name)), True
        poa = self._poa(settings, name, before)
        if is_dark(poa, min_irradiance):
            raise Dark
        self._end_rest()
        try:
            with self.session.use(afresh=afresh) as load:
                sheet = module.nameplate
                if excess := load.ratings.excess(sheet.v_oc, sheet.i_sc, sheet.p_mp):
                    raise Refused(f"the nameplate's {excess}")
                self._known_safe, self._switched_on = False, True
                self._multiplexer.connect(load, name)
                return take_sweep(
                    settings, name, load, self._sensors, before, self._clock, self._must_stop
                )
        except Interrupted:
            raise NotSwept(f"{self.halted}, in mid-sweep") from None
        except (InstrumentError, Refused) as error:
            # With no POA to go by, a module without voltage is most likely in the dark.
            unlit = isinstance(error, NoVoltage) and (poa is None or poa < 1)
            raise (Dark if unlit else NotSwept)(str(error)) from error

    def _poa(self, settings: Settings, name: str, weather: dict[str, Observation]) -> float | None:
        # In 1970 no calibration would be in force, and millivolts would look like night.
        now = self._guard.at_least() if self._guard.doubt() else self._clock.now()
        return irradiance(settings, name, weather, now)

    def _rest(self, settings: Settings, name: str, v_mp: float | None) -> None:
        module = settings.modules[name]
        holder = None
        if isinstance(module.between_sweeps, float):
            holder = Holder(module.between_sweeps, module.settling_time)
        elif module.between_sweeps == "mpp" and v_mp:
            holder = Tracker(v_mp, module.settling_time)
        if holder is None or self.halted:
            self._fall_back()
            return
        energy = EnergyLog(settings, name, self._clock, self._record)
        try:
            with self.session.use() as load:
                assert isinstance(load, Load)
                load.hold(holder.voltage)
                self._clock.sleep(module.settling_time)
                energy.add(load.within_ratings(load.measure()))
        except (InstrumentError, Refused) as error:
            log.warning("%s cannot rest at %.2f V: %s", name, holder.voltage, error)
            self._fall_back()
        else:
            self._resting = holder, energy

    def _end_rest(self) -> None:
        if self._resting:
            self._resting[1].flush()
            self._resting = None

    def _fall_back(self) -> None:
        """Make safe unless it is known to be; `recover` goes on trying if that fails."""
        urgent, self._switched_on = self._switched_on, False
        try:
            if not self._known_safe:
                self.make_safe(urgent=urgent)
        except InstrumentError:
            pass  # The session has reported it, and paces the next attempt.
        except Refused:
            self._recover_at = self._clock.monotonic() + _RELAY_RETRY_SECONDS

    def _must_stop(self) -> bool:
        """Asked at every point of a sweep."""
        self.advanced_at = self._clock.monotonic()
        return self.halted is not None
