"""A module's performance by day, month or year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from config.amounts import with_unit
from daq.analysis.coefficients import in_force
from daq.analysis.record import Candidate, Point, Record
from daq.analysis.series import Sifting, daily_power, steps_in
from processing.trends.performance import daily_yields, delivered_share, hours_working
from processing.trends.timeline import DAY, YEAR, days_of, times_of
from processing.trends.types import Unanswerable

PERIODS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}
# Each figure is the ratio of two sums over the period.
_FIGURES = ("pr", "pi", "spectral_factor", "availability", "clipping")

_Sums = tuple[pd.Series, pd.Series]


@dataclass(frozen=True)
class Period:
    """Fractions; None where the period lacks what one takes."""

    period: str
    """As 2026, 2026-04 or 2026-04-01, in the site's standard time."""
    n: int
    pr: float | None = None
    pi: float | None = None
    spectral_factor: float | None = None
    availability: float | None = None
    clipping: float | None = None
    """The share of samples at the inverter's limit."""


@dataclass(frozen=True)
class Performance:
    site: str
    module: str
    periods: tuple[Period, ...] = ()
    steps: tuple[Point, ...] = ()
    """Sudden changes of power, in %."""
    candidates: tuple[Candidate, ...] = ()
    warnings: tuple[str, ...] = ()


def performance(
    record: Record, period: str = "month", slots: pd.DataFrame | None = None
) -> Performance:
    """Availability is that of the schedule's `slots` or, with none, judged from the samples."""
    try:
        record.require()
    except Unanswerable as error:
        return Performance(record.site, record.module, warnings=(str(error),))
    warnings = list(record.warnings)
    sums = {"availability": _availability(record, slots)}
    if not (record.has("ff") or record.daily):
        sums["clipping"] = record.samples["clipped"], record.samples["p_mp"].notna()
    for label, find in (("PR or PI", _ratios), ("spectral factor", _spectral_factor)):
        try:
            sums |= find(record, warnings)
        except Unanswerable as error:
            warnings.append(f"no {label}: {error}")

    def total(values: pd.Series) -> pd.Series:
        daily = _daily(values)
        return daily.groupby(times_of(daily).strftime(PERIODS[period])).sum()

    table = pd.DataFrame({name: total(top) / total(bottom) for name, (top, bottom) in sums.items()})
    counts = total(pd.Series(1, record.samples.index))
    table = table.reindex(index=table.index.union(counts.index), columns=list(_FIGURES))
    periods = tuple(
        Period(
            str(label),
            int(counts.get(label, 0)),
            *(float(x) if np.isfinite(x) else None for x in row),
        )
        for label, row in zip(table.index, table.to_numpy(dtype=float), strict=True)
    )
    steps = tuple(Point(day.date(), size) for day, size in steps_in(record))
    unique = tuple(dict.fromkeys(warnings))
    return Performance(record.site, record.module, periods, steps, record.candidates, unique)


def _daily(values: pd.Series) -> pd.Series:
    return values.groupby(days_of(values)).sum()


def _ratios(record: Record, warnings: list[str]) -> dict[str, _Sums]:
    record.require("p_mp", "poa_global")
    screen = record.screen()
    record.screen_light(screen, "p_mp")
    screen.within("monthly_min_poa", "poa_global", record.filters.monthly_min_poa)
    share = delivered_share(record.source, record.filters)
    rated = record.system.p_mp
    if rated is None:
        rated = _at_first(daily_power(record)[0]) / share
        warnings.append(
            f"with no nameplate, PR and PI are relative to the first year's "
            f"{with_unit(rated, ',.1f', 'W')} at STC; "
            "give --p-mp"
        )
    samples = screen.table("p_mp", "poa_global", "temp_module", *["hours"] * record.daily)
    days = daily_yields(samples)
    sums = {"pr": (days["measured"], days["expected"] * rated)}
    gamma, warning = in_force(record, "gamma")
    if gamma is None:
        warnings.append(f"no PI, since power is {warning}")
    else:
        warnings += [warning] if warning else []
        days = daily_yields(samples, gamma)
        sums["pi"] = days["measured"], days["expected"] * rated * share
    return sums


def _spectral_factor(record: Record, warnings: list[str]) -> dict[str, _Sums]:
    if not record.has("i_sc"):
        return {}
    sifting = Sifting(record, "i_sc")
    sifting.select("spectral_min_poa", record.filters.spectral_min_poa)
    current = sifting.corrected()
    rated = record.system.i_sc
    if rated is None:
        rated = _at_first(current)
        warnings.append(
            f"with no nameplate, the spectral factor is relative to the first year's "
            f"{with_unit(rated, '.3f', 'A')}; give --i-sc"
        )
    poa = sifting.poa
    return {"spectral_factor": (_daily(current * poa), _daily(rated * poa))}


def _at_first(values: pd.Series) -> float:
    times = times_of(values)
    return float(values[times < times[0] + YEAR].median())


def _availability(record: Record, slots: pd.DataFrame | None) -> _Sums:
    hours = hours_working(times_of(record.samples))
    if slots is None or slots.empty:
        return hours["served"], hours["due"]
    slots = slots.set_axis(slots.index + record.offset)
    single = slots["swept"][slots["count"].to_numpy() == 1]
    parts = [single.groupby(days_of(single)).agg(served="sum", due="size").astype(float)]
    runs = slots[slots["count"] > 1]
    for time, period, count in zip(times_of(runs), runs["period"], runs["count"], strict=True):
        # A run of missed slots is shared among the days that it reaches into.
        days = pd.date_range(time.normalize(), time + pd.Timedelta(seconds=period * (count - 1)))
        ends = np.ceil((days + DAY - time).total_seconds().to_numpy() / period).clip(0, count)
        parts.append(pd.DataFrame({"served": 0.0, "due": np.diff(ends, prepend=0)}, days))
    counted = pd.concat(parts)
    # Imported years may come before the schedule's.
    counted = pd.concat([hours[hours.index < times_of(counted).min().normalize()], counted])
    return counted["served"], counted["due"]
