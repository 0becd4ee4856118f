"""Rates and doubts of troubled records, beside RdTools: python -m benchmarks.trend_doubts

RdTools is best kept in an environment of its own: name that one's python with --rdtools.
Each run goes to standard error as it ends.
"""

import argparse
import json
import runpy
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import troubled_records as made
from benchmarks.curve_data import DATA
from benchmarks.trend_real import record as imported
from daq.analysis.degradation import rate_of
from daq.analysis.logbook import Entry

WITHIN = 0.1  # %/year
# Runs in RdTools' environment, and answers each line that names a file with a line of JSON.
PEER = """
import json, sys, warnings
import numpy as np, pandas as pd, rdtools.soiling
warnings.simplefilter("ignore")
def daily(t):
    t = t[t.poa_global.between(200, 1200) & (t.p_mp > 0)].dropna()
    ratio = t.p_mp / t.poa_global / (1 - 0.0042 * (t.temp_module - 25))
    days = rdtools.aggregation_insol(ratio / ratio.median(), t.poa_global)
    return days[rdtools.filtering.two_way_window_filter(days)].asfreq("D")
for line in sys.stdin:
    path, how = json.loads(line)
    t, rate = pd.read_csv(path, index_col=0, parse_dates=True), None
    np.random.seed(0)
    try:
        if how == "chain":
            t = t.tz_localize("UTC").asfreq("h")
            warmth = {"temperature_cell": t.temp_module} if "temp_module" in t else {
                "temperature_ambient": t.temp_air, "windspeed": t.wind_speed,
                "temperature_model": "open_rack_glass_polymer"}
            chain = rdtools.TrendAnalysis(t.p_mp, t.poa_global, gamma_pdc=-0.0042, **warmth)
            chain.sensor_analysis(analyses=["yoy_degradation"])
            rate = chain.results["sensor"]["yoy_degradation"]["p50_rd"]
        elif how == "cods":
            cods = rdtools.soiling.CODSAnalysis(daily(t))
            rate = cods.iterative_signal_decomposition()[1]["degradation"]
        else:
            rate = rdtools.degradation_year_on_year(daily(t), uncertainty_method=None)
    except (ValueError, RuntimeError):
        pass
    print(json.dumps(rate), flush=True)
"""
# Each file's zone, its columns, and whether its irradiance sensor is sound.
REAL = {
    "eurac_bolzano": (
        "UTC+01:00",
        {
            "P_mpp_[W]": "p_mp",
            "POA_pyranometer_[W/m2]": "poa_global",
            "BackOfModule_Temperature_[C]": "temp_module",
        },
        True,
    ),
    "pvdaq_system4": (
        "UTC-07:00",
        {
            "ac_power": "p_mp",
            "poa_irradiance": "poa_global",
            "ambient_temp": "temp_air",
            "wind_speed": "wind_speed",
        },
        True,
    ),
    "nrel_stf": (
        "UTC-07:00",
        {"ac_power": "p_mp", "poa_local": "poa_global", "module_temp": "temp_module"},
        False,
    ),
}


class Peer:
    """RdTools in a process of its own. Without it, every rate is NaN."""

    def __init__(self, python, folder):
        self._file = Path(folder) / "peer.csv"
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        self._process = subprocess.Popen(
            [python, "-c", PEER], text=True, stderr=subprocess.DEVNULL, **pipes
        )

    def rate(self, table, how):
        if self._process.poll() is not None:
            return np.nan
        table.to_csv(self._file, float_format="%.6g")
        with suppress(BrokenPipeError):
            print(json.dumps([str(self._file), how]), file=self._process.stdin, flush=True)
        rate = json.loads(self._process.stdout.readline() or "null")
        return np.nan if rate is None else rate

    def close(self):
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        self._process.wait()


def from_file(path):
    """Cases from elsewhere: the file's CASES maps names to functions of a seed.

    Each gives a table of the view `sweeps`, with (day, kind, text) in its attrs["notes"], and the
    true rate. Its DOUBTS, if any, maps the names of troubled cases to the doubts that are due.
    """
    given = runpy.run_path(path)

    def make(function, seed):
        table, truth = function(seed)
        notes = [Entry(pd.Timestamp(day), kind) for day, kind, _ in table.attrs.get("notes", ())]
        return table.set_index(pd.DatetimeIndex(table["time"]).tz_convert(None)), notes, truth

    due = given.get("DOUBTS", {})
    return {name: (partial(make, x), due.get(name, ())) for name, x in given["CASES"].items()}


