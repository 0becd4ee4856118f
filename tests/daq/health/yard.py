"""Modules that are swept into a real store and watched, with no instruments in between.

Curves are pvlib's, taken through weather that moves while they are taken. Modelling, flags, the
store and the watch are the daemon's own.
"""

import zlib
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from pvlib import pvsystem

from config.loading import Config
from config.settings import Settings
from daq.daemon.alarm_watch import AlarmWatch
from daq.health.alarms import store_alarms
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.result import derive_many
from simulators.modules import Design
from simulators.weather import Weather, clear_sky
from storage.store.database import open_for_writing
from storage.store.notes import add_note
from storage.store.records import Event, Slot
from storage.store.writer import Writer
from tests.sites import NOON, document, module

HOUR, DAY = 3600, 86_400
MIDNIGHT = NOON - 12 * HOUR
SILICON = Design()
SMALL = Design().sized(i_sc=1.2, v_oc=22.0)
THIN_FILM = Design(alpha_sc=0.0007, a_ref=3.9, I_L_ref=1.8, I_o_ref=3e-10, R_sh_ref=1500, R_s=5.5)
_SECONDS = 3.0
_SHARES = np.concatenate([np.linspace(1, 0.66, 28), np.linspace(0.62, 0.03, 12)])


@dataclass(frozen=True)
class Fault:
    ohms: float = 0.0
    """In series."""
    leak: float = np.inf
    """Ohms across the module."""
    cells: float = 1.0
    """The share of the cells that is not shorted."""
    light: float = 1.0
    """The share of the light that reaches the module."""
    shade: float = 1.0
    """The share of the light that reaches one substring in three."""
    reads: float | None = None
    """The volts that the load reads with the module unplugged."""


@dataclass
class Sensors:
    gain: float = 1.0
    """Of the irradiance sensor."""
    offset: float = 0.0
    """Of the thermometer."""


@cache
def clear_days(days):
    time = MIDNIGHT + np.arange(0.0, days * DAY, 300.0)
    air = 12 - 7 * np.cos((time - MIDNIGHT - 3 * HOUR) / DAY * 2 * np.pi)
    return Weather.measured(time, sum(clear_sky(39.74, -105.18, 40, 180, time)), air)


@cache
def nameplate(design):
    rated, warm = design.truth(), design.truth(temperature=26)
    names = {"alpha": "i_sc", "beta": "v_oc", "gamma": "p_mp"}
    slopes = {name: round(100 * (warm[x] / rated[x] - 1), 3) for name, x in names.items()}
    return {name: round(rated[name], 2) for name in names.values()} | slopes


