"""From a module's stored tables to a record: choose the source, join the weather, screen."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from daq.analysis.logbook import LogBook
from daq.analysis.record import Candidate, Record, System
from processing.trends.checks.course import Spell, outside, thinned
from processing.trends.checks.withheld import idle_spells, lasting
from processing.trends.filters import Filters, Screen, clipped, producing, without_filler
from processing.trends.timeline import has_two_years, interpolated, length, solar_offset, times_of
from processing.trends.types import Array, Mask
from storage.queries.history import LOGGED, SWEEP_COLUMNS, History
from storage.queries.weather_join import LONGEST_GAP

# Satellite weather comes by the hour.
_SKY_GAP = 3600.0
_THAW = 2.0  # °C: in colder air, snow may be why a module gives nothing
_WITNESS_GAP = pd.Timedelta(minutes=61)
_TEMPERATURES = ("temp_module", "temp_air")
_OUTPUTS = ["p_mp", "i_sc", "v_oc", "ff", "i_mp", "v_mp"]
# Nothing electrical is zero or below in a module that works.
_POSITIVE = (*_OUTPUTS, "poa_global", "resistance_series", "resistance_shunt")


def prepare(
    history: History, system: System, filters: Filters, book: LogBook | None = None
) -> Record:
    """No I/O, and nothing of the host: the same tables give the same record anywhere."""
    source, rows = _source(history)
    rows, book = _with_weather(rows, history), book or LogBook()
    site, module, chosen = history.site, history.module, tuple(history.chosen)
    logs = [x[(x > 0) & outside(x, book.excluded)] for x in history.power.values()]
    witnesses = _witnesses(rows, history)
    screen = Screen(rows)
    dated = np.asarray(times_of(rows).notna())
    screen.keep("undated", dated | (not dated.any()))
    light = screen["poa_global"].loc[lambda poa: poa > 0]
    if book.excluded:
        screen.keep_of_all("excluded", outside(rows, book.excluded))
    # A sweep of nothing is flagged as well; it counts as the outage that it is.
    output = next((name for name in _OUTPUTS if screen[name].notna().any()), "p_mp")
    lit = _lit(screen)
    idle = _screen_output(screen, output, dated=bool(dated.any()))
    columns, times = {str(name): x.to_numpy() for name, x in rows.items()}, screen.times
    del columns["withheld"]
    passed, removed = screen.passed, screen.removed
    # Each column is freed as soon as it is screened.
    del history, rows, screen
    for name in columns:
        columns[name] = _screened(name, columns[name], passed)
    samples = pd.DataFrame(columns, times, copy=False)

    candidates: list[Candidate] = []
    warnings: list[str] = []
    if dated.any() and len(samples):
        samples = _with_models(samples, system, candidates, warnings)
    if any(each.quantity == "poa_global" for each in candidates):
        light = samples["poa_global"].dropna()
    # Only a converter clips, and what has a fill factor was swept.
    swept = samples["ff"].notna().any()
    samples["clipped"] = False if swept else clipped(samples["p_mp"], samples["poa_global"])

    power = _longest([*logs, _dated(samples["p_mp"]).dropna()])
    offset = _offset(system, power if len(power) else _output(samples))
    return Record(
        site,
        module,
        system,
        filters,
        offset,
        source,
        samples.set_axis(samples.index + offset),
        removed,
        power.set_axis(power.index + offset),
        light.set_axis(light.index + offset),
        tuple(candidates),
        tuple(warnings),
        book.shifted(offset),
        {name: x.set_axis(x.index + offset) for name, x in witnesses.items()},
        chosen,
        tuple((first + offset, end + offset) for first, end in idle),
        lit.set_axis(lit.index + offset),
    )


def _lit(screen: Screen) -> pd.DataFrame:
    lit = screen.table("p_mp", "poa_global", "temp_module")
    judged = (screen["usable"].to_numpy() != 0) | (screen["withheld"].to_numpy() == 1)
    return thinned(lit[judged & (lit["p_mp"] > 0) & (lit["poa_global"] >= 50)])


def _screen_output(screen: Screen, output: str, *, dated: bool) -> list[Spell]:
    """Keep what works and is usable, or shows a lasting loss. Returns the spells of no output."""
    values, poa, withheld = screen[output], screen["poa_global"], screen["withheld"].to_numpy() == 1
    working, usable = producing(values, poa), screen["usable"].to_numpy() != 0
    idle = []
    if dated and len(screen):
        nothing = ~working & (values.notna().to_numpy() | withheld)
        idle = idle_spells(nothing & ~(screen["temp_air"].to_numpy() < _THAW), working, poa)
        usable |= lasting(values, poa, withheld & working & ~usable)
    screen.keep("no_output", working)
    screen.keep("unusable", usable[working])
    return idle


def _witnesses(rows: pd.DataFrame, history: History) -> dict[str, pd.Series]:
    """The other irradiance sensors at the rows' times. One that reads the same is not another."""
    own = _dated(rows["poa_global"])
    own, found = own[~own.index.duplicated()], {}
    for name, log in history.lights.items():
        read = pd.Series(interpolated(log, times_of(own), _WITNESS_GAP), own.index)
        if (read / own - 1).abs().median() > 1e-4:
            found[name] = read.dropna()
    return found


def _screened(name: str, values: Array, passed: Mask) -> Array:
    values = values[passed]
    if name in _TEMPERATURES:
        values = without_filler(pd.Series(values)).to_numpy()
    elif name in _POSITIVE:
        values[values <= 0] = np.nan
    return _empty(len(values)) if np.isnan(values).all() else values


def _empty(length: int) -> Array:
    """A column of NaN that takes no memory."""
    return np.broadcast_to(np.nan, length)