def runs(cases, seeds, peer, cods):
    for seed in seeds:
        for name, (make, due) in cases.items():
            table, notes, truth = make(seed)
            record = made.record_of(table, notes)
            ours, yoy = (rate_of(record, method, "p_mp")[0] for method in ("weekly", "yoy"))
            columns = table[["p_mp", "poa_global", "temp_module"]]
            # RdTools takes a day from midnight to midnight, so it is given local time.
            columns = columns.set_axis(columns.index + record.offset)
            dirty = "soiling" in due and seed - seeds[0] < cods
            rates = {
                "weekly": ours.rate,
                "yoy": yoy.rate,
                "as measured": ours.unadjusted_rate,
                "RdTools": peer.rate(columns, "yoy"),
                "CODS": peer.rate(columns, "cods") if dirty else None,
            }
            holds = ours.rate is not None and ours.total_low <= truth <= ours.total_high
            named = bool(due) and set(due) <= set(ours.doubts)
            row = {
                "case": name,
                "seed": seed,
                "sound": not due,
                **{key: np.nan if x is None else abs(x - truth) for key, x in rates.items()},
                "total": np.nan if ours.rate is None else ours.total_high - ours.rate,
                "holds": bool(holds),
                "named": named,
                "either": bool(holds or named),
                "other": bool(set(ours.doubts) - set(due)),
            }
            print(json.dumps(row | {"doubts": ours.doubts}), file=sys.stderr, flush=True)
            yield row


def verdict(target, missed):
    print(f"{'MISSED by ' + ', '.join(missed) if len(missed) else 'Met'}: {target}")


def summarise(table):
    cases = table.groupby("case", sort=False)
    errors = cases[["weekly", "yoy", "as measured", "RdTools", "CODS", "total"]].median()
    shares = 100 * cases[["holds", "named", "either", "other"]].mean()
    print("Median error and total half-width in %/year; then the % of runs whose total interval")
    print("holds the truth, that name every doubt due, that do either, and that name another")
    print(errors.round(3).join(shares.round().astype(int)).to_string(na_rep="-"))
    verdict(f"a median error under {WITHIN}", errors.index[~(errors["weekly"] < WITHIN)])
    verdict("90 % hold the truth or name the doubt", shares.index[shares["either"] < 90])
    false = table["other"][table["sound"]]
    target = f"under 5 % of sound records raise a doubt ({false.sum()} of {len(false)} do)"
    verdict(target, ["them"] * int(false.mean() >= 0.05))


def real(folder, peer):
    apart, unnamed = [], []
    for name, (zone, columns, sound) in REAL.items():
        file = DATA / "long-power-records" / f"{name}.csv"
        if not file.exists():
            print(f"{name} is left out: set IVDAQ_DATA to the folder that holds {file.parent.name}")
            return
        table = pd.read_csv(file, index_col=0, parse_dates=True)[list(columns)]
        theirs = peer.rate(table.rename(columns=columns), "chain")
        for gamma in (-0.42, None):
            plant = imported(folder, [file], "--timezone", zone, gamma=gamma)
            x = rate_of(plant, "yoy", "p_mp")[0]
            print(
                f"{name}, γ {x.coefficients['gamma']:+.2f} ({'given' if gamma else 'not given'}): "
                f"yoy {x.rate:+.2f} ± {x.ci_high - x.rate:.2f}, "
                f"as measured {x.unadjusted_rate:+.2f}, RdTools {theirs:+.2f}; "
                f"doubts: {', '.join(x.doubts) or 'none'}"
            )
            apart += [name] * (sound and not abs(x.rate - theirs) <= WITHIN)
            unnamed += [name] * (sound == ("irradiance_sensor" in x.doubts))
    verdict(f"yoy is within {WITHIN} of RdTools where the sensor is sound", apart)
    verdict("the drifting sensor is named, and no other", unnamed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="how many of each case")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--rdtools", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--cods", type=int, default=2, help="the seeds that CODS, being slow, gets")
    parser.add_argument("--cases", metavar="FILE", help=from_file.__doc__)
    given = parser.parse_args()
    own = {name: (partial(made.troubled, name), due) for name, (_, due) in made.CASES.items()}
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    with tempfile.TemporaryDirectory() as folder:
        peer = Peer(given.rdtools, folder)
        if seeds:
            cases = from_file(given.cases) if given.cases else own
            summarise(pd.DataFrame(runs(cases, seeds, peer, given.cods)))
        if not given.cases:
            real(folder, peer)
        peer.close()


if __name__ == "__main__":
    main()
