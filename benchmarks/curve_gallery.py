"""Plot real curves, a row for each flag: python -m benchmarks.curve_gallery OUT.png"""

import sys
from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from benchmarks import curve_data
from processing.curve import model_curve

COLUMNS = 8


def main(path):
    groups = defaultdict(list)
    for v, i in curve_data.sdle() + curve_data.nist() + curve_data.daystar():
        model = model_curve(v, i)
        for name in [flag.name for flag in model.flags] or ["no flag"]:
            groups[name].append((v, i, model))
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(2.4 * COLUMNS, 1.8 * len(groups)), layout="constrained")
    rows = figure.subplots(len(groups), COLUMNS)
    for row, (name, members) in zip(rows, sorted(groups.items()), strict=True):
        row[0].set_ylabel(f"{name} ({len(members)})")
        for axes, k in zip(row, rng.permutation(len(members)), strict=False):
            v, i, model = members[k]
            axes.plot(v, i, ".", markersize=3)
            axes.plot([0, model.v_mp, model.v_oc], [model.i_sc, model.i_mp, 0], "r+")
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1])
