"""What a simulated site lives through: made-up weather, a weather file, or measured curves."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from config.settings import Settings
from config.values import DAY
from simulators.modules import Curve
from simulators.weather import Weather, sun_and_cloud
from storage.files import Contents, FileError, FileSweep, ReadOptions, read_file

# Near the equinox, when every latitude has a day and a night.
_SPRING_DAY = datetime(2026, 4, 1, tzinfo=UTC).timestamp()
_CURVE_SLOT = 60.0


@dataclass(frozen=True)
class Scene:
    weather: Weather
    start: float
    end: float
    curves: Sequence[Curve] = ()
    """Measured curves, one for each of `slots`."""
    slots: Sequence[float] = ()
    warnings: Sequence[str] = field(default_factory=tuple)

    def curve_at(self, time: float) -> Curve:
        return self.curves[max(bisect_right(self.slots, time + 1e-3) - 1, 0)]


def made_up(settings: Settings, days: int) -> Scene:
    """Days of sun and cloud from local midnight, in the plane of the site's first module."""
    site = settings.site
    module = next(iter(settings.modules.values()), None)
    tilt = 30.0 if module is None or module.tilt is None else module.tilt
    equator = 180.0 if site.latitude >= 0 else 0.0
    azimuth = equator if module is None or module.azimuth is None else module.azimuth
    start = _SPRING_DAY - round(site.longitude / 15) * 3600
    weather = sun_and_cloud(site.latitude, site.longitude, tilt, azimuth, start, days)
    return Scene(weather, start, start + days * DAY)


def from_weather_file(path: Path, zone: str, days: int | None) -> Scene:
    contents = read_file(path, ReadOptions(fallback_timezone=zone))
    poa = _series(contents, "poa_global") or _series(contents, "irradiance")
    poa = poa or _series(contents, "ghi")
    if poa is None or len(poa[0]) < 2:
        raise FileError("it holds no irradiance over time, so there is no weather to replay")
    time = poa[0]

    def on_grid(quantity: str) -> np.ndarray | None:
        series = _series(contents, quantity)
        return None if series is None else np.interp(time, *series)

    weather = Weather.measured(
        time, poa[1], on_grid("temp_air"), on_grid("wind_speed"), on_grid("temp_module")
    )
    start, last = float(time[0]), float(time[-1]) + 1
    end = min(start + (days or 1) * DAY, last)
    warnings = list(contents.warnings)
    if days and start + (days - 0.1) * DAY > last:
        warnings.append(f"the file ends after {(last - start) / DAY:.1f} days")
    return Scene(weather, start, end, warnings=warnings)


def from_curves_file(path: Path, zone: str, days: int | None) -> Scene:
    """Every curve in a file, or its first days', each at its own minute where it has one."""
    contents = read_file(path, ReadOptions(fallback_timezone=zone))
    sweeps = [sweep for sweep in contents.sweeps if sweep.v is not None and len(sweep.v)]
    if not sweeps:
        raise FileError("it holds no I-V curves")
    sweeps.sort(key=lambda sweep: sweep.time or 0.0)
    slots = [math.floor((sweep.time or 0) / _CURVE_SLOT) * _CURVE_SLOT for sweep in sweeps]
    if not all(slots) or any(earlier == later for earlier, later in pairwise(slots)):
        slots = [_SPRING_DAY + DAY / 2 + n * _CURVE_SLOT for n in range(len(sweeps))]
    if days:
        slots = [slot for slot in slots if slot < slots[0] + days * DAY]
    sweeps = sweeps[: len(slots)]
    curves = [Curve.through(np.asarray(sweep.v), np.asarray(sweep.i)) for sweep in sweeps]
    # With no POA in the file, the brightest curve is taken to be at 1000 W/m².
    currents = np.array([curve.current(0.0) for curve in curves])
    likely_poa = 1000 * currents / max(currents.max(), 1e-9)
    time = np.add.outer(slots, [0.0, _CURVE_SLOT - 1]).ravel()
    weather = Weather.measured(
        time,
        _held(sweeps, "poa_global", likely_poa),
        temp_module=_held(sweeps, "temp_module", np.full(len(sweeps), 25.0)),
    )
    return Scene(weather, slots[0], slots[-1] + _CURVE_SLOT, curves, slots, contents.warnings)


def _held(sweeps: Sequence[FileSweep], quantity: str, otherwise: np.ndarray) -> np.ndarray:
    """Each sweep's weather twice over, so that it stays level through its slot."""
    values = np.array([sweep.weather.get(quantity, np.nan) for sweep in sweeps])
    return np.repeat(np.where(np.isfinite(values), values, otherwise), 2)


def _series(contents: Contents, quantity: str) -> tuple[np.ndarray, np.ndarray] | None:
    for series in contents.weather:
        good = np.isfinite(series.values)
        if series.quantity == quantity and good.any():
            time, first = np.unique(series.time[good], return_index=True)
            return time, series.values[good][first]
    return None
