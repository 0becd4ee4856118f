"""From a module's stored tables to a record: choose the source, join the weather, screen."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from daq.analysis.logbook import LogBook
from daq.analysis.metering import Metered, at_noon, metered
from daq.analysis.modelling import with_models
from daq.analysis.rear_light import with_rear_light
from daq.analysis.record import Candidate, Record, System
from processing.trends.checks.course import Spell, outside, thinned
from processing.trends.checks.withheld import idle_spells, lasting
from processing.trends.filters import Filters, Screen, clipped, producing, without_filler
from processing.trends.intervals import is_long, regular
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

_Data = TypeVar("_Data", pd.Series, pd.DataFrame)


def prepare(
    history: History, system: System, filters: Filters, book: LogBook | None = None
) -> Record:
    """No I/O, and nothing of the host: the same tables give the same record anywhere."""
    history, spans = _with_energy(history)
    source, rows = _source(history)
    meter, daily = None, source in spans and is_long(spans[source])
    if source in spans:
        meter = metered(spans[source], history, system)
        rows, history = meter.rows, replace(history, weather={})
    rows, book = _with_weather(rows, history), book or LogBook()
    site, module, chosen = history.site, history.module, tuple(history.chosen)
    logs = [x[(x > 0) & outside(x, book.excluded)] for x in history.power.values()]
    witnesses = _witnesses(rows, history, meter)
    dated = np.asarray(times_of(rows).notna())
    light = rows["poa_global"][(dated | (not dated.any())) & (rows["poa_global"].to_numpy() > 0)]
    rows, of_rear = with_rear_light(rows, system.bifaciality)
    if "rear_gain" in rows:
        gain = rows["rear_gain"][~rows.index.duplicated()]
        witnesses = {name: (x * gain.reindex(x.index)).dropna() for name, x in witnesses.items()}
    screen = Screen(rows)
    screen.keep("undated", dated | (not dated.any()))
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

    candidates: list[Candidate] = meter.candidates if meter else []
    warnings = (meter.warnings if meter else []) + of_rear
    if dated.any() and len(samples) and not daily:
        samples = with_models(samples, system, candidates, warnings)
    if meter and meter.light is not None:
        light = meter.light
    elif any(each.quantity == "poa_global" for each in candidates):
        light = samples["poa_global"].dropna()
    # Only a converter clips, and what has a fill factor was swept.
    swept = samples["ff"].notna().any()
    samples["clipped"] = (
        False if swept or daily else clipped(samples["p_mp"], samples["poa_global"])
    )

    power = _longest(logs if daily else [*logs, _dated(samples["p_mp"]).dropna()])
    offset = _offset(system, power if len(power) else _output(samples))

    def local(data: _Data) -> _Data:
        data = data.set_axis(data.index + offset)
        return data.set_axis(at_noon(data)) if daily else data

    return Record(
        site,
        module,
        system,
        _for_days(filters) if daily else filters,
        offset,
        source,
        local(samples),
        removed,
        local(power),
        light.set_axis(light.index + offset),
        tuple(candidates),
        tuple(warnings),
        book.shifted(offset),
        {name: local(x) for name, x in witnesses.items()},
        chosen,
        tuple((first + offset, end + offset) for first, end in idle),
        local(lit),
        daily=daily,
    )


def _with_energy(history: History) -> tuple[History, dict[str, pd.DataFrame]]:
    """Metered energy as mean power, on each side whose power log is absent or much shorter."""
    power, spans = dict(history.power), {}
    for side, rows in history.energy.items():
        own = regular(rows)
        if side not in power or _longest([power[side], own["power"]]) is not power[side]:
            power[side], spans[side] = own["power"], own
    return replace(history, power=power), spans


def _for_days(filters: Filters) -> Filters:
    """Weighted by itself, a clear day's irradiance is about π/4 of its noon's."""
    if filters.weekly_poa != Filters.weekly_poa:
        return filters
    low, high = filters.weekly_poa
    return replace(filters, weekly_poa=(round(low * np.pi / 4, -1), high))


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


def _witnesses(rows: pd.DataFrame, history: History, meter: Metered | None) -> dict[str, pd.Series]:
    """The other irradiance sensors at the rows' times. One that reads the same is not another."""
    own = _dated(rows["poa_global"])
    own, found = own[~own.index.duplicated()], {}
    for name, log in history.lights.items():
        if meter:
            read = pd.Series(meter.witnesses.get(name, np.nan), rows.index)
        else:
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
    names = (*SWEEP_COLUMNS, "withheld", *LOGGED, *["hours"] * ("hours" in rows))
    columns = {x: rows[x].to_numpy() if x in rows else empty for x in names}
    for quantity, logs in history.weather.items():
        if not logs or not (quantity in history.chosen or np.isnan(columns[quantity]).all()):
            continue
        gap = pd.Timedelta(seconds=LONGEST_GAP.get(quantity, _SKY_GAP))
        values = np.full(len(rows), np.nan)
        if quantity == "poa_rear":
            each = [interpolated(log, times_of(rows), gap) for log in logs]
            values, logs = pd.DataFrame(np.transpose(each)).mean(axis=1).to_numpy(), []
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
