"""The first answers on public records, through `import`: python -m benchmarks.field_real"""

import io
import tempfile
from contextlib import closing, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.curve_data import DATA
from daq import analysis
from daq.analysis.field.comparison import compare
from daq.analysis.field.losses import FACTORS, losses
from daq.analysis.field.parameters import pvlib_parameters
from daq.analysis.field.rating import rating
from daq.analysis.field.thermal import thermal, thermal_of_logs
from daq.cli import app
from processing.trends.field import heat_loss, models
from processing.trends.field.loss_factors import SIX
from processing.trends.types import Unanswerable
from storage.store.database import open_for_reading

TRINA = {"i_sc": 5.35, "v_oc": 44.2, "p_mp": 180.32, "alpha": 0.05, "beta": -0.35, "gamma": -0.45}
PUBLISHED = {"poa_global": 591.387, "i_sc": 3.149955, "i_mp": 2.949265, "v_mp": 35.76883}
PUBLISHED |= {"v_oc": 43.52636, "r_sc": 674.552, "r_oc": 1.355691}
ITS_FACTORS = (0.99559, 0.98149, 0.95395, 0.90934, 0.90371, 0.98476)


def imported(folder, file, *options):
    store = Path(folder) / f"{file.stem}.db"
    with redirect_stdout(io.StringIO()):
        app(["import", str(file), "--db", str(store), *options], standalone_mode=False)
    return closing(open_for_reading(store))


def records(folder, file, **system):
    with imported(folder, file, "--timezone", "UTC") as db:
        return list(analysis.records(db, analysis.Request(system=analysis.System(**system))))


def text(estimate, digits=2):
    value, _, high = estimate
    return "–" if value is None else f"{value:.{digits}f} ± {(high or value) - value:.{digits}f}"


def flash_matrix():
    lines = (DATA / "nrel-mpert" / "mSi0251.txt").read_text()
    return pd.read_csv(io.StringIO(lines[lines.index("seqno,date") :]))


def against_flash(found):
    """The RMS error [%] over the flash's points. Those at 65 °C lie between the matrix's."""
    flash, power = flash_matrix(), found.table().pivot_table("p_mp", "temperature", "irradiance")
    ours = [
        np.interp(t, power[g].dropna().index, power[g].dropna())
        for g, t in zip(flash["irradiance"], flash["temperature"], strict=True)
    ]
    return 100 * np.mean((ours / flash["p_mp"] - 1) ** 2) ** 0.5


def pieces(record, period, every):
    starts = record.samples.index.to_period(period)
    for start in starts.unique()[::every]:
        yield replace(record.keeping("other", starts == start), light=record.light[:0])


def held(label, estimates, whole):
    value, low, high = np.array([x for x in estimates if x.value is not None]).T
    print(
        f"    {label}: {len(value)} from {value.min():.2f} to {value.max():.2f}, median margin "
        f"{np.median(high - value):.2f}; {100 * np.mean((low <= whole) & (whole <= high)):.0f} % "
        "hold the whole record's"
    )


def golden(folder):
    print("nrel-mpert; by flash 45.66 W and 0.43 ohm")
    with imported(folder, DATA / "nrel-mpert" / "Golden_mSi0251.csv") as db:
        system = analysis.System(i_sc=2.74, alpha=0.04941, cells_in_series=36)
        (record,) = analysis.records(db, analysis.Request(system=system))
    parts = {x: list(pieces(record, x[0].upper(), k)) for x, k in (("days", 7), ("weeks", 2))}
    parts["months"] = list(pieces(record, "M", 1))
    for source in ("isc", "sensor"):
        (whole,) = rating(record, source)
        power = whole.figures["p_mp"]
        print(f"  by {source}: {text(power)} W, {against_flash(whole):.2f} % RMS, n = {whole.n}")
        print(f"    models' RMS error, %: {pvlib_parameters(whole)[0]['about']['rmse']}")
        for label, own in parts.items():
            held(label, [rating(x, source)[0].figures["p_mp"] for x in own], power.value)
    sheet = replace(record, system=replace(system, v_oc=22.01, beta=-0.331))
    found = losses(sheet)[0].figures
    for name in ("resistance_series", "ideality", "ff_pseudo", "temp_offset"):
        print(f"  {name} {text(found[name], 3)}")
    for label, own in parts.items():
        each = [losses(x)[0].figures["resistance_series"] for x in own]
        held(f"Rs, {label}", each, found["resistance_series"].value)


