"""Trends of public records, beside RdTools if it is installed: python -m benchmarks.trend_real

RdTools may be in another environment: name that one's python as the argument.
"""

import json
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

from benchmarks.curve_data import DATA
from daq import analysis
from daq.analysis.series import Sifting
from processing.trends.timeline import by_day
from processing.trends.year_on_year import year_on_year
from storage.store.database import open_for_reading

# Runs in RdTools' environment: its rate on our series, then its own chain on the file.
PEER = """
import json, sys, timeit, warnings
import numpy as np, pandas as pd, rdtools
warnings.simplefilter("ignore")
np.random.seed(0)
daily = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True).iloc[:, 0].asfreq("D")
run = lambda: rdtools.degradation_year_on_year(daily, confidence_level=95)
rate, interval, _ = run()
seconds = min(timeit.repeat(run, number=1, repeat=3))
raw = pd.read_csv(sys.argv[2], index_col=0, parse_dates=True).dropna().tz_localize("Etc/GMT+8")
raw = raw.resample("15min").mean()
chain = rdtools.TrendAnalysis(
    raw.power, raw.g_poa, temperature_cell=raw.mod_temp, gamma_pdc=-0.0042
)
chain.sensor_analysis(analyses=["yoy_degradation"])
own = chain.results["sensor"]["yoy_degradation"]
print(json.dumps([rdtools.__version__, rate, *interval, seconds, own["p50_rd"]]))
"""


def record(folder, files, *options, **system):
    store = Path(folder) / f"{files[0].stem}.db"
    if not store.exists():
        command = [Path(sys.executable).with_name("ivdaq"), "import", *files, "--db", store]
        subprocess.run([*command, *options], check=True, capture_output=True)
    with open_for_reading(store) as db:
        return next(analysis.records(db, analysis.Request(system=analysis.System(**system))))


def rates(of, method="all"):
    for x in analysis.degradation(of, method):
        found = x.warnings[0] if x.rate is None else f"{x.rate:+.2f} ± {x.ci_high - x.rate:.2f}"
        print(f"  {x.method:11}{found}")


def nevada(folder, python):
    file = DATA / "rtc-nevada-pvplr" / "test_df.csv"
    plant = record(folder, [file], "--timezone", "UTC-08:00", gamma=-0.42)
    print("rtc-nevada-pvplr, γ = -0.42 %/K")
    rates(plant)
    sifting = Sifting(plant, "p_mp")
    sifting.select("yoy_min_poa", plant.filters.yoy_min_poa)
    daily = by_day(sifting.values(45, strict=False), sifting.poa)
    ours = year_on_year(daily, plant.start)
    seconds = min(timeit.repeat(lambda: year_on_year(daily, plant.start), number=1, repeat=3))
    print(f"  yoy on our daily series: {ours.rate:+.3f} ± {ours.margin:.3f}, {seconds:.3f} s")
    series = Path(folder) / "daily.csv"
    daily.to_csv(series)
    peer = subprocess.run([python, "-c", PEER, series, file], capture_output=True, text=True)
    if peer.returncode:
        print(f"  RdTools is left out: {peer.stderr.strip().splitlines()[-1]}")
    else:
        text = "  RdTools {} on it: {:+.3f} ({:+.3f} to {:+.3f}), {:.3f} s; its own chain: {:+.3f}"
        print(text.format(*json.loads(peer.stdout)))
    free = record(folder, [file])
    print(f"  with the field's γ of {analysis.coefficients(free)[2].value:+.3f}:")
    rates(free, "yoy")


def golden(folder):
    print("nrel-mpert; flash values: α +0.049, β -0.331, γ -0.415 %/K")
    for x in analysis.coefficients(record(folder, [DATA / "nrel-mpert" / "Golden_mSi0251.csv"])):
        print(
            f"  {x.coefficient:6}{x.value:+.3f} ± {x.ci_high - x.value:.3f}, plain {x.plain:+.3f}"
        )


def serf(folder):
    files = sorted((DATA / "nrel-serf").glob("system_50*.csv"))
    plant = record(folder, files, latitude=39.74, longitude=-105.17, gamma=-0.42)
    print("nrel-serf", *plant.warnings, sep="\n  ")
    errors = [x.error for x in plant.candidates if x.quantity == "poa_global"]
    print(f"  {len(errors)} models of POA miss the power by {errors[0]:.1f} to {errors[-1]:.1f} %")
    rates(plant)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        nevada(scratch, sys.argv[1] if len(sys.argv) > 1 else sys.executable)
        golden(scratch)
        serf(scratch)
