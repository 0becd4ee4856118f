"""A simulated site through its years: restarts, reloads, power cuts and a clock that steps.

The drivers, cycle, ledger, clock guard, posts, recorder and store are the daemon's own. A loop over
the simulated clock stands in for APScheduler.
"""

from contextlib import ExitStack
from pathlib import Path

from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from daq.measuring.posts import Posts
from daq.measuring.records import Measurement
from daq.measuring.slots import Ledger
from daq.simulation import flat_out
from processing.sweep.timestamps import slot_number
from simulators.weather import Weather
from storage.store.records import NOT_RUNNING, RELOADING, Event
from tests.sites import NOON

MARKS = {
    "sweeps": "instr(flags, 'clock_untrusted') > 0 AND NOT usable",
    "weather": "value IS NULL AND fault IS 'clock untrusted'",
    "power": "power IS NULL AND energy IS NULL AND fault IS 'clock untrusted'",
}
"""By view, SQL for a row that is marked as misdated."""


class LivingSite:
    """`fit(rig)` sets up the hardware as it then stands, at each start and each reload.

    `heard(record)` is told all that is recorded. `truth` has each sweep's true time, by its id.
    """

    def __init__(self, folder, settings, weather=None, fit=lambda rig: None, heard=lambda _: None):
        self.store, self.settings = Path(folder) / "site.db", settings
        self.weather, self.fit, self.heard = weather or Weather.steady(), fit, heard
        self.clock = SimulatedClock(NOON + 1)
        self.truth = {}
        self._daemon, self._hardware = ExitStack(), ExitStack()
        self.site = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def true_time(self):
        return NOON + 1 + self.clock.monotonic()

    def set_clock(self, error=0.0, *, by_time_server=False):
        """Step it to be that many seconds ahead, whether or not the daemon runs."""
        step = self.true_time() + error - self.clock.now()
        self.clock.step(step, by_time_server=by_time_server)
        if self.site:
            self.guard.doubt()

    def start(self, settings=None, *, trust_clock=False):
        self.settings = settings or self.settings
        self.keeper, self.faults = StoreKeeper(self.store), FaultLog(self.clock)
        self.recorder, memory = open_store(self.keeper, self.settings, self.clock, self.faults)
        self.memory = memory
        self._daemon.enter_context(self.recorder)
        self.guard = memory.guard(self.clock, self.record)
        if trust_clock:
            self.guard.vouch()
        self.posts = Posts(memory.posts, self.record)
        self.record(Event(self.settings.site.name, self.clock.now(), "", "started"))
        self.ledger = Ledger(self.settings, memory.slots, self.record, self.guard)
        self._connect(memory.responses, NOT_RUNNING)

    def stop(self, seconds=0):
        """And stay off for so long. The store is complete afterwards."""
        self._hardware.close()
        if self.site:
            self.ledger.close()
        self._daemon.close()
        self.site = None
        self.clock.sleep(seconds)

    def power_cut(self, seconds):
        """The machine boots anew, with no time server yet. Set the clock, then start."""
        self.stop(seconds)
        self.clock.reboot()

    def reload(self, settings=None):
        """As a reload that changes the hardware or the schedule does."""
        responses = self.site.responses
        self._hardware.close()
        self.settings = settings or self.settings
        self.ledger = self.ledger.reloaded(self.settings)
        self.record(self.settings)
        self._connect(responses, RELOADING)

    def run(self, slots=1):
        """Through that many of the times at which a module is due, with the weather at each."""
        for _ in range(slots):
            periods = {x: self.settings.sweep_period(x) for x in self.settings.modules}
            now = self.clock.now()
            starts = {x: (slot_number(now, each) + 1) * each for x, each in periods.items()}
            self.clock.sleep((due := min(starts.values())) - now)
            opened = [self.ledger.open(x) for x, start in starts.items() if start == due]
            self.site.log_weather()
            for station in self.site.stations.values():
                station.recover()
                station.track()
            for slot in filter(None, opened):
                self.site.station_of(slot.module).fill(slot)
            self.faults.tend()

    def record(self, record):
        if isinstance(record, Measurement):
            self.truth[record.sweep.uid] = record.sweep.time + self.true_time() - self.clock.now()
        self.recorder.put(record)
        self.heard(record)

    def _connect(self, responses, gap_cause):
        simulation = flat_out.simulated_site(
            *(self.settings, self.clock, self.weather, self.record),
            sky_time=self.true_time,
            guard=self.guard,
            faults=self.faults,
            posts=self.posts,
            fit=self.fit,
        )
        self.site, self.rig = self._hardware.enter_context(simulation)
        self.site.recall(responses)
        self.ledger.start(gap_cause)
