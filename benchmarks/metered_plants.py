"""A made-up plant in Arizona with a known rate, as its meter and a satellite would report it."""

from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

PLACE = {"latitude": 33.4, "longitude": -111.9}
ZONE = "America/Phoenix"
RATE, GAMMA, P_MP = -0.8, -0.45, 100_000.0
TRACKER = {"axis_azimuth": 180, "max_angle": 45, "gcr": 0.3}


@lru_cache(maxsize=2)
def plant(tracks=False, years=4, seed=0):
    """Half-hourly weather and AC `power` [W], each dated in UTC at the middle of its half hour."""
    rng = np.random.default_rng(seed)
    days = round(365.25 * years)
    times = pd.date_range("2015-01-01 07:15", periods=48 * days, freq="30min", tz="UTC")
    age = np.arange(len(times)) / 48 / 365.25

    def spells(steps):
        keep = np.exp(-1 / steps)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(times)))

    sun = pvlib.solarposition.ephemeris(times, *PLACE.values())
    zenith, azimuth = sun["apparent_zenith"], sun["azimuth"]
    cover = 1 / (1 + np.exp(3 - 2 * spells(70) - 2 * spells(3)))
    ghi = pvlib.clearsky.haurwitz(zenith)["ghi"] * (1 - 0.75 * cover)
    sky = pvlib.irradiance.erbs(ghi, zenith, times)
    plane = 25, 170
    if tracks:
        turned = pvlib.tracking.singleaxis(zenith, azimuth, **TRACKER)
        plane = turned["surface_tilt"], turned["surface_azimuth"]
    extra = pvlib.irradiance.get_extra_radiation(times)
    poa = pvlib.irradiance.get_total_irradiance(
        *plane, zenith, azimuth, sky["dni"], ghi, sky["dhi"], extra, model="haydavies"
    )["poa_global"].fillna(0)
    hour = (np.arange(len(times)) % 48) / 2
    air = 23 - 11 * np.cos(2 * np.pi * age) + 7 * np.cos((hour - 15) * np.pi / 12) + 3 * spells(200)
    wind = np.abs(2.5 + spells(20))
    module = pvlib.temperature.faiman(poa, air, wind)
    power = 0.92 * pvlib.pvsystem.pvwatts_dc(poa, module, P_MP, GAMMA / 100)
    power *= (1 + RATE / 100 * age) * (1 + 0.003 * spells(300) + 0.01 * spells(1))
    weather = {"ghi": ghi, "poa_global": poa, "temp_air": air, "wind_speed": wind}
    return pd.DataFrame(weather | {"temp_module": module, "power": power})


def means(table, period, stamp=0.5):
    """Means over local hours or days, dated at this share of each, on the local clock."""
    found = table.tz_convert(ZONE).tz_localize(None).resample(period).mean()
    return found.set_axis(found.index + stamp * pd.Timedelta(period))


def kwh(table, period, stamp=0.0):
    return means(table, period, stamp)["power"] * (pd.Timedelta(period) / pd.Timedelta("1000h"))
