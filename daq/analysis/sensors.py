"""Drift of a site's irradiance sensors, against each other and against the modules' current."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd
from sqlite_utils import Database

from daq.analysis.loading import Request, irradiance_sensors, records
from daq.analysis.record import Record
from daq.analysis.sifting import Sifting
from processing.trends.drift import Interval, common_response, ratio, verdict
from processing.trends.seasons import seasonal_line
from processing.trends.timeline import YEAR, by_day, by_week, length, require_two_years, times_of
from processing.trends.types import Unanswerable
from storage.queries.history import load_log

# What imported sweeps were measured with, where no log names it.
_IN_SWEEPS = "poa_global of the sweeps"


@dataclass(frozen=True)
class Drift:
    """The change of a sensor's reading over a reference's, in %/year, with its 95 % interval."""

    site: str
    sensor: str
    against: str | None
    """Another sensor, or None for the modules' common Isc."""
    rate: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    years: float = 0.0
    n: int = 0
    """Weeks compared."""
    verdict: str | None = None
    """On the sensor, from all its comparisons: a key of `processing.trends.drift.VERDICTS`."""
    warnings: tuple[str, ...] = ()


def sensor_drift(db: Database, request: Request | None = None) -> list[Drift]:
    request = request or Request()
    found: list[Drift] = []
    for site in request.sites(db):
        comparison = SensorComparison(db, request, site)
        for record in records(db, replace(request, site=site)):
            comparison.add(record)
            # Or two records would be in memory while the next is read.
            del record
        found += comparison.drifts()
    return found


class SensorComparison:
    """Takes a site's records one at a time, and keeps only their daily means."""

    def __init__(self, db: Database, request: Request, site: str) -> None:
        self._site, self._settings = site, request.settings_of(db, site)
        self._filters = request.filters_of(self._settings)
        dates = request.selection.condition("time", request.clock_of(self._settings))
        bright = f"{dates} AND value >= {self._filters.annual_min_poa}"
        names = irradiance_sensors(db, site, self._settings)
        self._logs = {name: load_log(db, site, name, bright) for name in names}
        self._responses: dict[str, list[pd.Series]] = {name: [] for name in self._logs}

    def add(self, record: Record) -> None:
        configured = self._settings.modules.get(record.module) if self._settings else None
        own = configured.poa if configured else _IN_SWEEPS
        if (own := record.sensor if "poa_global" in record.chosen else own) is None:
            return
        for name, response in _responses(record, own, self._logs).items():
            self._responses.setdefault(name, []).append(by_day(response))

    def drifts(self) -> list[Drift]:
        return list(_judged(self._site, self._logs, self._responses, self._filters.outlier_sigmas))


def _judged(
    site: str, logs: dict[str, pd.Series], responses: dict[str, list[pd.Series]], sigmas: float
) -> Iterator[Drift]:
    by_modules = {
        name: _drift(Drift(site, name, None), common_response(found))
        for name, found in responses.items()
    }
    losing = {name for name, row in by_modules.items() if verdict([], _interval(row)) == "losing"}
    for name, by_module in by_modules.items():
        rows = [
            _drift(Drift(site, name, other), ratio(logs[name], logs[other], sigmas))
            for other in logs
            if name in logs and other != name
        ]
        # A sensor known to be losing is no witness against another.
        witnesses = [_interval(row) for row in rows if row.against not in losing]
        judged = verdict([each for each in witnesses if each], _interval(by_module))
        yield from (replace(row, verdict=judged) for row in (*rows, by_module))


def _interval(drift: Drift) -> Interval | None:
    return None if drift.ci_low is None or drift.ci_high is None else (drift.ci_low, drift.ci_high)


def _responses(record: Record, own: str, logs: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """By sensor, its reading over this module's temperature-corrected Isc, indexed by UTC."""
    if record.is_modelled("poa_global"):
        return {}
    sifting = Sifting(record, "i_sc")
    try:
        sifting.select("annual_min_poa", record.filters.annual_min_poa)
        values = sifting.values()
    except Unanswerable:
        return {}
    # The sensors see only the front, so the current is taken without what the back adds.
    front = sifting.poa / (sifting.screen["rear_gain"] if "rear_gain" in record.samples else 1.0)
    current = values * front.to_numpy() / 1000
    current.index = times_of(current) - record.offset
    found = {name: ratio(log, current, record.filters.outlier_sigmas) for name, log in logs.items()}
    light = front.set_axis(current.index)
    # Imported sweeps may have taken their irradiance from one of the logs.
    is_logged = any(
        len(same := ratio(log, light, 5)) > len(light) / 2 and (same - 1).abs().median() < 1e-4
        for log in logs.values()
    )
    return found if own == _IN_SWEEPS and is_logged else found | {own: light / current.to_numpy()}


def _drift(blank: Drift, ratios: pd.Series) -> Drift:
    try:
        if ratios.empty:
            lacking = "usable sweeps with i_sc" if blank.against is None else "readings of both"
            raise Unanswerable(f"it needs {lacking} in bright light")
        require_two_years(ratios)
        weeks = by_week(ratios, "median")
        trend = seasonal_line(weeks, times_of(ratios)[0])
    except Unanswerable as error:
        return replace(blank, years=length(ratios) / YEAR, warnings=(str(error),))
    return replace(
        blank,
        rate=trend.rate,
        ci_low=trend.rate - trend.margin,
        ci_high=trend.rate + trend.margin,
        years=length(ratios) / YEAR,
        n=len(weeks),
    )
