"""Made-up records with a known rate and the troubles of a real site, alone or mixed.

A seed chooses the site, the length, the sampling, and each trouble's size and date.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

from daq.analysis import System, prepare
from daq.analysis.logbook import Entry, LogBook
from processing.curve import reference_current
from processing.trends.filters import Filters
from simulators import ageing
from simulators.modules import Design
from storage.queries.history import SWEEP_COLUMNS, History

START = pd.Timestamp("2018-03-10")
WEATHER = ["poa_global", "temp_module", "temp_air", "wind_speed"]
# Latitude, longitude, tilt, azimuth, and the K by which the air is warmer than at the first.
SITES = (
    (39.7, -105.2, 40, 180, 0),
    (24.5, 54.4, 20, 180, 15),
    (-33.9, 151.2, 30, 0, 7),
    (52.5, 13.4, 35, 200, -1),
    (8.5, 77.0, 10, 180, 15),
    (60.2, 24.9, 50, 170, -4),
)


@lru_cache(maxsize=2)
def _sky(site, years, hours, seed):
    latitude, longitude, tilt, azimuth, warmer = site
    utc = pd.date_range(START, START + years * pd.Timedelta(days=365.25), freq=f"{hours}h")
    seconds = (utc - pd.Timestamp(0)).total_seconds().to_numpy()
    climate = ageing.climate(latitude, longitude, tilt, azimuth, seconds, seed)
    sky = pd.DataFrame(vars(climate.weather), utc).drop(columns="time")
    day, rng = (utc - START).days.to_numpy(), np.random.default_rng([seed, 1])

    def spells(days):
        keep = np.exp(-1 / days)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=day[-1] + 1))[day]

    sky["poa_global"] *= 1 + 0.012 * spells(5)  # haze
    sky["temp_air"] += warmer
    sky["response"], sky["unsteady"] = climate.response + 0.003 * spells(10), climate.unsteady
    sky["years"], sky["day"] = (seconds - seconds[0]) / ageing.YEAR, day
    sky = sky[sky["poa_global"] > 30]
    sun = pvlib.solarposition.ephemeris(sky.index.tz_localize("UTC"), latitude, longitude)
    west = (sun["solar_time"].to_numpy() + 24) % 24 - 12
    return sky.assign(elevation=sun["apparent_elevation"].to_numpy(), hour=west)


@dataclass
class Site:
    """A module under its sky. Troubles change these factors before `sweeps` measures it."""

    sky: pd.DataFrame
    rng: np.random.Generator
    rate: float
    """Of the photocurrent, in 1/year."""
    current: float = 1.0
    """A factor that is not ageing."""
    sensor: float = 1.0
    rise_shown: float = 1.0
    """The share of the module's rise above the air that its thermometer shows."""
    clock_ahead: float = 0.0
    weather_late: float = 0.0
    """Both in hours."""
    present: bool = True
    notes: list = field(default_factory=list)

    @property
    def years(self):
        return self.sky["years"].to_numpy()

    def moment(self, low=0.3, high=0.7):
        """A midnight within this part of the record, in years."""
        return round(self.rng.uniform(low, high) * self.years[-1] * 365.25) / 365.25

    def note(self, years, kind):
        self.notes.append(Entry(date_of(years), kind))

    def truth(self):
        """%/year: the line through the clean module's power at STC."""
        return ageing.Ageing("", light=lambda age: 1 + self.rate * age).rate(
            Design(), self.years[-1], 1000, 25
        )

    def sweeps(self):
        sky, noise = self.sky, self.rng.normal(size=(4, len(self.sky)))
        light, air = sky["poa_global"], sky["temp_air"]
        cell = pvlib.temperature.faiman(light, air, sky["wind_speed"])
        taken = light * sky["response"] * self.current * (1 + self.rate * self.years)
        diode = ageing.Ageing("").diode(Design(), self.years, taken.to_numpy(), cell.to_numpy())
        table = pd.DataFrame(ageing.key_points(diode), sky.index)
        table["ff"] = table["p_mp"] / table["i_sc"] / table["v_oc"]
        for name in ("i_sc", "i_mp", "p_mp"):
            table[name] *= 1 + 0.002 * noise[0]
        for name in ("v_oc", "v_mp", "p_mp"):
            table[name] *= 1 + 0.0006 * noise[1]
        weather = sky[WEATHER].assign(
            poa_global=light * self.sensor * (1 + 0.003 * noise[2]) + sky["unsteady"],
            temp_module=air + (cell - air) * self.rise_shown + 0.6 * noise[3],
        )
        if np.any(self.weather_late):
            # The sky is made by the hour, so the weather of an hour before is there to take.
            late = sky.index - pd.to_timedelta(self.weather_late, unit="h")
            weather = weather.reindex(late).set_axis(sky.index)
        table = table.join(weather)[self.present & weather["poa_global"].notna()]
        ahead = pd.Series(self.clock_ahead, sky.index)[table.index].to_numpy()
        return table.set_axis(table.index + pd.to_timedelta(ahead, unit="h")).sort_index()


