"""Samples from metered energy: each interval beside the weather of the same time."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from daq.analysis.modelling import with_models
from daq.analysis.record import Candidate, System
from processing.trends import intervals
from processing.trends.filters import without_filler
from processing.trends.planes import lag_behind_sun, with_sun
from processing.trends.timeline import DAY, HOUR, days_of, times_of
from processing.trends.types import Array
from storage.queries.history import LOGGED, SKY, History

_LIGHTS = ("poa_global", *SKY)


@dataclass
class Metered:
    rows: pd.DataFrame
    """`p_mp` and the weather, and for long intervals the `hours` that each sample stands for."""
    witnesses: dict[str, Array]
    """The other irradiance sensors, read as `poa_global` is."""
    warnings: list[str]
    candidates: list[Candidate] = field(default_factory=list)
    light: pd.Series | None = None
    """Of long intervals: the plane's irradiance hour by hour. Their models have been applied."""


def metered(spans: pd.DataFrame, history: History, system: System) -> Metered:
    """`spans` are `regular` intervals."""
    long, warnings, logs = intervals.is_long(spans), list[str](), {}
    for quantity, own in history.weather.items():
        own = [without_filler(x).dropna() if quantity.startswith("temp") else x for x in own]
        logs[quantity] = [x for x in own if len(x) and not intervals.is_daily(x)]
        if daily := [x for x in own if intervals.is_daily(x)]:
            logs[quantity] += [_through_the_day(x, quantity, spans, system) for x in daily if long]
            use = "taken as the mean of its day" if long else "not used for shorter intervals"
            warnings.append(f"weather that has one value a day is {use}")
    warnings = warnings[:1]
    if system.longitude is not None and not logs.get("poa_global"):
        logs = _in_step_with_sun(logs, system.longitude, warnings)
    guide = next((log for name in ("poa_global", "ghi") for log in logs.get(name, ())), None)
    shift = 0 * HOUR if guide is None else intervals.best_shift(spans, guide)
    if shift:
        warnings.append(
            f"the weather is taken from {abs(shift / HOUR):g} h "
            f"{'later' if shift > 0 * HOUR else 'earlier'}, where it matches the energy; check "
            "each file's zone, and whether its times start or end their intervals"
        )
    parts = intervals.hours_of(spans) if long else spans
    parts = parts.set_axis(parts.index + shift)
    weather = pd.DataFrame(np.nan, parts.index, list(LOGGED))
    for quantity, own in logs.items():
        for log in own:
            read = intervals.means_over(log, parts)
            weather[quantity] = np.where(weather[quantity].isna(), read, weather[quantity])
    lights = {name: x for name, x in history.lights.items() if not intervals.is_daily(x)}
    witnesses = {name: intervals.means_over(x, parts) for name, x in lights.items()}
    if long:
        hours = weather.assign(**{name: parts[name].to_numpy() for name in ("interval", "share")})
        return _as_days(spans, hours, witnesses, system, warnings)
    return Metered(weather.set_axis(spans.index).assign(p_mp=spans["power"]), witnesses, warnings)


def _in_step_with_sun(
    logs: dict[str, list[pd.Series]], longitude: float, warnings: list[str]
) -> dict[str, list[pd.Series]]:
    """Satellite means are often dated at an end of their interval, which would misplace the sun."""
    for ghi in logs.get("ghi", [])[:1]:
        pace = intervals.pace_of(ghi)
        share = lag_behind_sun(ghi, longitude) / pace
        if pace >= HOUR / 2 and 0.3 < abs(share) < 0.7:
            end = "end" if share > 0 else "start"
            warnings.append(
                f"the sun shows that the weather's times {end} its intervals; it is read so"
            )
            move = pace / 2 * (1 if share < 0 else -1)
            return {
                name: [
                    x.set_axis(x.index + move) if intervals.pace_of(x) == pace else x for x in own
                ]
                for name, own in logs.items()
            }
    return logs


