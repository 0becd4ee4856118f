"""How well the cycle measures: accuracy on real weather, tracking, drift correction, overhead.

Run from the project's root: python -m benchmarks.site_measuring [PART...]
The parts are accuracy, tracking, drift and overhead.
"""

import sys
import tempfile
import time
from collections import Counter
from contextlib import closing

import numpy as np
from pvlib import pvsystem

from benchmarks.curve_data import DATA
from config.loading import load_config
from daq.measuring.clock import SystemClock
from daq.measuring.records import Measurement
from daq.measuring.site import Site
from daq.simulation import flat_out, scenes
from processing.sweep.result import derive
from simulators.weather import Weather
from tests.sites import NOON, flags, flat_site, hardware, settings, write_site

PARAMETERS = ("i_sc", "v_oc", "p_mp")


def real_weather():
    return scenes.from_weather_file(DATA / "nrel-srrl-1min" / "nrel_data.csv", "UTC", 8)


def errors(model, truth):
    return [100 * abs(model[name] / truth[name] - 1) for name in PARAMETERS]


LOADS = {
    "cached meter": {"refresh": 0.25, "stagger": 0.5, "zero": 0.03},
    "slow loop": {"refresh": 0.0, "reading_time": 0.1, "loop": 0.1, "zero": 0.03},
}
DEFAULTS = {"schedule": {"weather_every": "1 d"}}


def accuracy():
    """A module with the default settings through eight real days, on two imperfect loads."""
    scene = real_weather()
    for name, habits in LOADS.items():
        with flat_site(scene.weather, start=scene.start, **DEFAULTS) as bench:
            bench.rig.give_habits(**habits)
            bench.rig.device_of("load1").latency = 0.002
            times = np.arange(np.ceil(scene.start / 900) * 900, scene.end, 900)
            flat_out.run(bench.site, (flat_out.sweep_at(bench.site, "m1", t, 900) for t in times))
        found = [each for each in bench.records if isinstance(each, Measurement)]
        swept, drifted, clear = Counter(), Counter(), []
        for each in found:
            sweep, day = each.sweep, time.gmtime(each.sweep.time - 7 * 3600).tm_mday
            swept[day] += 1
            drifted[day] += "irradiance_drift" in flags(each)
            if day == 15 and each.result.weather.poa_global > 400:
                middle = sweep.time + sweep.duration / 2
                light = (scene.weather.at(x, middle) for x in ("poa_global", "temp_module"))
                clear.append(
                    (errors(vars(each.result.model), bench.rig.designs["m1"].truth(*light)), each)
                )
        points = np.median([len(each.sweep.points.v) for each in found])
        print(
            f"{name}: {len(found)} sweeps, of {points:.0f} points in the median and at most",
            f"{max(each.sweep.duration for each in found):.1f} s;",
            f"{sum('unsettled' in flags(each) for each in found)} unsettled",
        )
        print("  flagged for drift, by day of March:", *(f"{drifted[d]}/{swept[d]}" for d in swept))
        print(
            f"  15 March, {len(clear)} sweeps above 400 W/m²,",
            f"{sum(bool(flags(each)) for _, each in clear)} flagged; worst Isc, Voc, Pmp (%):",
            np.max([error for error, _ in clear], axis=0).round(3),
        )


def tracking():
    track("the simulator's default load", {})
    track("a cached meter", LOADS["cached meter"])


def track(name, habits):
    """Energy taken against energy available, by the second; sweeps and dawn count as lost."""
    scene = real_weather()
    changes = DEFAULTS | {"modules": {"m1": {"between_sweeps": "mpp"}}}
    with flat_site(scene.weather, start=scene.start, **changes) as bench:
        bench.rig.give_habits(**habits)
        sink, states = bench.rig.sinks["load1"], [(scene.start, 0.0)]
        load = bench.rig.instruments["load1"]
        answer = load.answer

        def watched(request):
            reply = answer(request)
            held = sink.set_point if sink.on else 0.0
            if held != states[-1][1]:
                states.append((bench.clock.now(), held))
            return reply

        load.answer = watched
        flat_out.run(bench.site, flat_out.scheduled(bench.site, scene.start, scene.end))
        design = bench.rig.designs["m1"]
    changed, voltage = np.array(states).T
    moments = np.union1d(changed, np.arange(scene.start, scene.end, 1.0))
    weather = scene.weather
    poa, temperature = (
        np.interp(moments, weather.time, x) for x in (weather.poa_global, weather.temp_module)
    )
    lit = poa > 0.1
    v = voltage[np.searchsorted(changed, moments, side="right") - 1][lit]
    spans = np.diff(moments, append=moments[-1])[lit]
    diode = pvsystem.calcparams_desoto(poa[lit], temperature[lit], **vars(design))
    taken = v * pvsystem.i_from_v(v, *diode).clip(0) * spans
    available = pvsystem.max_power_point(*diode, method="newton")["p_mp"] * spans
    print(
        f"Tracking on {name}:",
        f"{100 * taken.sum() / available.sum():.2f} % of the available energy;",
        end=" ",
    )
    print(f"{100 * taken[v > 0].sum() / available[v > 0].sum():.2f} % while the load is on")


def drift():
    """A 6 s sweep under light that changes steadily, with and without `correct_drift`."""
    corrected = settings(modules={"m1": {"correct_drift": True}})
    print("Change in the sweep, then error in Isc, Voc, Pmp (%) as measured and corrected:")
    for change in (6, 30, 100):
        slope = change / 6.2
        weather = Weather.measured(
            NOON + np.array([53.1, 73.1]),
            800 + slope * np.array([-10.0, 10]),
            temp_module=np.full(2, 40.0),
        )
        with flat_site(weather, checked=True, modules={"m1": {"points": 55}}) as bench:
            measurement = bench.slot()
            truth = bench.rig.designs["m1"].truth(measurement.result.weather.poa_global, 40)
        again = derive(measurement.sweep, corrected)
        both = (
            np.round(errors(vars(result.model), truth), 2) for result in (measurement.result, again)
        )
        print(f"  {change} W/m²", *both)


def overhead():
    """A whole cycle in real time over a socket, against the instrument's own time."""
    for points in (30, 100):
        with tempfile.TemporaryDirectory() as folder:
            config = write_site(folder, modules={"m1": {"points": points}})
            with (
                hardware(config) as rig,
                closing(Site(load_config(config).settings, SystemClock())) as site,
            ):
                load, busy = rig.instruments["load1"], []
                load.latency = 0.02
                replies = load.replies

                def timed(received, replies=replies, busy=busy):
                    began = time.perf_counter()
                    answers = list(replies(received))
                    busy.append(time.perf_counter() - began)
                    return answers

                site.stations["load1"].measure("m1")
                load.replies, shares = timed, []
                for _ in range(3):
                    busy.clear()
                    load.heard.clear()
                    began = time.perf_counter()
                    site.stations["load1"].measure("m1")
                    whole = time.perf_counter() - began
                    shares.append(100 * (1 - sum(busy) / whole))
                asked = sum(command.endswith(b"?") for command in load.heard)
        print(
            f"{points} points: {whole:.2f} s and {asked} replies a cycle;",
            f"{np.median(shares):.1f} % is ours",
        )


if __name__ == "__main__":
    for benchmark in (accuracy, tracking, drift, overhead):
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            benchmark()
