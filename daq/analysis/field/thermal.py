"""How warm a module runs: U0, U1, NMOT and its lag, from the weather log or else its sweeps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from sqlite_utils import Database

from daq.analysis.field.answer import Answer, Row, attempt, unknown
from daq.analysis.field.stays import Stay, stays
from daq.analysis.loading import Request, chosen_sensors, irradiance_sensors, subject_of
from daq.analysis.record import Record
from processing.sweep.timestamps import to_text
from processing.trends.checks.course import outside
from processing.trends.field import heat_loss
from processing.trends.field.heat_loss import WEATHER, Constants
from processing.trends.timeline import DAY, HOUR, interpolated, solar_offset, times_of
from processing.trends.types import Unanswerable
from storage.queries.history import load_log, sensor_quantities
from storage.queries.weather_join import LONGEST_GAP

Logs = Mapping[str, pd.Series]

_COLUMNS = [*WEATHER, "temp_module"]
_FIGURES = ("u0", "u1", "nmot", "lag", "u_mean")
# Of a longer log, this many weeks are read, evenly spread.
_WEEKS = 12
_DRAWN = 600
_POOR = 5.0  # K


@dataclass(frozen=True)
class Thermal(Answer):
    sensor: str | None = None
    """The thermometer whose log was fitted; None for the sweeps' own readings."""
    rmse: float | None = None
    methods: dict[str, Constants] = field(default_factory=dict)
    """The other ways of fitting, for comparison."""
    drawn: tuple[tuple[float, float], ...] = ()
    """Some of the readings: modelled and measured temperature."""

    def details(self) -> Row:
        methods = {name: each._asdict() for name, each in self.methods.items()}
        return {"rmse": self.rmse, "sensor": self.sensor, "methods": methods}


def thermal(
    record: Record, db: Database | None = None, request: Request | None = None
) -> list[Thermal]:
    """Given the store, from the module's sensors' logs where they hold more than its sweeps."""
    found = []
    for stay in stays(record):
        blank = Thermal(record.site, record.module, stay.name, unknown(*_FIGURES))
        found.append(attempt(blank, partial(_of_stay, stay, db, request or Request())))
    return found


def thermal_of_logs(db: Database, request: Request) -> Iterator[Thermal]:
    """For each module thermometer of the sites that have weather and no module."""
    for site in request.sites(db):
        if request.selection.modules or request.selection.modules_of(db, site):
            continue
        settings, kinds = request.settings_of(db, site), sensor_quantities(db, site)
        dates = request.selection.condition("time", request.clock_of(settings))
        sensors = {x: [name for name, kind in kinds.items() if kind == x] for x in _COLUMNS}
        sensors |= chosen_sensors(db, site, request.sensors, irradiance_sensors(db, site, settings))
        for name in sensors["temp_module"]:
            logs = _logs(db, site, {**sensors, "temp_module": [name]}, dates)
            rows = _joined(logs, times_of(logs["temp_module"]))
            rows = rows.set_axis(rows.index + solar_offset(rows["poa_global"].dropna()))
            blank = Thermal(site, None, None, unknown(*_FIGURES), sensor=name)
            yield attempt(blank, partial(_fitted, rows))


def _of_stay(stay: Stay, db: Database | None, request: Request, found: Thermal) -> Thermal:
    record, rows = stay.record, stay.record.samples[_COLUMNS]
    if record.daily:
        raise Unanswerable("it takes readings through the day, and the record has daily energy")
    record.require(dated=False)
    if record.is_modelled("temp_module") or not record.has("temp_module"):
        raise Unanswerable("it needs a measured temp_module")
    if not record.has("poa_global"):
        raise Unanswerable("it needs poa_global; --sensor NAME takes a logged sensor in its plane")
    if db is not None and not times_of(rows).hasnans:
        subject = subject_of(db, request, record.site, record.module)
        first = max(times_of(rows)[0].normalize(), stay.since) - record.offset
        end = min(times_of(rows)[-1].normalize() + DAY, stay.until) - record.offset
        dates = f"{_between(first, end)} AND {request.selection.condition('time', subject.clock)}"
        read = _logs(db, record.site, subject.sensors, dates)
        logs = {name: log.set_axis(log.index + record.offset) for name, log in read.items()}
        logged = _joined(logs, times_of(rows))
        if _is_fuller(logs, logged, record):
            rows, found = (
                _from_logs(logs, record),
                replace(found, sensor=subject.sensors["temp_module"][0]),
            )
        else:
            rows = rows.assign(**{x: logged[x] for x in WEATHER[1:] if not record.has(x)})
    found = found if found.sensor else replace(found, removed=record.removed)
    return _fitted(rows, found.saying(*record.warnings))


def _gain(record: Record, times: pd.DatetimeIndex) -> np.ndarray:
    """Both sides' light over the front's. The rear's warms a bifacial module too."""
    if "rear_gain" not in record.samples or not record.has("rear_gain"):
        return np.ones(len(times))
    known = record.samples["rear_gain"].dropna()
    return np.nan_to_num(interpolated(known, times, 4 * HOUR), nan=known.median())


