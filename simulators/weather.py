"""Weather as a function of time: made up from a clear sky and clouds, or replayed."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

Series = NDArray[np.float64]

_STEP_SECONDS = 5.0
_THERMAL_LAG_SECONDS = 400.0
_DAY = 86_400.0


@dataclass(frozen=True)
class Weather:
    """W/m², °C and m/s at Unix times; straight lines join them, and the ends hold."""

    time: Series
    poa_global: Series
    temp_module: Series
    temp_air: Series
    wind_speed: Series

    def at(self, quantity: str, time: float) -> float:
        values: Series = getattr(self, quantity)
        # Not searchsorted, which lets go of the interpreter's lock for every number.
        after = bisect_left(self.time, time)
        if not 0 < after < len(values):
            return float(values[min(after, len(values) - 1)])
        share = (time - self.time[after - 1]) / (self.time[after] - self.time[after - 1])
        return float(values[after - 1] + share * (values[after] - values[after - 1]))

    @classmethod
    def steady(cls, poa_global: float = 1000.0, temp_module: float = 25.0) -> "Weather":
        return cls(*(np.array([x]) for x in (0.0, poa_global, temp_module, 18.0, 2.5)))

    @classmethod
    def measured(
        cls,
        time: Series,
        poa_global: Series,
        temp_air: Series | None = None,
        wind_speed: Series | None = None,
        temp_module: Series | None = None,
    ) -> "Weather":
        """Fill in what was not measured; the module follows Faiman (2008), with a thermal lag."""
        poa = poa_global.clip(0)
        air = np.full_like(poa, 15.0) if temp_air is None else temp_air
        wind = np.full_like(poa, 2.0) if wind_speed is None else wind_speed.clip(0)
        if temp_module is None:
            settled = pvlib.temperature.faiman(poa, air, wind)
            step = float(np.median(np.diff(time))) if len(time) > 1 else _DAY
            keep = np.exp(-step / _THERMAL_LAG_SECONDS)
            temp_module = lfilter([1 - keep], [1, -keep], settled - settled[0]) + settled[0]
        return cls(time, poa, temp_module, air, wind)


def sun_and_cloud(
    latitude: float,
    longitude: float,
    tilt: float,
    azimuth: float,
    start: float,
    days: float,
    seed: int = 0,
) -> Weather:
    """Clear mornings, with cumulus from solar noon until late afternoon."""
    time = start + np.arange(0.0, days * _DAY + _STEP_SECONDS, _STEP_SECONDS)
    minutes = np.append(time[::12], time[-1] + 60)
    beam, diffuse = (
        np.interp(time, minutes, part)
        for part in clear_sky(latitude, longitude, tilt, azimuth, minutes)
    )
    rng = np.random.default_rng(seed)

    def wander(seconds: float) -> Series:
        smooth: Series = gaussian_filter1d(rng.normal(size=len(time)), seconds / _STEP_SECONDS)
        return smooth / float(smooth.std())

    solar_hour = (time / 3600 + longitude / 15) % 24
    cloudiness = np.interp(solar_hour, [11.75, 12.25, 16, 17], [0, 1, 1, 0])
    cover = cloudiness / (1 + np.exp(-3 * (wander(90) + 0.4 * wander(12))))
    poa = beam * (1 - 0.9 * cover) + diffuse * (1 + 0.8 * cover)
    air = 14 + 7 * np.cos((solar_hour - 15) * np.pi / 12) + 0.3 * wander(600)
    return Weather.measured(time, poa, air, np.abs(2.8 + 0.9 * wander(300) + 0.3 * wander(10)))


def clear_sky(
    latitude: float, longitude: float, tilt: float, azimuth: float, time: Series
) -> tuple[Series, Series]:
    """Beam and diffuse irradiance in the plane, in W/m²."""
    index = pd.to_datetime(time, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(index, latitude, longitude)
    sky = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])
    plane = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    ).fillna(0)
    return plane["poa_direct"].to_numpy(), plane["poa_diffuse"].to_numpy()
