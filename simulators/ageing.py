"""Years of weather, and modules that age in it. The physics is pvlib's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pvlib
from scipy.signal import lfilter

from simulators.modules import Design, Series
from simulators.weather import Weather, clear_sky

DAY = 86_400.0
YEAR = 365.25 * DAY
KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")

Course = Callable[[Series], Series]
"""A factor on a quantity, against the module's age in years."""


@dataclass(frozen=True)
class Ageing:
    name: str
    light: Course = np.ones_like
    series: Course = np.ones_like
    shunt: Course = np.ones_like
    saturation: Course = np.ones_like
    settled: float = 0.0
    """The age at which an early loss is over."""

    def diode(self, design: Design, age: Series, poa: Series, temperature: Series) -> list[Series]:
        """pvlib's five single-diode parameters at each age, irradiance and temperature."""
        light, saturation, series, shunt, thermal = pvlib.pvsystem.calcparams_desoto(
            poa, temperature, **vars(design)
        )
        return [
            light * self.light(age),
            saturation * self.saturation(age),
            series * self.series(age),
            shunt * self.shunt(age),
            thermal,
        ]

    def rate(self, design: Design, years: float, poa: float, temperature: float) -> float:
        """%/year: the line through the settled Pmp at `poa` [W/m²] and `temperature` [°C]."""
        age = self.settled + np.linspace(0, years, 200)
        diode = self.diode(design, age, np.full_like(age, poa), np.full_like(age, temperature))
        slope, initial = np.polyfit(age, key_points(diode)["p_mp"], 1)
        return float(100 * slope / initial)


OPTICAL = Ageing("optical loss", light=lambda age: 1 - 0.005 * age)
SERIES = Ageing("rising series resistance", series=lambda age: 1 + 0.1 * age)
LIGHT_INDUCED = Ageing(
    "early light-induced loss",
    light=lambda age: 1 - 0.025 * -np.expm1(-age / 0.8) - 0.001 * age,
    saturation=lambda age: 1 + 0.2 * -np.expm1(-age / 0.8),
    settled=5.0,
)


def key_points(diode: list[Series]) -> dict[str, Series]:
    found = pvlib.pvsystem.singlediode(*diode, method="newton")
    return {name: np.asarray(found[name]) for name in KEY_POINTS}


class Climate(NamedTuple):
    weather: Weather
    response: Series
    """A module's current over what a pyranometer's reading implies: spectrum and dirt."""
    unsteady: Series
    """The W/m² by which irradiance changes during a sweep."""


def climate(
    latitude: float, longitude: float, tilt: float, azimuth: float, time: Series, seed: int = 0
) -> Climate:
    """Seasons, spells of cloud and warmth, and a spectrum that follows both, at Unix times."""
    rng = np.random.default_rng(seed)
    day = ((time - time[0]) // DAY).astype(int)

    def spells(days: float) -> Series:
        keep = np.exp(-1 / days)
        shocks = rng.normal(size=day[-1] + 201) * np.sqrt(1 - keep**2)
        return np.asarray(lfilter([1], [1, -keep], shocks)[200:][day])

    # Unix time begins on 1 January, which is near midwinter in the north.
    summer = -np.sign(latitude) * np.cos(2 * np.pi * (time / YEAR - 0.04))
    solar_hour = (time / 3600 + longitude / 15) % 24
    beam, diffuse = clear_sky(latitude, longitude, tilt, azimuth, time)
    cover = 1 / (1 + np.exp(2.5 - 3 * spells(1.5) - 1.5 * rng.normal(size=len(time))))
    poa = beam * (1 - 0.9 * cover) + diffuse * (1 + 0.8 * cover)
    air = 11 + 11 * summer + 6 * np.cos((solar_hour - 15) * np.pi / 12) + 4 * spells(4)
    wind = np.abs(3.2 + spells(2) + 0.6 * rng.normal(size=len(time)))
    module = pvlib.temperature.faiman(poa, air, wind)
    response = 1 + 0.012 * summer + 0.01 * (cover - 0.3) + 0.002 * spells(10)
    unsteady = 0.03 * beam * cover * (1 - cover) * rng.normal(size=len(time))
    return Climate(Weather(time, poa, module, air, wind), response, unsteady)
