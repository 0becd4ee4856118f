"""The demo: a site run flat out into a store, and its results held against the truth."""

import tomllib
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path

import numpy as np
import tomlkit

from config.loading import Config
from config.settings import Settings
from config.values import DAY
from daq.daemon.previous_run import open_store
from daq.daemon.store_keeper import StoreKeeper
from daq.measuring.clock import SimulatedClock
from daq.measuring.fault_log import FaultLog
from daq.measuring.records import Measurement, Record
from daq.simulation import flat_out
from daq.simulation.rig import Rig
from daq.simulation.scenes import Scene
from daq.simulation.seal import write_sealed
from simulators.modules import Changing
from storage.store.records import Event

COMPARED = ("i_sc", "v_oc", "p_mp")
COMPARED_ABOVE = 400.0
# One load repeats its readings and has a false zero, and one is slow to reach its levels.
_HABITS = {"load1": {"refresh": 0.12, "stagger": 0.5, "zero": 0.03}, "load3": {"loop": 0.03}}

Errors = Mapping[str, Mapping[str, list[float]]]
"""By module and parameter, each sweep's error in %."""


def template(name: str = "demo") -> str:
    return files("daq.simulation").joinpath(f"{name}.toml").read_text(encoding="utf-8")


def demo_settings() -> Settings:
    return Settings.model_validate(tomllib.loads(template()))


def write_config(path: Path, scene: Scene) -> Config:
    document = tomlkit.parse(template() + ("" if scene.curves else template("demo_devices")))
    if scene.curves:
        # One module of unknown make, swept however dim its curve is.
        for section, key in (("modules", "m2"), ("modules", "m3")):
            del document[section][key]
        for load in ("load2", "load3"):
            del document["instruments"][load]
        for key in ("nameplate", "cells_in_series", "ambient", "wind"):
            del document["modules"]["m1"][key]
        document["schedule"]["min_irradiance"] = 0
    return write_sealed(path, tomlkit.dumps(document))


def run_demo(config: Config, scene: Scene, reached: Callable[[float], None]) -> Errors:
    settings = config.settings
    clock = SimulatedClock(scene.start - 10)
    recorder, _ = open_store(StoreKeeper(config.store_path), settings, clock, FaultLog(clock))
    # A hysteretic device has no one true curve.
    steady = [name for name, module in settings.modules.items() if module.direction != "both"]
    errors: Errors = {name: {key: [] for key in COMPARED} for name in steady}
    sources = {"m1": Changing(lambda: scene.curve_at(clock.now()))} if scene.curves else None
    waiting: list[Record] = []

    def store() -> None:
        for record in waiting:
            recorder.put(record)
            if isinstance(record, Measurement) and record.sweep.module in errors:
                _compare(record, rig, scene, errors)
        waiting.clear()
        if not recorder.flush(60):
            raise OSError(f"{config.store_path} cannot be written: {recorder.fault}")

    def pace(time: float) -> None:
        # A commit for each simulated minute would spend the run waiting for the disk.
        if len(waiting) >= 100:
            store()
            reached(time)

    simulation = flat_out.simulated_site(settings, clock, scene.weather, waiting.append, sources)
    with recorder, simulation as (site, rig):
        if scene.curves:
            period = min(float(np.median(np.diff([*scene.slots, scene.end]))), DAY)
            jobs = (
                job
                for time in scene.slots
                for job in ((time, site.log_weather), flat_out.sweep_at(site, "m1", time, period))
            )
            flat_out.run(site, jobs, pace)
        else:
            for load, habits in _HABITS.items():
                rig.give_habits(load, **habits)
            flat_out.run(site, flat_out.scheduled(site, scene.start, scene.end), pace)
        site.make_safe()
        waiting.append(Event(settings.site.name, clock.now(), "", "stopped", "the demo ended"))
        store()
    reached(scene.end)
    return errors


def _compare(measurement: Measurement, rig: Rig, scene: Scene, errors: Errors) -> None:
    """Hold a bright, unflagged sweep against its module's state at mid-sweep."""
    sweep, result = measurement.sweep, measurement.result
    if result.model.flags or (result.weather.poa_global or 0) <= COMPARED_ABOVE:
        return
    middle = (sweep.time or 0) + (sweep.duration or 0) / 2
    if scene.curves:
        curve = scene.curve_at(middle)
        peak = float(np.max(curve.v * curve.i))
        truth = {"i_sc": curve.current(0.0), "v_oc": curve.v_oc(), "p_mp": peak}
    else:
        front, warmth = (scene.weather.at(name, middle) for name in ("poa_global", "temp_module"))
        truth = rig.designs[sweep.module].truth(rig.effective(sweep.module, front), warmth)
    for name, found in errors[sweep.module].items():
        if (value := getattr(result.model, name)) is not None:
            found.append(100 * (value / truth[name] - 1))