def _through_the_day(
    log: pd.Series, quantity: str, spans: pd.DataFrame, system: System
) -> pd.Series:
    """A daily log dated at its days' middles or, if it is of light, spread over their hours."""
    middles, first = times_of(spans), times_of(log)[0]
    early = middles[int(np.abs(middles - first).argmin())] - first
    # A date alone is the midnight with which its day begins.
    log = log.set_axis(log.index + ((early + 11.5 * HOUR) % DAY - 11.5 * HOUR))
    if quantity not in _LIGHTS:
        return log
    pace = max(round(intervals.pace_of(log) / DAY), 1)
    hours = intervals.hours_of(log.to_frame("power").assign(duration=86400.0 * pace))
    if system.latitude is None or system.longitude is None:
        height = np.tile(np.sin(np.pi * (np.arange(24) - 5.5) / 12), pace * len(log))
    else:
        sky = with_sun(hours.tz_localize("UTC"), system.latitude, system.longitude)
        height = np.cos(np.radians(sky["zenith"].to_numpy()))
    height = height.clip(0)
    scale = log.to_numpy() / intervals.summed(hours, height, len(log)).clip(1e-3)
    return pd.Series(height * scale[hours["interval"]], hours.index).sort_index()


def _as_days(
    spans: pd.DataFrame,
    hours: pd.DataFrame,
    witnesses: dict[str, Array],
    system: System,
    warnings: list[str],
) -> Metered:
    """Weather weighted by the light, and a power whose ratio to it is energy over irradiation.

    Correcting such a sample for temperature gives what correcting each of its hours would.
    """
    count, power, candidates = len(spans), spans["power"].to_numpy(), list[Candidate]()
    light = np.fmax(hours["poa_global"].to_numpy(), hours["ghi"].to_numpy())
    if not (lit := light > 0).any():
        return Metered(pd.DataFrame({"p_mp": power}, spans.index), {}, warnings)
    judged = intervals.is_whole(hours, light, count) & (power > 0)
    hours = hours.assign(p_mp=np.where(judged, power, np.nan)[hours["interval"]])
    day = with_models(hours[lit], system, candidates, warnings)
    poa = np.zeros(len(hours))
    poa[lit] = np.nan_to_num(day["poa_global"]).clip(0)
    whole = intervals.is_whole(hours, poa, count)
    mean_poa = np.where(whole, intervals.summed(hours, poa, count), np.nan)

    def weighted(values: Array, least: float = 0.9) -> Array:
        known = intervals.summed(day, poa[lit] * ~np.isnan(values), count)
        total = intervals.summed(day, poa[lit] * values, count)
        return np.where(known >= least * mean_poa, total / known.clip(1e-9), np.nan)

    rows = pd.DataFrame({x: weighted(day[x].to_numpy()) for x in LOGGED}, spans.index)
    if not whole.any():
        # So that the lack of a position is told as it is for power.
        rows["ghi"] = intervals.summed(hours, hours["ghi"], count)
    gain = (rows["poa_global"] / mean_poa).to_numpy()
    rows["p_mp"] = power * np.nan_to_num(gain, nan=1)
    rows["hours"] = spans["duration"].to_numpy() / 3600 / gain
    ratios = {name: x[lit] / np.where(poa > 0, poa, np.nan)[lit] for name, x in witnesses.items()}
    others = {name: weighted(x, 0.7) * rows["poa_global"].to_numpy() for name, x in ratios.items()}
    warnings.append("each sample is a day or more of energy, in which any clipping is hidden")
    return Metered(rows, others, warnings, candidates, day["poa_global"].loc[lambda x: x > 0])


def at_noon(data: pd.Series | pd.DataFrame) -> pd.DatetimeIndex:
    """Local times of days, without the hour by which daylight saving moves their middles."""
    times, noons = times_of(data), pd.DatetimeIndex(days_of(data)) + DAY / 2
    return times.where(np.abs(np.asarray((times - noons) / HOUR)) > 2, noons)