@dataclass
class Yard:
    """`modules` gives each one's changes to the starter's; each has its own load unless told."""

    folder: object
    weather: Weather = None
    start: float = MIDNIGHT + 8 * HOUR
    period: float = 900
    design: Design = SILICON
    modules: dict = field(default_factory=lambda: {"m1": {}})
    watched: bool = True

    def __post_init__(self):
        self.weather = self.weather or clear_days(4)
        tables = {
            name: module(
                load=f"load-{name}", nameplate=nameplate(self.design), cells_in_series=None
            )
            | changes
            for name, changes in self.modules.items()
        }
        tables = {name: {k: v for k, v in x.items() if v is not None} for name, x in tables.items()}
        loads = {x["load"]: {"driver": "bk8600", "address": x["load"]} for x in tables.values()}
        site = document(
            instruments={"load1": None, **loads},
            modules=None,
            schedule={"sweep_every": f"{self.period} s"},
            alarms={"min_free_mb": 0},
            sensors={"poa": {"calibration": None}},
        )
        self.settings = Settings.model_validate(site | {"modules": tables})
        self.faults, self.sensors = dict.fromkeys(tables, Fault()), Sensors()
        self.clock, self.events, self.lit = SimulatedClock(self.start), [], 0
        self.config = Config(self.folder / "site.toml", self.settings)

    def __enter__(self):
        self._stack = ExitStack()
        self.db = self._stack.enter_context(
            closing(open_for_writing(self.config.store_path, create=True))
        )
        self.db.execute("PRAGMA synchronous = OFF")
        self.writer = Writer(self.db)
        with self.writer.transaction():
            self._version = self.writer.add_config(self.settings, self.clock.now())
        self.restart()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def restart(self):
        last = {each.subject[6:]: each for each in self.events}
        raised = {name: each.detail for name, each in last.items() if each.state == "raised"}
        self.store(Event(self.settings.site.name, self.clock.now(), "", "started"))
        self.watch = AlarmWatch(
            self.config, raised, dict, self._heard, self.clock, FaultLog(self.clock)
        )

    def reload(self, **changes):
        """With these changes to every module."""
        modules = {name: x.model_copy(update=changes) for name, x in self.settings.modules.items()}
        self.settings = self.settings.model_copy(update={"modules": modules})
        self.watch.config = self.config = replace(self.config, settings=self.settings)
        self.clock.sleep(1)
        with self.writer.transaction():
            self._version = self.writer.add_config(self.settings, self.clock.now())

    def run(self, slots=None, hours=None, every=None):
        """So many slots, or hours of them; with `every`, only a slot so often."""
        step = every or self.period
        for _ in range(slots or round(hours * HOUR / step)):
            self.clock.sleep(step)
            self._fill()
            if self.watched:
                self.watch.check()
        return self

    def lit_slots_until(self, condition, most=10):
        """How many lit slots it takes; None if more than `most`."""
        before = self.lit
        while self.lit - before < most and self.clock.now() < self.weather.time[-1]:
            if condition(self.run(1)):
                return self.lit - before
        return None

    def alarms(self):
        """As `status` and the page find them."""
        return store_alarms(self.db, self.settings, self.clock.now())

    def pages(self):
        return [(each.subject.removeprefix("alarm:"), each.state) for each in self.events]

    def note(self, kind, module=None, **more):
        site, time = self.settings.site.name, self.clock.now() + 1
        return add_note(self.db, site, module, time, kind, "done", **more)

    def store(self, *records):
        adders = {Event: "add_event", Slot: "add_slot", list: "add_readings"}
        with self.writer.transaction():
            for record in records:
                getattr(self.writer, adders[type(record)])(record)

    def _heard(self, event):
        self.events.append(event)
        self.store(event)

    def _fill(self):
        now, site = self.clock.now(), self.settings.site.name
        slots = [Slot(site, name, now, self.period, "swept") for name in self.faults]
        poa = self.weather.at("poa_global", now)
        self.lit += poa >= 100
        if poa < 20:
            self.store(*(replace(slot, outcome="dark") for slot in slots))
            return
        sweeps = [self._sweep(name, now) for name in self.faults]
        results = derive_many(sweeps, self.settings)
        with self.writer.transaction():
            for slot, sweep, result in zip(slots, sweeps, results, strict=True):
                self.writer.add_slot(slot, self.writer.add_sweep(sweep, result, self._version))

    def _sweep(self, name, now):
        rng = np.random.default_rng([zlib.crc32(name.encode()), round(now)])
        offsets = np.linspace(0, _SECONDS, len(_SHARES))
        poa = np.array([self.weather.at("poa_global", now + each) for each in offsets]).clip(1)
        back = self.weather.at("temp_module", now)
        v, i = _curve(self.design, self.faults[name], poa, back)
        i = i + rng.normal(0, 1e-4 * self.design.I_L_ref, len(i))
        seen = {
            "poa_global": self.sensors.gain * poa[[0, len(poa) // 2, -1]],
            "temp_module": [back + self.sensors.offset] * 2,
            "wind_speed": [2.0] * 2,
        }
        readings = {
            quantity: {names[0]: [Sample(k, float(x)) for k, x in enumerate(seen[quantity])]}
            for quantity, names in self.settings.sensors_of(name).items()
        }
        load = self.settings.modules[name].load
        points = Points.of(v, i, offsets)
        return Sweep(self.settings.site.name, name, now, points, _SECONDS, load, readings)


def iv_table(design, fault, poa, temperature):
    """A faulty module's curve in steady light, by rising voltage."""
    sunny, shaded = (design.diode(poa * fault.light * x, temperature) for x in (1, fault.shade))
    i = sunny[0] * (1 - np.linspace(0, 1, 300) ** 3)
    volts = pvsystem.v_from_i(i, *sunny)
    if fault.shade < 1:
        volts = 2 / 3 * volts + (pvsystem.v_from_i(i, *shaded) / 3).clip(-0.5)
    volts = fault.cells * volts
    i = i - volts / fault.leak
    return volts - fault.ohms * i, i


def _curve(design, fault, poa, temperature):
    if fault.reads is not None:
        return np.full(len(_SHARES), fault.reads), np.zeros(len(_SHARES))
    volts, amps = iv_table(design, fault, poa[0], temperature)
    v = _SHARES * np.interp(0, -amps, volts)
    i = np.interp(v, volts, amps)
    # More light adds current wherever the diode does not take it.
    return v, i * (1 + (poa / poa[0] - 1) * i / i.max())
