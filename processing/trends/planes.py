"""The sun, and the plane that faces it: fixed, or on a single-axis tracker. Angles in degrees."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from processing.trends.timeline import DAY, times_of
from processing.trends.types import Array

_TIMES_A_STEP = 20_000


class Fixed(NamedTuple):
    tilt: float
    azimuth: float

    def facing(self, sky: pd.DataFrame) -> tuple[Array | float, Array | float]:
        return self.tilt, self.azimuth

    def __str__(self) -> str:
        return f"at a tilt of {self.tilt:.0f}° and an azimuth of {self.azimuth:.0f}°"


class SingleAxis(NamedTuple):
    axis_tilt: float = 0.0
    axis_azimuth: float = 180.0
    max_angle: float = 60.0
    gcr: float | None = None
    """The ground coverage ratio of rows that backtrack; None if they do not."""

    def facing(self, sky: pd.DataFrame) -> tuple[Array | float, Array | float]:
        """Tilt and azimuth at each time of a table `with_sun`. It is not turned at night."""
        from pvlib import tracking

        turned = tracking.singleaxis(
            sky["zenith"].to_numpy(),
            sky["azimuth"].to_numpy(),
            axis_tilt=self.axis_tilt,
            axis_azimuth=self.axis_azimuth,
            max_angle=self.max_angle,
            backtrack=self.gcr is not None,
            gcr=self.gcr or 1.0,
        )
        return (
            np.nan_to_num(turned["surface_tilt"], nan=self.axis_tilt),
            np.nan_to_num(turned["surface_azimuth"], nan=self.axis_azimuth),
        )

    def __str__(self) -> str:
        rows = f"backtracks at a gcr of {self.gcr:g}" if self.gcr else "does not backtrack"
        return f"on a single-axis tracker that turns by {self.max_angle:g}° and {rows}"


Plane = Fixed | SingleAxis


def with_sun(samples: pd.DataFrame, latitude: float, longitude: float) -> pd.DataFrame:
    """Add the sun's `zenith` and `azimuth` to a table indexed by UTC, with its zone."""
    # pvlib takes a second to import, which a record with its own sensors is spared.
    from pvlib import solarposition

    sun = np.empty((2, len(samples)))
    # It takes hundreds of bytes for each time while it works.
    for start in range(0, len(samples), _TIMES_A_STEP):
        rows = slice(start, start + _TIMES_A_STEP)
        found = solarposition.ephemeris(samples.index[rows], latitude, longitude)
        sun[:, rows] = found["apparent_zenith"], found["azimuth"]
    return samples.assign(zenith=sun[0], azimuth=sun[1])


def lag_behind_sun(ghi: pd.Series, longitude: float) -> pd.Timedelta:
    """How long after solar noon the clearest days peak, in a log of `ghi` indexed by UTC."""
    from pvlib import solarposition

    times = times_of(ghi)
    minutes = 4 * longitude + solarposition.equation_of_time_spencer71(times.day_of_year.to_numpy())
    solar = times + pd.to_timedelta(minutes, unit="min")
    turn = 2 * np.pi * (np.asarray((solar - solar.normalize()) / DAY) - 0.5)
    parts = np.column_stack([np.cos(turn), np.sin(turn)]) * ghi.to_numpy().clip(0)[:, None]
    days = pd.DataFrame(parts).groupby(solar.normalize()).sum()
    clear = days[days[0] >= 0.95 * days[0].rolling(15, center=True, min_periods=1).max()]
    return float(np.median(np.arctan2(clear[1], clear[0])) if len(clear) else 0) / (2 * np.pi) * DAY


def incidence(sky: pd.DataFrame, plane: Plane) -> Array:
    """The angle of incidence, from a table `with_sun`."""
    from pvlib import irradiance

    return np.asarray(irradiance.aoi(*plane.facing(sky), sky["zenith"], sky["azimuth"]))