def _dated(values: pd.Series) -> pd.Series:
    return values[times_of(values).notna()] if times_of(values).hasnans else values


def _output(rows: pd.DataFrame) -> pd.Series:
    """Dated power or, in a record with none, the first parameter that it has."""
    options = (_dated(rows[name]) for name in _OUTPUTS)
    return next((each for each in options if each.notna().any()), _dated(rows["p_mp"]))


def _longest(options: list[pd.Series]) -> pd.Series:
    """The first that is nearly as long as any."""
    longest = max(length(each) for each in options)
    return next(each for each in options if length(each) >= 0.8 * longest)


def _source(history: History) -> tuple[str, pd.DataFrame]:
    """Sweeps say more than power does, so they serve unless a power log is much longer."""
    sweeps = history.sweeps
    swept = _output(sweeps).dropna()
    logs = [log[log > 0].rename(side) for side, log in history.power.items()]
    if not logs or (len(swept) and has_two_years(swept)):
        return "sweeps", sweeps
    name = str(_longest([swept.rename("sweeps"), *logs]).name)
    if name == "sweeps" and len(sweeps):
        return name, sweeps
    side = name if name in history.power else next(iter(history.power))
    return side, history.power[side].to_frame("p_mp")


def _with_weather(rows: pd.DataFrame, history: History) -> pd.DataFrame:
    """Fill from the logs the columns that are empty, and those whose sensor the user chose."""
    empty = _empty(len(rows))
    names = (*SWEEP_COLUMNS, "withheld", *LOGGED)
    columns = {x: rows[x].to_numpy() if x in rows else empty for x in names}
    for quantity, logs in history.weather.items():
        if not logs or not (quantity in history.chosen or np.isnan(columns[quantity]).all()):
            continue
        gap = pd.Timedelta(seconds=LONGEST_GAP.get(quantity, _SKY_GAP))
        values = np.full(len(rows), np.nan)
        for log in logs:
            # Zeros must give what absent rows give.
            if quantity in _TEMPERATURES:
                log = without_filler(log).dropna()
            elif quantity in ("poa_global", "ghi"):
                log = log[log > 0]
            values = np.where(np.isnan(values), interpolated(log, times_of(rows), gap), values)
        columns[quantity] = values
    return pd.DataFrame(columns, rows.index, copy=False)


def _offset(system: System, output: pd.Series) -> pd.Timedelta:
    """To standard time, so that no hour repeats; with no zone, to where noon is at 12."""
    if system.timezone:
        moment = datetime(2025, 1, 1, tzinfo=ZoneInfo(system.timezone))
        return pd.Timedelta((moment.utcoffset() or timedelta()) - (moment.dst() or timedelta()))
    if system.longitude is not None:
        return pd.Timedelta(hours=round(system.longitude / 15))
    return solar_offset(output.dropna())


def _is_lacking(samples: pd.DataFrame, quantity: str) -> bool:
    """Whether a sensor covers too little of the record to analyse it by."""
    measured = samples[quantity].dropna()
    return len(measured) < len(samples) / 3 or has_two_years(measured) < has_two_years(samples)


def _with_models(
    samples: pd.DataFrame, system: System, candidates: list[Candidate], warnings: list[str]
) -> pd.DataFrame:
    """A model stands in for the whole record or for none of it: a change-over would be a step."""
    can_place = system.latitude is not None and system.longitude is not None
    if _is_lacking(samples, "poa_global") and can_place and not _is_lacking(samples, "ghi"):
        samples = _with_irradiance(samples, system, candidates, warnings)
    if not _is_lacking(samples, "temp_module") or samples["poa_global"].isna().all():
        return samples
    if not _is_lacking(samples, "temp_air"):
        from processing.trends import modelled

        ranking, unit = modelled.rank_temperature(samples)
        candidates += [Candidate("temp_module", *each, unit) for each in ranking]
        warnings.append(f"temp_module is modelled from temp_air ({ranking[0][0]})")
        return samples.assign(temp_module=modelled.module_temperature(samples, ranking[0][0]))
    if samples["temp_module"].notna().any() and not has_two_years(samples["temp_module"].dropna()):
        warnings.append("temp_module covers too little of the record, and is not used")
        return samples.assign(temp_module=np.nan)
    return samples


def _with_irradiance(
    samples: pd.DataFrame, system: System, candidates: list[Candidate], warnings: list[str]
) -> pd.DataFrame:
    # pvlib takes a second to import, which a record with its own sensors is spared.
    from processing.trends import modelled

    latitude, longitude = system.latitude or 0.0, system.longitude or 0.0
    sky = modelled.with_sun(samples.tz_localize("UTC"), latitude, longitude)
    if system.tilt is not None and system.azimuth is not None:
        plane, how = (system.tilt, system.azimuth), "given"
    elif fitted := modelled.fit_orientation(sky, latitude, system.tilt, system.azimuth):
        plane, how = fitted, "fitted; give --tilt and --azimuth if they are known"
    else:
        warnings.append("poa_global cannot be modelled from ghi without --tilt and --azimuth")
        return samples
    ranking = modelled.rank_irradiance(sky, *plane)
    candidates += [Candidate("poa_global", *each, "%") for each in ranking]
    warnings.append(
        f"poa_global is modelled from ghi ({ranking[0][0]}) at a tilt of {plane[0]:.0f}° and an "
        f"azimuth of {plane[1]:.0f}° ({how})"
    )
    poa = pd.Series(modelled.plane_irradiance(sky, *plane, ranking[0][0]), samples.index)
    return samples.assign(poa_global=poa.where(poa > 0).to_numpy())
