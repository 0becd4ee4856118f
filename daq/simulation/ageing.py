"""The demo's long record: years of ageing modules, put straight into a store.

Years of sweeps over the wire would take hours. So most sweeps here are stored as a tracer's own
parameters, and some as whole curves; all take the live path from "calibrate" on.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np
import pvlib
import tomlkit

from config.loading import Config
from config.settings import Settings
from config.values import DAY, format_duration
from daq.simulation.demo import template
from daq.simulation.seal import write_sealed
from processing.sweep.raw import Points, Sample, Sweep
from processing.sweep.result import derive
from simulators import ageing
from simulators.ageing import YEAR, Climate
from simulators.modules import Design, Series
from storage.store.database import open_for_writing
from storage.store.records import Event, Reading, Slot
from storage.store.writer import Writer

FATES = {"m1": ageing.OPTICAL, "m2": ageing.SERIES, "m3": ageing.LIGHT_INDUCED}
SPARE_DRIFT = -0.7
"""%/year, of the irradiance sensor that no module uses."""

_LAST_YEAR = 2026
_PERIOD = 3 * 3600.0
# A longer record leaves days out, so that it takes no longer to make.
_FULL_YEARS = 5
_CURVE_EVERY = 7
_POINTS = 60
_OUTAGE = "the load does not answer"


def write_config(path: Path) -> Config:
    document = tomlkit.parse(template())
    document["schedule"]["sweep_every"] = format_duration(_PERIOD)
    document["schedule"]["min_irradiance"] = 100
    document["sensors"]["spare"] = {"instrument": "shade", "channel": "irradiance"}
    return write_sealed(path, tomlkit.dumps(document))


def build_record(config: Config, years: int, reached: Callable[[float], None]) -> dict[str, float]:
    """Each module's lasting rate [%/year] in bright light; tells `reached` the share done."""
    settings, site = config.settings, config.settings.site
    start, end = (
        datetime(year, 4, 1, tzinfo=settings.zone).timestamp()
        for year in (_LAST_YEAR - years, _LAST_YEAR)
    )
    time = np.arange(start + 3600, end, _PERIOD)
    time = time[(time - start) // DAY % math.ceil(years / _FULL_YEARS) == 0]
    plane = settings.modules["m1"]
    sky = ageing.climate(
        site.latitude, site.longitude, plane.tilt or 0, plane.azimuth or 0, time, 1
    )
    rng = np.random.default_rng(2)
    read = _readings(sky, rng)
    with closing(open_for_writing(config.store_path, create=True)) as db:
        writer = Writer(db)
        with writer.transaction():
            version = writer.add_config(settings, start)
            writer.add_readings(_weather_log(settings, time, read))
            for place, name in enumerate(FATES):
                for done, (slot, sweep) in enumerate(_slots(settings, name, sky, read, rng)):
                    row = (
                        writer.add_sweep(sweep, derive(sweep, settings), version) if sweep else None
                    )
                    writer.add_slot(slot, row)
                    if done % 200 == 0:
                        reached((place + (slot.time - start) / (end - start)) / len(FATES))
            writer.add_event(Event(site.name, end, "", "stopped", "the demo ended"))
    reached(1.0)
    bright = read["poa"] >= 800
    conditions = float(read["poa"][bright].mean()), float(read["back"][bright].mean())
    return {
        name: fate.rate(_design(settings, name), years, *conditions) for name, fate in FATES.items()
    }


def _design(settings: Settings, name: str) -> Design:
    plate = settings.modules[name].nameplate
    return Design().sized(plate.i_sc, plate.v_oc)


def _readings(sky: Climate, rng: np.random.Generator) -> dict[str, Series]:
    """What each of the config's sensors reads."""
    weather = sky.weather
    age = (weather.time - weather.time[0]) / YEAR
    noise = rng.normal(size=(5, len(age)))
    read = {
        "poa": weather.poa_global * (1 + 0.003 * noise[0]),
        "spare": weather.poa_global * (1 + 0.003 * noise[1]) * (1 + SPARE_DRIFT / 100 * age),
        "back": weather.temp_module + 0.4 * noise[2],
        "air": weather.temp_air + 0.2 * noise[3],
        "wind": np.abs(weather.wind_speed + 0.2 * noise[4]),
    }
    return {name: values.round(2) for name, values in read.items()}


def _weather_log(settings: Settings, time: Series, read: dict[str, Series]) -> Iterator[Reading]:
    for name, values in read.items():
        quantity = settings.quantities.get(name)
        for when, value in zip(time.tolist(), values.tolist(), strict=True):
            yield Reading(settings.site.name, name, quantity, when, value, value)


def _outages(age: Series, rng: np.random.Generator) -> Series:
    """1 in about one outage a year, of up to a month."""
    down = np.zeros_like(age)
    for begins in rng.uniform(0.2, age[-1] - 0.3, round(age[-1])):
        down[(age > begins) & (age < begins + rng.uniform(3, 30) / 365)] = 1
    return down


def _slots(
    settings: Settings, name: str, sky: Climate, read: dict[str, Series], rng: np.random.Generator
) -> Iterator[tuple[Slot, Sweep | None]]:
    site, weather = settings.site.name, sky.weather
    time, age = weather.time.tolist(), (weather.time - weather.time[0]) / YEAR
    light = (weather.poa_global * sky.response).clip(1)
    diode = FATES[name].diode(_design(settings, name), age, light, weather.temp_module)
    true = ageing.key_points(diode)
    amps, volts = (1 + size * rng.normal(size=len(age)) for size in (0.001, 0.0005))
    errors = {"i_sc": amps, "i_mp": amps, "v_oc": volts, "v_mp": volts, "p_mp": amps * volts}
    values = {key: (true[key] * errors[key]).round(4).tolist() for key in true}
    sensed = {sensor: each.tolist() for sensor, each in read.items()}
    bright = np.flatnonzero(read["poa"] > 850)
    whole = {*bright[:20], *bright[::_CURVE_EVERY], *bright[-20:]}

    def sweep(k: int) -> Sweep:
        poa, change = sensed["poa"][k], round(float(sky.unsteady[k]) / 2, 2)
        readings = {
            quantity: {sensor: [Sample(0, sensed[sensor][k])]}
            for quantity, (sensor,) in settings.modules[name].sensors.items()
        }
        ends = Sample(0, round(poa - change, 2)), Sample(1, round(poa + change, 2))
        readings["poa_global"] = {"poa": list(ends)}
        load = settings.modules[name].load
        if k not in whole:
            reported = {key: each[k] for key, each in values.items()}
            return Sweep(site, name, time[k], None, 1.0, load, readings, reported)
        v = true["v_oc"][k] * np.sin(np.linspace(0, np.pi / 2, _POINTS))
        i = pvlib.pvsystem.i_from_v(v, *(each[k] for each in diode))
        i += 3e-4 * true["i_sc"][k] * rng.normal(size=_POINTS)
        return Sweep(site, name, time[k], Points.of(v * volts[k], i * amps[k]), 1.0, load, readings)

    lit = read["poa"] >= settings.schedule.min_irradiance
    outcomes = np.where(lit, np.where(_outages(age, rng), "missed", "swept"), "dark").tolist()
    # Slots run together only where none is left out between them.
    runs = groupby(range(len(time)), lambda k: (outcomes[k], round(time[k] / _PERIOD - k + 0.25)))
    for (outcome, _), run in runs:
        places = list(run)
        if outcome == "swept":
            yield from ((Slot(site, name, time[k], _PERIOD, "swept"), sweep(k)) for k in places)
        else:
            cause = _OUTAGE if outcome == "missed" else None
            yield Slot(site, name, time[places[0]], _PERIOD, outcome, cause, len(places)), None
