"""How well the cycle measures: accuracy on real weather, tracking, drift correction, overhead.

Run from the project's root: python -m benchmarks.site_measuring [accuracy|tracking|drift|overhead]
"""

import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
from pvlib import pvsystem

from benchmarks.curve_data import DATA
from config.loading import load_config
from daq.measuring.clock import SystemClock
from daq.measuring.site import Site
from daq.simulation import flat_out, scenes
from daq.simulation.demo import run_demo, write_config
from processing.sweep.result import derive
from simulators.modules import Design
from simulators.weather import Weather
from tests.sites import NOON, flat_site, hardware, rows, seconds, settings, write_site

PARAMETERS = ("i_sc", "v_oc", "p_mp")


def real_weather():
    return scenes.from_weather_file(DATA / "nrel-srrl-1min" / "nrel_data.csv", "UTC", 8)


def errors(model, truth):
    return [100 * abs(model[name] / truth[name] - 1) for name in PARAMETERS]


def accuracy():
    """The demo's three modules through eight real days."""

    scene = real_weather()
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(Path(folder) / "site.toml", scene)
        run_demo(config, scene, lambda time: None)
        sql = "SELECT *, strftime('%d', time, '-7 hours') AS day FROM sweeps ORDER BY time"
        found = rows(config.store_path, sql)
    swept, drifted, clear = Counter(), Counter(), []
    for row in found:
        swept[row["day"]] += 1
        drifted[row["day"]] += "irradiance_drift" in row["flags"]
        if row["day"] == "15" and row["poa_global"] > 400:
            middle = seconds(row["time"]) + row["duration"] / 2
            light = (scene.weather.at(name, middle) for name in ("poa_global", "temp_module"))
            sheet = config.settings.modules[row["module"]].nameplate
            clear.append(errors(row, Design().sized(sheet.i_sc, sheet.v_oc).truth(*light)))
    print("Flagged for drift, by day of March:", {d: f"{drifted[d]}/{n}" for d, n in swept.items()})
    print(
        f"15 March, {len(clear)} sweeps above 400 W/m², worst error in Isc, Voc, Pmp (%):", end=" "
    )
    print(np.max(clear, axis=0).round(3))


def tracking():
    for points in (30, 100):
        track(points)


def track(points):
    """Energy taken against energy available, by the second; sweeps and dawn count as lost."""
    scene = real_weather()
    changes = {"modules": {"m1": {"between_sweeps": "mpp", "points": points}}}
    with flat_site(
        scene.weather, start=scene.start, schedule={"weather_every": "1 d"}, **changes
    ) as bench:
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
        f"Tracking with {points} points:",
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
        with flat_site(weather) as bench:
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
