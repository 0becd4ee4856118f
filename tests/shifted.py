"""The real daemon, under a time of day and a time server that the test controls."""

import json
import sys
import time
from pathlib import Path

import pytest

from tests.sites import rows, seconds, started, until, write_site

# The release keeps its clock in `daq.clock`.
_PROGRAM = """
import datetime, json, pathlib, sys, time
import apscheduler.executors.base, apscheduler.job, apscheduler.schedulers.base
from daq.cli import main
try:
    from daq.measuring.clock import SystemClock
except ImportError:
    from daq.clock import SystemClock

file, true_time = pathlib.Path(sys.argv.pop(1)), time.time
time.time = lambda: true_time() + json.loads(file.read_text())["shift"]
SystemClock.is_synchronised = lambda _: json.loads(file.read_text())["synchronised"]
SystemClock.boot = lambda _: json.loads(file.read_text())["boot"]

class Shifted(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.datetime.fromtimestamp(time.time(), tz)

for module in (apscheduler.executors.base, apscheduler.job, apscheduler.schedulers.base):
    module.datetime = Shifted
main()
"""


class ShiftedSite:
    """Sweeps every second, and tracks in between. A shift counts from `start`, or from now."""

    def __init__(self, folder, python=sys.executable, start=None, **changes):
        module = {"points": 15, "settling_time": "0 s", "between_sweeps": "mpp"}
        schedule = {"sweep_every": "1 s", "track_every": "0.2 s"}
        quick = {"schedule": schedule, "modules": {"m1": module}}
        self.config = write_site(folder, **quick | changes)
        self.store, self._file = Path(folder) / "site.db", Path(folder) / "clock.json"
        self._python, self._base = python, start - time.time() if start else 0
        self._boots = 0
        self.set(0)

    def set(self, shift, *, synchronised=False):
        state = {
            "shift": self._base + shift,
            "synchronised": synchronised,
            "boot": f"{self._boots}",
        }
        draft = self._file.with_name("draft")
        draft.write_text(json.dumps(state))
        draft.replace(self._file)

    def reboot(self):
        self._boots += 1

    def run(self, shift, *arguments, synchronised=False):
        self.set(shift, synchronised=synchronised)
        # -I keeps this tree's packages from another Python.
        program = (self._python, "-I", "-c", _PROGRAM, self._file)
        return started("run", self.config, *arguments, program=program)

    def sweeps(self):
        return rows(self.store, "SELECT time, flags FROM sweep ORDER BY id")

    def sweep(self, count=3):
        """Wait for that many more, and give them as they were flagged when they were taken."""
        before = len(self.sweeps())
        until(lambda: len(self.sweeps()) >= before + count)
        return self.sweeps()[before:]

    def untrusted_after(self, shift, *, synchronised=False):
        """Shift the clock, and give whether the sweeps that follow are flagged."""
        began = time.monotonic()
        self.set(shift, synchronised=synchronised)
        new = self.sweep()
        assert len(new) <= time.monotonic() - began + 3, "no burst"
        assert seconds(new[-1]["time"]) == pytest.approx(time.time() + self._base + shift, abs=30)
        return "clock_untrusted" in json.loads(new[-1]["flags"])
