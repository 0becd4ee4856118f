"""How often the first answers' intervals hold on known truth: python -m benchmarks.field_accuracy

An argument sets the number of records for each line, which is 20 by default.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks import field_records as made
from benchmarks.trend_records import record_of
from daq.analysis.field.comparison import compare
from daq.analysis.field.losses import losses
from daq.analysis.field.rating import rating
from processing.trends.field.heat_loss import fit_heat_loss, nmot_of
from simulators.ageing import Ageing
from simulators.modules import Design

STC = made.truth()
FADING = Ageing("1 % of the light a year", light=lambda age: 1 - 0.01 * age)
# Its γ is 0.013 %/K from the control's.
UNLIKE = replace(Design(), a_ref=1.56, I_o_ref=4.8e-10)


def judged(label, estimates, true, unit="%"):
    scale = 100 / true if unit == "%" else 1
    value, low, high = np.array([x for x in estimates if x.value is not None]).T
    error = scale * np.mean((value - true) ** 2) ** 0.5
    print(
        f"  {label:22}{len(value):3} given; RMS error {error:.3f}"
        f", median margin {scale * np.median(high - value):.3f} {unit};"
        f" {100 * np.mean((low <= true) & (true <= high)):.0f} % hold"
    )


def ratings(seeds):
    for days in (1, 7, 30):
        print(f"{days} days, with no temperature coefficients given")
        records = [record_of(made.sweeps(days, x), i_sc=STC["i_sc"]) for x in seeds]
        for source in ("sensor", "isc"):
            found = [rating(each, source)[0].figures["p_mp"] for each in records]
            judged(f"Pmp by {source}", found, STC["p_mp"])
        found = [losses(each)[0].figures["resistance_series"] for each in records]
        judged("Rs", found, Design().R_s, "ohm")


def thermal(seeds):
    for days in (1, 7):
        print(f"{days} days of minutes")
        fits = [fit_heat_loss(made.heated(days, x)) for x in seeds]
        for name, true in (("u0", made.U0), ("u1", made.U1)):
            judged(name, [getattr(x, name) for x in fits], true)
        judged("nmot", [x.nmot for x in fits], nmot_of(made.U0, made.U1), "K")
        judged("lag", [x.lag for x in fits], 6.0, "min")


def comparisons(seeds, dirt):
    print(f"1 % a year against a control, each with {100 * dirt:g} % of dirt, and no sensor")
    true = 100 * (made.truth(990, 45, UNLIKE)["p_mp"] / made.truth(1000, 45, UNLIKE)["p_mp"] - 1)
    found = {days: [] for days in (30, 60, 90, 180, 270)}
    for seed in seeds:
        sky = made.climate(270, seed, 60, None)
        pair = (
            made.swept(sky, seed + 1000, UNLIKE, FADING, dirt),
            made.swept(sky, seed + 2000, dirt=dirt),
        )
        for days, rates in found.items():
            cut = (x.loc[: sky.index[24 * days - 1], ["p_mp", "temp_module"]] for x in pair)
            rates.append(compare(*(record_of(x, timezone="Etc/GMT+7") for x in cut))[0])
    for days, rates in found.items():
        judged(f"{days} days", [x.figures["rate"] for x in rates], true, "%/year")
        print(f"{'':24}{100 * np.mean([x.figures['rate'].high < 0 for x in rates]):.0f} % resolved")


if __name__ == "__main__":
    chosen = range(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    ratings(chosen)
    thermal(chosen)
    for unevenness in (0.0002, 0.001):
        comparisons(chosen, unevenness)
