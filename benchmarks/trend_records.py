"""Made-up records with known rates, for the trend benchmarks and tests."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from daq.analysis import System, prepare
from processing.trends.filters import Filters
from simulators import ageing
from simulators.modules import Design
from storage.queries.history import SWEEP_COLUMNS, History

# %/year (Smith, Jordan and Kurtz 2012).
MODULE_7 = {"p_mp": -0.39, "i_sc": -0.30, "v_oc": -0.01, "ff": -0.09, "i_mp": -0.30, "v_mp": -0.06}
MODULE_11 = {"p_mp": -1.14, "i_sc": -0.24, "v_oc": 0.0, "ff": -0.96, "i_mp": -0.46, "v_mp": -0.76}
GOLDEN = {"latitude": 39.74, "longitude": -105.18, "tilt": 40.0, "azimuth": 180.0}


@lru_cache(maxsize=4)
def _new_module(years, seed, hours, start):
    first = pd.Timestamp(start) + pd.Timedelta(hours=7)
    index = pd.date_range(first, first + pd.Timedelta(days=round(365 * years)), freq=f"{hours}h")[
        :-1
    ]
    time = (index - pd.Timestamp(0)).total_seconds().to_numpy()
    sky = ageing.climate(*GOLDEN.values(), time, seed)
    lit = sky.weather.poa_global > 20
    table = pd.DataFrame(vars(sky.weather), index).drop(columns="time")[lit]
    light, warmth = table["poa_global"].to_numpy(), table["temp_module"].to_numpy()
    diode = ageing.Ageing("none").diode(Design(), 0 * light, light * sky.response[lit], warmth)
    table = table.assign(**ageing.key_points(diode))
    return table.assign(ff=table["p_mp"] / table["i_sc"] / table["v_oc"])


def sweeps(rates, years=5, seed=0, hours=2, start="2021-01-01"):
    """A pvlib module at Golden, with spectrum, dirt and sensor noise, whose parameters change at
    `rates` [%/year]. Indexed by UTC.
    """
    table = _new_module(years, seed, hours, start).copy()
    noise = np.random.default_rng(seed).normal(size=(3, len(table)))
    for name, rate in rates.items():
        table[name] *= (1 + rate / 100 * age(table)) * (1 + 0.001 * noise[0] * (name != "ff"))
    table["poa_global"] *= 1 + 0.003 * noise[1]
    table["temp_module"] += 0.4 * noise[2]
    return table


def age(table):
    return np.asarray((table.index - table.index[0]) / pd.Timedelta(days=365.25))


def record_of(table, filters=None, **system):
    history = History("site", "module", table.reindex(columns=list(SWEEP_COLUMNS)))
    return prepare(history, System(**system), filters or Filters())


def daily_index(rate, years, seed, memory=10.0, lasting=0.01, white=0.005, season=0.02):
    """A value a day: a line times a season, white noise, and noise that lasts `memory` days."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2021-01-01 12:00", periods=round(365 * years), freq="D")
    t = np.arange(len(index)) / 365.25
    keep = np.exp(-1 / memory)
    slow = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(t) + 1000))[1000:]
    cycle = season * np.cos(2 * np.pi * (t + rng.uniform()))
    noise = lasting * slow + white * rng.normal(size=len(t))
    return pd.Series((1 + rate / 100 * t) * (1 + cycle + noise), index)
