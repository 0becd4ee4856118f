"""Run a site until told to stop, and leave its hardware safe."""

import logging
import signal
import time
from contextlib import ExitStack, closing
from functools import partial

from config.loading import Config, ConfigError, load_config
from config.settings import Settings
from daq.daemon.alarm_watch import AlarmWatch
from daq.daemon.control import Claim, ControlError, Message, store_resource
from daq.daemon.operations import HELD_SAFE, Operations
from daq.daemon.previous_run import Memory, open_store
from daq.daemon.recorder import Recorder
from daq.daemon.reloading import (
    ACCEPTED,
    REFUSED,
    WAITING,
    Reloads,
    daemon_resources,
    differing,
    digests,
    file_resource,
)
from daq.daemon.signals import on_signal
from daq.daemon.store_identity import StoreIdentity
from daq.daemon.store_keeper import StoreKeeper
from daq.daemon.systemd_notify import Notifier
from daq.daemon.thread_tuning import tune_for_threads
from daq.daemon.traces import Traces
from daq.daemon.upload_schedule import Uploader
from daq.health.alarms import NOT_CONFIRMED_OFF
from daq.health.doubts import doubtful_settings
from daq.health.look import Alarms
from daq.measuring.clock import SystemClock
from daq.measuring.clock_guard import ClockGuard
from daq.measuring.fault_log import FaultLog
from daq.measuring.posts import Posts
from daq.measuring.scheduler import Scheduler
from daq.measuring.site import STOPPED, Site
from daq.measuring.slots import Ledger
from drivers.validation import check_drivers
from storage.store.records import NOT_RUNNING, RELOADING, Event

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2


class _Orders:
    """Set by signal handlers."""

    def __init__(self) -> None:
        self.stop = False
        self.reloads = Reloads()


def run(config: Config, *, trust_clock: bool = False) -> None:
    tune_for_threads()
    clock, orders = SystemClock(), _Orders()
    faults = FaultLog(clock)
    with ExitStack() as stack:
        claim = stack.enter_context(Claim(daemon_resources(config)))
        stack.enter_context(on_signal(lambda: setattr(orders, "stop", True)))
        ask_reload = partial(setattr, orders.reloads, "is_asked", True)
        stack.enter_context(on_signal(ask_reload, (signal.SIGHUP,)))
        try:
            keeper = StoreKeeper(config.store_path, StoreIdentity(config, clock))
            recorder, memory = open_store(keeper, config.settings, clock, faults)
        except BaseException:
            # A load may have been left on, and a store that is refused is no reason to leave it so.
            with closing(Site(config.settings, clock)) as site:
                _leave_safe(site)
            raise
        stack.enter_context(recorder)
        guard = memory.guard(clock, recorder.put)
        if trust_clock:
            guard.vouch()
        Daemon(config, claim, recorder, memory, guard, faults, orders).run()


