"""The daemon's watch in the soak: each alarm that it raises is held against what was injected."""

from collections import Counter

from config.loading import Config
from daq.daemon.alarm_watch import AlarmWatch

# No module in the soak is ever at fault, so these would be for its weather.
OF_SWEEPS = ("changed", "unusable", "irradiance", "temperature", "wiring", "shade", "barren")
AFTERMATH = 2


class SoakAlarms:
    def __init__(self, store):
        self.store, self.raised, self.false = store, Counter(), []
        self.looks, self._cause, self._since = 0, None, 0

    def start(self, settings, recorder, memory, guard, clock, faults):
        """With each life of the daemon."""

        def own():
            alarms = {"clock": guard.doubt(), "store": recorder.fault}
            return {name: text for name, text in alarms.items() if text}

        def record(event):
            recorder.put(event)
            if event.state == "raised":
                self._judge(event)

        self._recorder, self._cause, self._since = recorder, "restart", 0
        config = Config(self.store.with_name("site.toml"), settings)
        self._watch = AlarmWatch(config, memory.alarms, own, record, clock, faults)

    def look(self, settings, injected):
        """After each slot; `injected` names the fault that is in force, if one is."""
        self._since = 0 if injected else self._since + 1
        self._cause = injected or (self._cause if self._since <= AFTERMATH else None)
        while not (self._recorder.flush(0.01) or self._recorder.fault):
            pass
        self._watch.config = Config(self._watch.config.path, settings)
        self._watch.check()
        self.looks += 1

    def report(self):
        print(f"Alarms in {self.looks} looks, with the fault in force:", dict(self.raised))
        print(f"False alarms: {len(self.false)}", *self.false, sep="\n    ")

    def _judge(self, event):
        kind = event.subject.split(":")[1]
        # Requests to the load are also lost at random, all year.
        cause = self._cause or ("lost request" if kind == "instrument" else None)
        self.raised[f"{kind}, {cause}"] += 1
        if kind in OF_SWEEPS or cause is None:
            self.false.append(f"look {self.looks}: {event.detail}")