def _is_fuller(logs: Logs, logged: pd.DataFrame, record: Record) -> bool:
    """Whether the logs are denser than the sweeps, and of the sensors that the sweeps had."""
    own = record.samples
    denser = heat_loss.minutes_apart(logs["temp_module"]) <= heat_loss.minutes_apart(own)
    if not denser or logged[["poa_global", "temp_module"]].isna().all().any():
        return False
    light = logged["poa_global"] * _gain(record, times_of(own)) / own["poa_global"]
    warmth = logged["temp_module"] - own["temp_module"].to_numpy()
    return bool(warmth.abs().median() < 1.5 and not abs(light.dropna().median() - 1) > 0.03)


def _from_logs(logs: Logs, record: Record) -> pd.DataFrame:
    times = times_of(logs["temp_module"])
    rows = _joined(logs, times)
    rows["poa_global"] *= _gain(record, times)
    for name in WEATHER[1:]:
        if logs[name].empty:
            rows[name] = interpolated(record.samples[name].dropna(), times, HOUR / 2)
    return rows[outside(rows, record.book.excluded)]


def _joined(logs: Logs, times: pd.DatetimeIndex) -> pd.DataFrame:
    gaps = {name: pd.Timedelta(seconds=LONGEST_GAP[name]) for name in _COLUMNS}
    return pd.DataFrame({x: interpolated(logs[x], times, gap) for x, gap in gaps.items()}, times)


def _between(first: pd.Timestamp, end: pd.Timestamp) -> str:
    return f"time >= '{to_text(first.timestamp())}' AND time < '{to_text(end.timestamp())}'"


def _logs(db: Database, site: str, sensors: Mapping[str, Sequence[str]], dates: str) -> Logs:
    """The first sensor of each quantity, at most a reading a minute."""
    sql = f"SELECT time FROM weather WHERE site = ? AND sensor = ? AND {dates} ORDER BY time"
    names = [site, next(iter(sensors["temp_module"]), "")]
    ends = [db.execute(f"{sql} {way} LIMIT 1", names).fetchone() for way in ("ASC", "DESC")]
    spans = [dates]
    if all(ends):
        first, last = (pd.Timestamp(each[0]).tz_localize(None) for each in ends)
        if last - first > 7 * _WEEKS * DAY:
            starts = pd.date_range(first, last - 7 * DAY, periods=_WEEKS)
            spans = [f"{_between(x, x + 7 * DAY)} AND {dates}" for x in starts]
    found = {}
    for quantity in _COLUMNS:
        parts = [
            _by_minute(load_log(db, site, name, x)) for name in sensors[quantity][:1] for x in spans
        ]
        found[quantity] = pd.concat(parts) if parts else pd.Series([], pd.DatetimeIndex([]), float)
    return found


def _by_minute(log: pd.Series) -> pd.Series:
    if heat_loss.minutes_apart(log) > 0.75:
        return log
    return log.groupby(times_of(log).round("min")).mean()


def _fitted(rows: pd.DataFrame, found: Thermal) -> Thermal:
    if lacking := [x for x in ("poa_global", "temp_air", "temp_module") if rows[x].isna().all()]:
        raise Unanswerable(f"it needs {' and '.join(lacking)}")
    fit = heat_loss.fit_heat_loss(rows)
    removed = {"dark_or_incomplete": len(rows) - fit.lit, "outlier": fit.outliers}
    removed["unfilled_window_or_thinned"] = fit.lit - fit.outliers - len(fit.rows)
    some = fit.rows.iloc[:: len(fit.rows) // _DRAWN + 1]
    modelled = heat_loss.modelled(some, fit.u0.value or 0, fit.u1.value or 0).round(1).tolist()
    drawn = tuple(zip(modelled, some["temp_module"].round(1).tolist(), strict=True))
    found = replace(found.resting_on(fit.rows, found.removed | removed), rmse=fit.rmse, drawn=drawn)
    if fit.u1.value is None:
        found = found.giving(u_mean=fit.u0).saying(
            "U0, U1 and NMOT take a wind speed that varies, so only the whole heat loss is given"
        )
    else:
        methods = {"unsmoothed": fit.unsmoothed, "line": heat_loss.line_fit(rows)}
        found = replace(found, methods={name: x for name, x in methods.items() if x})
        found = found.giving(u0=fit.u0, u1=fit.u1, nmot=fit.nmot)
    if fit.lag.value is None:
        found = found.saying("the lag takes dated readings five minutes apart or less")
    elif 2 * fit.lag.value >= heat_loss.LONGEST_WINDOW:
        found = found.saying("the lag may be longer than any that was tried: check the clocks")
    if fit.rmse > _POOR:
        found = found.saying("the model fits poorly: check for shade, snow or a loose thermometer")
    return found.giving(lag=fit.lag)
