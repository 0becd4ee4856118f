"""The weather that a yield is worked out on: a typical year, or any log that `import` reads."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from daq.analysis.record import System
from processing.trends.planes import with_sun
from processing.trends.timeline import HOUR, interpolated, times_of
from processing.trends.types import Unanswerable
from storage.files import FileError, ReadOptions, read_file

_QUANTITIES = ["poa_global", "ghi", "dni", "dhi", "temp_air", "temp_module", "wind_speed"]
_UNPLACED = {"irradiance": "poa_global", "temperature": "temp_air"}
_ANY_YEAR = 2021
# Beyond these a reading is a file's mark for a missing one.
_POSSIBLE = {"temp_air": (-90, 60), "temp_module": (-90, 98), "wind_speed": (0, 90)}


@dataclass(frozen=True)
class Weather:
    name: str
    rows: pd.DataFrame
    """Indexed by UTC, with NaN for what the file lacks."""
    place: tuple[float, float] | None = None
    """The latitude and longitude that the file states."""
    warnings: tuple[str, ...] = ()


def read_weather(path: Path, timezone: str | None) -> Weather:
    """Raises FileError. `timezone` is that of times that name none."""
    try:
        with path.open("rb") as file:
            first, second = file.readline(1000), file.readline(1000)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None
    if first.startswith(b"LOCATION,") or second.startswith(b"Date (MM/DD/YYYY)"):
        found = _typical_year(path, epw=first.startswith(b"LOCATION,"))
    else:
        found = _log(path, timezone)
    for kind in (["poa_global", "ghi"], ["temp_air", "temp_module"]):
        if found.rows[kind].isna().all(axis=None):
            raise FileError(f"{path}: a yield needs a column {' or '.join(kind)}")
    return found


def in_plane(weather: Weather, system: System, warnings: list[str]) -> pd.DataFrame:
    """The rows that have light and a temperature, with `poa_global` modelled if need be."""
    rows = weather.rows
    if rows["poa_global"].isna().all():
        from processing.trends.modelled import plane_irradiance

        latitude, longitude = weather.place or (system.latitude, system.longitude)
        if latitude is None or longitude is None or system.plane is None:
            wanted = "" if weather.place else "--latitude, --longitude, "
            raise Unanswerable(f"{weather.name} has only ghi: give {wanted}--tilt and --azimuth")
        rows = rows.dropna(subset="ghi")
        measured = rows[["dni", "dhi"]].notna().all(axis=None)
        model = f"{'measured' if measured else 'erbs'} + perez"
        sky = with_sun(rows.tz_localize("UTC"), latitude, longitude)
        rows = rows.assign(poa_global=np.nan_to_num(plane_irradiance(sky, system.plane, model)))
        warnings += [*weather.warnings, f"the yield's light is modelled ({model}) {system.plane}"]
    rows = rows.assign(wind_speed=rows["wind_speed"].fillna(rows["wind_speed"].mean()))
    warmth = "temp_air" if rows["temp_air"].notna().any() else "temp_module"
    return rows.dropna(subset=["poa_global", warmth])


def _typical_year(path: Path, *, epw: bool) -> Weather:
    from pvlib import iotools

    try:
        with path.open(encoding="latin-1") as file:
            read = iotools.read_epw if epw else iotools.read_tmy3
            rows, about = read(file, coerce_year=_ANY_YEAR)
        # Each row is an hour's mean, which pvlib dates at its start in EPW and its end in TMY3.
        rows = rows.set_axis(rows.index.tz_convert(None) + HOUR / (2 if epw else -2))
        return Weather(path.name, _possible(rows), (about["latitude"], about["longitude"]))
    except (ValueError, KeyError, IndexError, TypeError) as error:
        raise FileError(f"{path}: not a whole {'EPW' if epw else 'TMY3'} file ({error})") from None


def _log(path: Path, timezone: str | None) -> Weather:
    contents = read_file(path, ReadOptions(timezone=timezone))
    logs: dict[str, pd.Series] = {}
    for each in sorted(contents.weather, key=lambda each: each.quantity in _UNPLACED):
        # Light that is not said to be in the plane is not, where the file also has ghi.
        if each.quantity != "irradiance" or "ghi" not in logs:
            log = pd.Series(each.values, pd.to_datetime(each.time, unit="s")).dropna()
            logs.setdefault(_UNPLACED.get(each.quantity, each.quantity), log)
    light = logs.get("poa_global", logs.get("ghi"))
    times = pd.DatetimeIndex([]) if light is None else times_of(light)
    columns = {name: interpolated(log, times, 3 * HOUR) for name, log in logs.items()}
    return Weather(path.name, _possible(pd.DataFrame(columns, times)), None, (*contents.warnings,))


def _possible(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.reindex(columns=_QUANTITIES).astype(float).sort_index()
    limits = {name: _POSSIBLE.get(name, (-50, 2000)) for name in _QUANTITIES}
    return rows.assign(**{k: rows[k].where(rows[k].between(*x)) for k, x in limits.items()})
