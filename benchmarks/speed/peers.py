"""What an analyst would write with pandas, pvlib and scipy.

`python -m benchmarks.speed.peers FILE [STEP]` reads a whole file, and prints JSON for every
STEPth curve and, on standard error, the seconds that those curves took.
"""

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd
from pvlib.pvsystem import i_from_v
from scipy.optimize import least_squares

from benchmarks.curve_reference import DIODE, astm

# With pyarrow installed, pandas keeps column names in Arrow, which slows `astm_e1036` by half.
pd.set_option("mode.string_storage", "python")


def scipy_fit(v, i):
    """The five diode parameters and `rmse`; empty where scipy raises.

    It starts from the curve's own key points, and varies Voc in place of the saturation current.
    That takes a third of the steps that a start from `fit_sandia_simple` with log I0 does.
    """
    volts, amps = v.max(), np.median(i[v <= v.min() + 0.2 * np.ptp(v)])
    ohms = volts / amps

    def diode(x):
        light, v_oc, series, leak, thermal = x
        return (
            light * amps,
            np.exp(-v_oc / thermal) * amps,
            series * ohms,
            ohms / leak,
            thermal * volts,
        )

    peak, thermal = np.argmax(v * i), 0.045
    v_mp, i_mp = v[peak] / volts, min(i[peak] / amps, 0.97)
    series = max((1 - v_mp + thermal * np.log(1 - i_mp)) / i_mp, 0.005)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = least_squares(
                lambda x: (i_from_v(v, *diode(x)) - i) / amps,
                [1, 1, series, 0.02, thermal],
                bounds=([0, 0, 0, 1e-9, 0.004], [2, 3, 2, 5, 0.5]),
            )
    except ValueError:
        return {}
    values = *diode(found.x), amps * np.sqrt(np.mean(found.fun**2))
    return dict(zip((*DIODE, "rmse"), map(float, values), strict=True))


def read_curves(path):
    table = pd.read_csv(path)
    if "ivdf" in table:
        cells = (cell.strip("#").replace("*", "#").split("#")[2:] for cell in table["ivdf"])
        return [tuple(np.array(cell, float).reshape(-1, 2).T) for cell in cells]
    v, i = table["v"].to_numpy(), table["i"].to_numpy()
    return [(v[rows], i[rows]) for rows in table.groupby("curve", sort=False).indices.values()]


def main(path, step="1"):
    curves = read_curves(path)
    start = time.perf_counter()
    for v, i in curves[:: int(step)]:
        print(json.dumps({name: float(x) for name, x in astm(v, i).items()} | scipy_fit(v, i)))
    print(time.perf_counter() - start, file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