def date_of(years):
    return (START + years * pd.Timedelta(days=365.25)).round("D")


def site_of(seed, years=None, hours=None, place=None):
    rng = np.random.default_rng([seed, 2])
    chosen = int(rng.integers(4, 8)), int(rng.choice([1, 2, 3]))
    place = SITES[seed % len(SITES)] if place is None else place
    sky = _sky(place, years or chosen[0], hours or chosen[1], seed)
    return Site(sky, rng, -rng.uniform(0.003, 0.009))


def swap(site, size=None, noted=True):
    when, size = site.moment(), size or site.rng.choice([-1, 1]) * site.rng.uniform(0.01, 0.05)
    site.current = site.current * np.where(site.years >= when, 1 + size, 1)
    if noted:
        site.note(when, "swap")
    return when


def step(site, size=None):
    return swap(site, size or site.rng.choice([-1, 1]) * site.rng.uniform(0.015, 0.03), False)


def sensor_step(site, size=None, noted=True):
    when, size = site.moment(), size or site.rng.choice([-1, 1]) * site.rng.uniform(0.015, 0.04)
    site.sensor = site.sensor * np.where(site.years >= when, 1 + size, 1)
    if noted:
        site.note(when, "sensor_change")
    return when


def sensor_drift(site, rate=None):
    rate = rate or site.rng.choice([-1, -1, 1]) * site.rng.uniform(0.003, 0.012)
    site.sensor = site.sensor * (1 + rate * site.years)


def _dirt(site, pace, noted):
    """Rain comes mostly in one season, and does not always clear all the dirt."""
    days, rng = np.arange(site.sky["day"].iloc[-1] + 1), site.rng
    wet = np.cos(2 * np.pi * (days / 365.25 + rng.uniform())) > 0.4
    left = np.where(rng.random(len(days)) < 0.3, rng.uniform(0.2, 0.7, len(days)), 0)
    left[rng.random(len(days)) > np.where(wet, 0.06, 0.006)] = 1
    washes = days[int(rng.integers(40, 150)) :: int(rng.integers(120, 240))]
    left[washes] = 0
    dirt = np.zeros(len(days))
    for day in days[1:]:
        dirt[day] = left[day] * (dirt[day - 1] + pace(day / days[-1]))
    for day in washes if noted else ():
        site.note(day / 365.25, "cleaning")
    return 1 - dirt[site.sky["day"]]


def soiling(site, worsening=0.0, noted=True):
    pace = site.rng.uniform(0.0004, 0.0015)
    site.current = site.current * _dirt(site, lambda x: pace * (1 + worsening * (x - 0.5)), noted)


def dirty_sensor(site):
    site.sensor = site.sensor * _dirt(site, lambda x: 0.0003 + 0.0006 * x, noted=False)


def thermometer_loose(site):
    site.rise_shown = np.where(site.years >= site.moment(0.4, 0.9), site.rng.uniform(0.1, 0.7), 1)


def thermometer_peeling(site):
    site.rise_shown = 1 - site.rng.uniform(0.15, 0.45) * site.years / site.years[-1]


def clock_shift(site):
    site.clock_ahead = site.rng.choice([-1.0, 1.0]) * (site.years >= site.moment())


def clock_split(site):
    """Takes a sky by the hour. Half of the records keep only a third of its samples."""
    site.weather_late = site.rng.choice([-1.0, 1.0]) * (site.years >= site.moment(0.6, 0.85))
    site.present = site.present & (site.rng.random(len(site.sky)) < site.rng.choice([0.33, 1]))


def tree(site):
    sky, side = site.sky, site.rng.choice([-1, 1])
    height = np.interp(site.years, site.years[[0, -1]], [0.3, 0.75]) * sky["elevation"].max()
    depth = ((height - sky["elevation"]) / 25).clip(0, 1) * (side * sky["hour"] > 1)
    site.current = site.current * (1 - site.rng.uniform(0.15, 0.5) * depth.to_numpy())


