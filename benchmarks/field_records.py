"""Short made-up records with known truth, for the first answers. The physics is pvlib's."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.trend_records import GOLDEN
from simulators import ageing
from simulators.modules import Design

CELLS = 60
U0, U1 = 25.0, 6.84  # of `ageing.climate`
NEW = ageing.Ageing("none")


def truth(poa=1000.0, temperature=25.0, design=None):
    diode = NEW.diode(design or Design(), np.zeros(1), np.array([poa]), np.array([temperature]))
    return {name: float(x[0]) for name, x in ageing.key_points(diode).items()}


def climate(days, seed, minutes, start):
    """Indexed by UTC, from a midnight at Golden. With no `start`, the seed picks the season."""
    first = pd.Timestamp(start or "2021-01-01") + pd.Timedelta(days=0 if start else 53 * seed % 365)
    index = pd.date_range(first, periods=days * 1440 // minutes, freq=f"{minutes}min")
    index += pd.Timedelta(hours=7)
    time = (index - pd.Timestamp(0)).total_seconds().to_numpy()
    sky = ageing.climate(*GOLDEN.values(), time, seed)
    table = pd.DataFrame(vars(sky.weather), index).drop(columns="time")
    return table.assign(response=sky.response, day=np.arange(len(index)) * minutes / 1440)


def spells(rng, day, memory):
    """Noise of unit size that is the same all day, and lasts `memory` days."""
    keep = np.exp(-1 / memory)
    shocks = rng.normal(size=int(day.max()) + 301) * np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], shocks)[300:][day.astype(int)]


def swept(sky, seed, design=None, fate=NEW, dirt=0.001):
    """A module in this climate, with `dirt` of its own that lasts ten days.

    Its thermometer errs by 0.3 K a sweep and 0.3 K a day, its current by 0.1 %, and the
    pyranometer by 0.3 % and the climate's spectrum.
    """
    sky = sky[sky["poa_global"] > 50]
    rng, day = np.random.default_rng(seed), sky["day"].to_numpy()
    light = (sky["poa_global"] * sky["response"]).to_numpy() * (1 + dirt * spells(rng, day, 10))
    noise = rng.normal(size=(3, len(sky)))
    warmth = sky["temp_module"].to_numpy()
    diode = fate.diode(design or Design(), day / 365.25, light * (1 + 0.001 * noise[0]), warmth)
    table = sky.drop(columns=["response", "day"]).assign(**ageing.key_points(diode))
    _, saturation, series, shunt, thermal = diode
    for name, volts in (("r_sc", table["i_sc"] * series), ("r_oc", table["v_oc"])):
        table[name] = series + 1 / (saturation / thermal * np.exp(volts / thermal) + 1 / shunt)
    table["poa_global"] *= 1 + 0.003 * noise[1]
    table["temp_module"] += 0.3 * (noise[2] + spells(rng, day, 1))
    return table.assign(ff=table["p_mp"] / table["i_sc"] / table["v_oc"])


def sweeps(days, seed=0, minutes=30, start=None, **module):
    return swept(climate(days, seed, minutes, start), seed, **module)


def heated(days, seed=0, lag=6.0, start=None):
    """A minute's log of a module with this time constant [min], under a sky that errs by 1 K."""
    sky = climate(days, seed, 10, start)
    sky = sky.resample("1min").interpolate()
    rng, keep = np.random.default_rng(seed), np.exp(-1 / lag)
    steady = sky["temp_air"] + sky["poa_global"] / (U0 + U1 * sky["wind_speed"])
    slow = lfilter([1 - keep], [1, -keep], steady - steady.iloc[0]) + steady.iloc[0]
    errors = spells(rng, sky["day"].to_numpy(), 1) + 0.2 * rng.normal(size=len(sky))
    return sky[["poa_global", "temp_air", "wind_speed"]].assign(temp_module=slow + errors)