def gantner(folder):
    case = Path(folder) / "case.csv"
    pd.DataFrame([PUBLISHED]).to_csv(case, index=False)
    figures = losses(*records(folder, case, **TRINA))[0].figures
    worst = max(
        abs(figures[f"factor_{x}"].value - y) for x, y in zip(SIX, ITS_FACTORS, strict=True)
    )
    print(f"gantner-mlfm; the published case's factors are met to {worst:.6f}")
    (record,) = records(folder, DATA / "gantner-mlfm" / "g78_T16_Xall_F10m_R900_041.csv", **TRINA)
    figures = rating(record)[0].figures | losses(record)[0].figures | thermal(record)[0].figures
    for name in ("p_mp", *(f"{x}_stc" for x in FACTORS[:6]), "resistance_series", "nmot"):
        print(f"  {name} {text(figures[name], 3)}")
    indoor = pd.read_csv(DATA / "gantner-mlfm" / "x19074001_iec61853_041.csv")
    indoor = indoor.rename(columns={"poa_global": "irradiance", "temp_module": "temperature"})
    print(f"  19074-001: {models.pvsyst(indoor, 96)}")


def thermal_week(folder):
    file = DATA / "thermal-week" / "tmod_sample_data_subset.csv"
    with imported(folder, file, "--timezone", "UTC") as db:
        (found,) = thermal_of_logs(db, analysis.Request())
    print("thermal-week:", *(f"{k} {text(x)}" for k, x in found.figures.items()), sep="\n  ")
    print(
        f"  lag {found.figures['lag']}, rmse {found.rmse:.2f}", *found.methods.items(), sep="\n  "
    )
    log = pd.read_csv(file, index_col=0, parse_dates=True).rename(
        columns={"temp_pv": "temp_module"}
    )
    days = []
    for _, rows in log.groupby(log.index.date):
        with suppress(Unanswerable):
            days.append(heat_loss.fit_heat_loss(rows).nmot)
    held("NMOT, days", days, found.figures["nmot"].value)


def atacama_sweeps():
    """The two files' rows, as a sweep for each module."""
    current, power = (
        pd.read_csv(
            DATA / "atacama-soiling-pair" / f"sr_{x}_minute_with_uncertainty.csv", index_col=0
        )
        for x in ("isc", "pmax")
    )
    both = current.join(power[["Pmax_soiled", "Pmax_ref"]])
    names = ["i_sc", "p_mp", "temp_module"]
    return {
        x: both[[f"Isc_{x}", f"Pmax_{x}", f"T_{x}"]].set_axis(names, axis=1).rename_axis("time")
        for x in ("ref", "soiled")
    }


def atacama(folder):
    file = Path(folder) / "pair.csv"
    pd.concat(atacama_sweeps(), names=["module"]).to_csv(file)
    control, soiled = records(folder, file, alpha=0.04, gamma=-0.36)
    print("atacama-soiling-pair; published slopes: Isc -0.122, Pmp -0.175 %/week")
    for found in compare(soiled, control, "month"):
        first, *_, last = (x.figures["ratio"] for x in found.periods)
        print(
            f"  {found.parameter}: {text(found.figures['slope'], 3)} %/week from {found.n} pairs;"
            f" first month {text(first, 1)}, last {text(last, 1)} %"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (golden, thermal_week, atacama, gantner):
            part(scratch)