def gap(site):
    first = site.moment(0.2, 0.6)
    site.present = site.present & ~((site.years > first) & (site.years < first + 0.9))


def annealing(site):
    site.current = site.current * (1 + 0.03 * np.cos(2 * np.pi * (site.years + site.rng.uniform())))


def early_loss(site, size=None):
    size, time = size or site.rng.uniform(0.015, 0.04), site.rng.uniform(0.06, 0.3)
    site.current = site.current * (1 + size * np.expm1(-site.years / time))


def outage(site, noted=True):
    first = site.moment(0.1, 0.8)
    end = first + round(site.rng.uniform(35, 180)) / 365.25
    down = (site.years >= first) & (site.years < end)
    site.current = site.current * np.where(down, 1 - site.rng.uniform(0.08, 0.5), 1)
    if noted:
        site.note(end, "repair")
    return first, end


def failure(site, size=None):
    when, size = site.moment(0.7, 0.93), size or site.rng.uniform(0.15, 0.6)
    site.current = site.current * np.where(site.years >= when, 1 - size, 1)
    return when


def fast_loss(site):
    site.rate = -site.rng.uniform(0.35, 0.55) / site.years[-1]


def _unnoted(trouble):
    return lambda site: trouble(site, noted=False)


def _worsening(site):
    soiling(site, worsening=1.2)


# Each case's troubles, and the doubts that name them. A case with no doubt is a sound record.
CASES = {
    "clean": ((), ()),
    "gap": ((gap,), ()),
    "annealing": ((annealing,), ()),
    "both clocks shift": ((clock_shift,), ()),
    "swap, noted": ((swap,), ("step",)),
    "step": ((step,), ("step",)),
    "sensor changed, noted": ((sensor_step,), ("irradiance_sensor",)),
    "sensor steps": ((_unnoted(sensor_step),), ("irradiance_sensor",)),
    "sensor drifts": ((sensor_drift,), ("irradiance_sensor",)),
    "sensor gets dirty": ((dirty_sensor,), ("irradiance_sensor",)),
    "soiling, washes noted": ((soiling,), ("soiling",)),
    "soiling worsens, washes noted": ((_worsening,), ("soiling",)),
    "soiling": ((_unnoted(soiling),), ("soiling",)),
    "thermometer loose": ((thermometer_loose,), ("temperature_sensor",)),
    "thermometer peels": ((thermometer_peeling,), ("temperature_sensor",)),
    "weather's clock out": ((clock_split,), ("clock",)),
    "tree": ((tree,), ("shade",)),
    "early loss": ((early_loss,), ("nonlinear",)),
    "outage, repair noted": ((outage,), ("step",)),
    "late failure": ((failure,), ("failure",)),
    "fast loss": ((fast_loss,), ("failure",)),
    "swap + sensor drifts": ((swap, sensor_drift), ("step", "irradiance_sensor")),
    "soiling + failure": ((soiling, failure), ("soiling", "failure")),
    "early loss + step + thermometer": (
        (early_loss, step, thermometer_peeling),
        ("nonlinear", "step", "temperature_sensor"),
    ),
    "tree + outage": ((tree, _unnoted(outage)), ("shade", "step")),
}


def troubled(case, seed):
    """The sweeps, indexed by UTC; the log book's entries; and the true rate in %/year."""
    troubles = CASES[case][0]
    site = site_of(seed, hours=1 if clock_split in troubles else None)
    for trouble in troubles:
        trouble(site)
    return site.sweeps(), site.notes, site.truth()


def record_of(table, notes=(), lights=None, **system):
    """With the flags that an import would give, but with no store."""
    table = table.reindex(columns=list(SWEEP_COLUMNS))
    light, usual = table["poa_global"], None
    if table["i_sc"].notna().any():
        usual = reference_current(table["i_sc"], light, table["temp_module"])
    share = 1000 * table["i_sc"] / light / (usual or np.nan)
    mismatch = (share < 0.7) | (share > 1.25)
    other = (light < 100) | ((table["poa_after"] - table["poa_before"]).abs() >= 8)
    table = table.assign(usable=1.0 * ~(mismatch | other), withheld=1.0 * (mismatch & ~other))
    history = History("site", "module", table, lights=lights or {})
    return prepare(history, System(**system), Filters(), LogBook(tuple(notes)))
