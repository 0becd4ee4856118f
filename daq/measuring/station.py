"""One load and the modules that it serves: who is connected, and what state it is left in."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from config.settings import Settings
from daq.measuring.circuit import Circuit
from daq.measuring.clock import Clock
from daq.measuring.clock_guard import ClockGuard
from daq.measuring.cycle import (
    LONGEST_LEAD_SECONDS,
    Ready,
    irradiance,
    is_dark,
    sensor_names,
    take_sweep,
)
from daq.measuring.dark_watch import DIM, SUN_UP, DarkWatch
from daq.measuring.energy_log import EnergyLog
from daq.measuring.load_response import ResponseLog
from daq.measuring.multiplexer import Multiplexer
from daq.measuring.records import Measurement, Record
from daq.measuring.resting import PASSING, Rest
from daq.measuring.sampler import Observation
from daq.measuring.sensors import Sensors
from daq.measuring.tracker import holder_for
from drivers.errors import InstrumentError, Interrupted, NoVoltage, Refused
from drivers.load import Load, Tracer
from drivers.session import Session
from processing.sweep.raw import Sweep
from processing.sweep.result import derive
from processing.sweep.sun import sun_elevation
from storage.store.records import Slot

log = logging.getLogger(__name__)

# A step test takes about this many times as long as the load takes to settle.
_STEP_TEST_SETTLINGS = 40
_SPARE_SECONDS_A_MODULE = 0.01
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
        self.settings, self._sensors = settings, sensors
        self._clock, self._guard, self._record = clock, guard, record
        self.advanced_at = clock.monotonic()
        """When a sweep last reached a new point."""
        self.responses = ResponseLog(session, settings.site.name, clock, record)
        self._lock = threading.RLock()
        self._circuit = Circuit(session, multiplexer, clock)
        self._dark = DarkWatch()
        self._rest: Rest | None = None
        self._ready: Ready | None = None
        self._preparing: float | None = None
        """How many seconds that took the last time."""

    @property
    def is_resting(self) -> bool:
        """Whether it is holding a module at a voltage."""
        rest = self._rest
        return rest is not None and rest.is_on

    @property
    def needs_tracking(self) -> bool:
        """Whether it is holding a module, or waits to."""
        return self._rest is not None

    @property
    def is_adrift(self) -> bool:
        """Whether it may be on with nobody minding it."""
        return not (self._circuit.known_safe or self.is_resting)

    @property
    def needs_making_safe(self) -> bool:
        """Whether it has been reached, and not been confirmed safe since."""
        return self.session.identity is not None and not self._circuit.known_safe

    def prepare(self, module: str, slot_time: float) -> None:
        """Do ahead of a slot all that switches nothing on, so that its sweep starts on time."""
        with self._lock:
            settings = self.settings
            if self.halted or self.session.fault or self._clock.now() >= slot_time:
                return
            weather = self._sensors.read(sensor_names(settings, module))
            if is_dark(self._poa(settings, module, weather), settings.schedule.min_irradiance):
                return
            if self.is_resting and self._preparing is not None:
                # Time spent open is energy lost. Many loads, though, have to share the processor.
                spare = _SPARE_SECONDS_A_MODULE * (5 + len(settings.modules))
                ahead = min(slot_time - self._clock.now(), LONGEST_LEAD_SECONDS)
                self._clock.sleep(ahead - (1.5 * self._preparing + spare))
            began = self._clock.monotonic()
            self.track(last=True)
            self._end_rest()
            # After a failure the slot tries again, and records the cause.
            with suppress(InstrumentError, Refused), self.session.use(afresh=True):
                self._ready = Ready(module, settings, weather, self._clock.monotonic())
            self._circuit.fall_back()
            self._preparing = self._clock.monotonic() - began

    def fill(self, slot: Slot) -> None:
        """Sweep for a slot of the schedule, and record what came of it."""
        try:
            measurement = self._measure_if_lit(slot.module)
        except Dark as dark:
            self._record(replace(slot, outcome="dark", cause=str(dark) or None))
        except NotSwept as failure:
            self._record(replace(slot, outcome="missed", cause=str(failure)))
        except Exception as error:
            log.exception("%s: the cycle failed", slot.module)
            self._record(replace(slot, outcome="missed", cause=f"internal error: {error!r}"))
        else:
            self._record(measurement._replace(slot=replace(slot, outcome="swept")))
            self._renew_response(measurement, slot.period)

    def measure(self, module: str, min_irradiance: float | None = None) -> Measurement:
        """Run the cycle once, leaving the load resting or safe. Raises NotSwept."""
        with self._lock:
            # One version serves the whole cycle, whenever a reload comes.
            settings, doubt = self.settings, self._guard.doubt()
            try:
                sweep = self._sweep(settings, module, min_irradiance)
            except BaseException as failure:
                self._end_rest()
                self._circuit.fall_back()
                if isinstance(failure, Dark) or isinstance(failure.__cause__, PASSING):
                    self._plan_rest(settings, module, at_dawn=isinstance(failure, Dark))
                raise
            if doubt or self._guard.doubt():
                sweep = replace(sweep, flags=(*sweep.flags, "clock_untrusted"))
            with _MODELLING:
                result = derive(sweep, settings)
            if result.model.v_mp or settings.modules[module].between_sweeps != "mpp":
                self._plan_rest(settings, module, result.model.v_mp or 0.0)
            if self._rest:
                self._rest.begin()
            else:
                self._circuit.fall_back()
            return Measurement(sweep, result, settings)

    def track(self, *, last: bool = False) -> None:
        """Mind a resting module: log its power and, unless for the last time, follow its peak."""
        with self._lock:
            if (rest := self._rest) and rest.is_on:
                rest.mind(last=last)
            elif rest and not last and rest.is_due and (not rest.at_dawn or self._dawned(rest)):
                self._resume(rest)

    @contextmanager
    def connected(self, module: str | None) -> Iterator[Tracer]:
        """The load, off and connected to a module or to none.

        A rest that this breaks is taken up again. Raises InstrumentError or Refused.
        """
        with self._lock:
            if self.halted:
                raise Refused(self.halted)
            self._ready, rest = None, self._rest if self.is_resting else None
            if rest:
                rest.pause()
            try:
                with self.session.use(afresh=True, urgent=True) as load:
                    if module:
                        self._circuit.connect(load, module, self.settings.modules[module].nameplate)
                    yield load
            except Interrupted:
                raise Refused(self.halted) from None
            finally:
                self._circuit.fall_back()
                if rest:
                    self._resume(rest)

    def must_stop(self) -> bool:
        """Asked at every point of a sweep or a step test."""
        self.advanced_at = self._clock.monotonic()
        return self.halted is not None

    def make_safe(self, *, urgent: bool = True) -> None:
        """Load off and relays open, both confirmed. Raises InstrumentError or Refused."""
        with self._lock:
            self._end_rest()
            self._circuit.make_safe(urgent=urgent)

    def recover(self) -> None:
        """Try again to make safe a load that is adrift, as often as its back-off allows."""
        with self._lock:
            if self.is_adrift:
                self._circuit.recover()

    def _measure_if_lit(self, module: str) -> Measurement:
        with self._lock:
            try:
                measurement = self.measure(module, self.settings.schedule.min_irradiance)
            except Dark as dark:
                # With a cause, it is the module that has said so.
                if str(dark) or not self._dark.is_due(module):
                    raise
            else:
                self._dark.swept(module, measurement.result)
                return measurement
            if self._sun() > SUN_UP or self._guard.doubt():
                return self._ask_the_module(module)
            self._dark.night(module)
            # A load that dies in the night is not to count as up until the morning.
            with suppress(InstrumentError, Refused), self.session.use(afresh=True):
                pass
            raise Dark

    def _ask_the_module(self, module: str) -> Measurement:
        """Sweep in a dark slot, and keep the curve only if it shows that the sensor is wrong."""
        try:
            measurement = self.measure(module)
        except NotSwept as failure:
            if self._dark.was_lit(module):
                raise
            cause = str(failure)
        else:
            if self._dark.is_lit(measurement):
                return measurement
            cause = DIM
        self._end_rest()
        self._circuit.fall_back()
        self._plan_rest(self.settings, module, at_dawn=True)
        raise Dark(cause)

    def _sun(self) -> float:
        site = self.settings.site
        return sun_elevation(self._clock.now(), site.latitude, site.longitude)

    def _sweep(self, settings: Settings, name: str, min_irradiance: float | None) -> Sweep:
        ready, self._ready = self._ready, None
        if self.halted:
            raise NotSwept(self.halted)
        module = settings.modules[name]
        if ready and ready.serves(name, settings, self._clock.monotonic()):
            before, afresh = ready.weather | self._sensors.read(filter(None, [module.poa])), False
        else:
            before, afresh = self._sensors.read(sensor_names(settings, name)), True
        poa = self._poa(settings, name, before)
        if is_dark(poa, min_irradiance):
            raise Dark
        self._end_rest()
        try:
            with self.session.use(afresh=afresh) as load:
                self._circuit.connect(load, name, module.nameplate)
                if self.responses.ensure(load, self.must_stop):
                    before = self._sensors.read(sensor_names(settings, name))
                return take_sweep(
                    settings, name, load, self._sensors, before, self._clock, self.must_stop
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

    def _renew_response(self, measurement: Measurement, period: float) -> None:
        """After the sweep has been handed on, in steady light, and if the slot has room for it."""
        sweep, model, load = measurement.sweep, measurement.result.model, self.session.driver
        if not (isinstance(load, Load) and load.response and model.i_sc):
            return
        sharing = len(measurement.settings.modules_on(self.session.name))
        needed = sharing * (sweep.duration or 0) + _STEP_TEST_SETTLINGS * load.response.settling
        steady = all(flag.name != "irradiance_drift" for flag in model.flags)
        if steady and needed + 3 < period and self.responses.is_due(model.i_sc):
            with suppress(InstrumentError, Refused), self.connected(sweep.module):
                self.responses.measure(load, self.must_stop)

    def _plan_rest(
        self, settings: Settings, name: str, v_mp: float = 0.0, *, at_dawn: bool = False
    ) -> None:
        if (holder := holder_for(settings.modules[name], v_mp)) and not self.halted:
            energy = EnergyLog(settings, name, self._clock, self._record)
            self._rest = Rest(holder, energy, self._circuit, self._clock, at_dawn=at_dawn)

    def _resume(self, rest: Rest) -> None:
        def connect(load: Load) -> None:
            self._circuit.connect(load, rest.module, self.settings.modules[rest.module].nameplate)
            self.responses.ensure(load, self.must_stop)

        if not self.halted:
            rest.resume(connect)

    def _dawned(self, rest: Rest) -> bool:
        settings = self.settings
        if self._sun() < -1:
            return False
        weather = self._sensors.read(filter(None, [settings.modules[rest.module].poa]))
        poa = self._poa(settings, rest.module, weather)
        return not is_dark(poa, settings.schedule.min_irradiance)

    def _end_rest(self) -> None:
        if self._rest:
            self._rest.pause()
            self._rest = None