class Daemon:
    def __init__(
        self,
        config: Config,
        claim: Claim,
        recorder: Recorder,
        memory: Memory,
        guard: ClockGuard,
        faults: FaultLog,
        orders: _Orders,
    ) -> None:
        self._orders, self._reloads = orders, orders.reloads
        self._config, self._claim, self._recorder = config, claim, recorder
        self._guard, self._faults, self._clock = guard, faults, SystemClock()
        self._posts = Posts(memory.posts, recorder.put)
        self._site = self._build(config.settings)
        self._site.recall(memory.responses)
        ledger = Ledger(config.settings, memory.slots, recorder.put, guard)
        self._scheduler = Scheduler(self._site, ledger)
        self._watch = AlarmWatch(
            config, memory.alarms, self._own_alarms, recorder.put, self._clock, faults
        )
        self._watch.mention(memory.ending)
        self._uploader = Uploader(config)
        self._notifier = Notifier()
        self._traces = Traces()
        self._refused_config: str | None = None
        self._pending: Config | None = None

    def run(self) -> None:
        name = self._config.settings.site.name
        log.info("measuring %s into %s", name, self._config.store_path)
        self._recorder.put(Event(name, self._clock.now(), "", "started"))
        try:
            self._scheduler.start(NOT_RUNNING)
            self._claim.serve(self._answer)
            self._watch.start()
            self._notifier.send("READY=1")
            while not self._orders.stop:
                if self._reloads.is_asked:
                    self._reload()
                self._tend()
                time.sleep(_TICK_SECONDS)
        finally:
            self._notifier.send("STOPPING=1")
            self._reloads.stop()
            self._watch.stop()
            outcome = self._take_down(STOPPED)
            self._uploader.stop()
            self._recorder.put(Event(name, self._clock.now(), "", "stopped", outcome))
            log.info("stopped: %s", outcome)

    def _tend(self) -> None:
        if self._pending is None:
            self._scheduler.tend()
        elif self._scheduler.wind_down():
            self._rebuild(self._pending)
        self._uploader.tend()
        self._faults.tend()
        if doubt := self._guard.doubt():
            self._faults.fault("clock", f"sweeps are flagged clock_untrusted: {doubt}", count=False)
        else:
            self._faults.recovered("clock", "the clock is believed again")
        # A restart cures a stall. It does not cure a full disk, and would lose what waits for it.
        if stall := self._scheduler.stall() if self._recorder.is_alive else "the recorder":
            self._faults.fault(
                "stall", f"{stall} has stalled; the watchdog is not fed", count=False
            )
        else:
            self._faults.recovered("stall", "the cycle advances again")
            self._notifier.feed_watchdog()

    def _own_alarms(self) -> Alarms:
        alarms = {"clock": self._guard.doubt(), "config": self._refused_config}
        if fault := self._recorder.fault:
            waiting = self._recorder.sweeps_waiting
            alarms["store"] = f"the store cannot be written ({fault}); {waiting} sweep(s) waiting"
        own = {name: text for name, text in alarms.items() if text}
        return own | self._recorder.calibration.alarms

    def _answer(self, request: Message) -> Message:
        if request.get("do") == "state":
            held = (
                {"held": f"the hardware is {HELD_SAFE}"} if self._site.halted == HELD_SAFE else {}
            )
            return {
                "alarms": self._own_alarms() | held | self._watch.undelivered,
                "loaded": digests(self._config.settings),
                "store": store_resource(self._config),
                "site": self._config.settings.site.name,
            }
        if request.get("do") == "reload":
            if request.get("file") != file_resource(self._config.path):
                raise ControlError(f"the daemon reads {self._config.path}: edit and name that file")
            return self._reloads.request()
        if request.get("do") == "finish reload":
            return self._reloads.finish()
        if request.get("do") == "trace":
            return self._traces.answer(self._site, request)
        return Operations(self._site, self._recorder.flush, self._recorder.calibration)(request)

    def _reload(self) -> None:
        old = self._config
        self._reloads.begin()
        try:
            new = load_config(old.path, check_drivers)
            if (new.store_path, new.settings.site.name) != (old.store_path, old.settings.site.name):
                raise ConfigError("a new site name or store needs a restart")
            self._claim.change([*daemon_resources(old), *daemon_resources(new)])
        except (ConfigError, ControlError) as error:
            self._refused_config = f"the config was refused, so the old settings run on: {error}"
            log.error("%s", self._refused_config)
            self._reloads.report(REFUSED, [], str(error))
            return
        self._refused_config = None
        if self._pending is None and self._site.can_adopt(new.settings):
            self._site.adopt(new.settings)
            self._adopt(new)
        else:
            log.info("the hardware or the schedule has changed: waiting for the sweeps under way")
            self._pending = new
            self._reloads.report(WAITING, self._changes_in(new))

    def _rebuild(self, config: Config) -> None:
        held = self._site.halted
        self._take_down(RELOADING)
        self._claim.change(daemon_resources(config))
        site = self._build(config.settings)
        site.halt(held)
        site.recall(self._site.responses)
        self._site, self._pending = site, None
        self._scheduler = Scheduler(site, self._scheduler.ledger.reloaded(config.settings))
        self._adopt(config)
        self._scheduler.start(RELOADING)

    def _adopt(self, config: Config) -> None:
        changed = self._changes_in(config)
        self._config = self._watch.config = config
        self._uploader.reconfigure(config)
        self._recorder.put(config.settings)
        log.info("reloaded %s", config.path)
        for doubt in doubtful_settings(config.settings):
            log.warning("%s", doubt)
        # A later file may have been refused while this one waited.
        if not self._refused_config:
            self._reloads.report(ACCEPTED, changed)

    def _changes_in(self, config: Config) -> list[str]:
        return differing(digests(config.settings), digests(self._config.settings))

    def _build(self, settings: Settings) -> Site:
        put = self._recorder.put
        return Site(settings, self._clock, put, None, self._guard, self._faults, self._posts)

    def _take_down(self, reason: str) -> str:
        self._site.halt(reason)
        outcome = _leave_safe(self._site)
        self._scheduler.stop()
        self._site.close()
        return outcome


def _leave_safe(site: Site) -> str:
    faults = {load: fault for load, fault in site.make_safe().items() if fault}
    for load, fault in faults.items():
        log.error("%s is NOT confirmed off: %s", load, fault)
    return f"{NOT_CONFIRMED_OFF}: {', '.join(faults)}" if faults else "every load is off"
