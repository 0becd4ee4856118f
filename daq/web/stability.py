"""A device's stability as rows, words and a chart, alike for the command line and the page."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from sqlite_utils import Database

from daq.analysis import Record, Request
from daq.analysis.loading import record_of
from daq.analysis.stability import Stability, stability
from daq.web.charts import BLUE, GREY, VERMILION, Chart, axis, band, chart, dots, line
from daq.web.wording import counted
from processing.trends.projection import Estimate
from processing.trends.timeline import has_two_years
from storage.queries.paging import Span
from storage.queries.time_ranges import Log

Row = dict[str, Any]

_SOURCES = {"sweeps": "sweep", "dc": "value of DC power", "ac": "value of AC power"}


def summary_row(found: Stability) -> Row:
    row: Row = {}
    for name, value in vars(found).items():
        if isinstance(value, Estimate):
            row |= dict(zip((name, f"{name}_low", f"{name}_high"), value, strict=True))
        elif name not in ("daily", "curve"):
            row[name] = value
    return row | {"start": found.start and found.start.isoformat()}


def day_rows(found: Stability) -> list[Row]:
    return [day._asdict() | {"date": day.date.isoformat()} for day in found.daily]


def named_day_rows(results: Sequence[Stability]) -> list[Row]:
    return [
        {"site": each.site, "module": each.module, "specimen": each.specimen} | row
        for each in results
        for row in day_rows(each)
    ]


def shown_stability(db: Database, request: Request, record: Record) -> list[Stability]:
    """For the page: nothing where the record is long enough for a rate."""
    if has_two_years(record.power):
        return []
    tracked = Log(db, "power", record.site, record.module).first(Span())
    if tracked and record.source == "sweeps":
        record = record_of(db, replace(request, steady=True), record.site, record.module)
    return [each for each in stability(record) if each.daily]


def basis(found: Stability) -> str:
    """What data it rests on."""
    kind = _SOURCES.get(found.source, "value")
    noun, _, of = kind.partition(" ")
    text = f"From {counted(found.n, noun)} {of}".strip()
    text += f" on {counted(len(found.daily), 'day')}, starting on {found.start:%Y-%m-%d}."
    if found.poa_reference:
        text += f" The fit is at {found.poa_reference:.0f} W/m²"
        if found.temp_reference is not None:
            text += f" and {found.temp_reference:.0f} °C, with {found.gamma:+.2f} %/K"
        text += "."
    return text


def figures(found: Stability) -> list[tuple[str, str, str]]:
    """Each figure's name, its value and its 95 % interval."""
    beyond, hours = f"over {found.days or 0:.0f}", found.hours_of_light or 0
    burn_in = f"Burn-in, over {found.burn_in_days or 0:.0f} days (%)"
    rows = [
        ("Efficiency on the last day, as measured (%)", Estimate(found.efficiency).times(100), ""),
        ("Initial efficiency (%)", found.efficiency_initial.times(100), ""),
        ("Efficiency at 1,000 h (%)", found.efficiency_1000h.times(100), ""),
        ("Left at the end (% of the peak)", found.remaining, ""),
        ("T95 (days)", found.t95, beyond * bool(found.curve)),
        ("T80 (days)", found.t80, beyond * bool(found.curve)),
        (burn_in, found.burn_in, ""),
        ("TS80, without burn-in (days)", found.ts80, beyond * bool(found.burn_in_days)),
        (
            "T80 by PACT's rule, uncorrected (days)",
            Estimate(found.t80_pact),
            beyond * bool(found.curve),
        ),
        (f"Loss in a day's {hours:.0f} h of light (%)", found.loss_by_day, ""),
        ("Recovery by night (%)", found.recovery_by_night, ""),
    ]
    shown = []
    for name, estimate, unreached in rows:
        spec = ".0f" if "PACT" in name else "z.1f" if "days)" in name else "z.2f"
        value, low, high = (unreached if x is None else format(x, spec) for x in estimate)
        if value:
            shown.append((name, value, "" if estimate.low is None else f"{low} to {high}"))
    return shown


def stability_chart(found: Stability) -> Chart | None:
    if len(found.daily) < 2 or not found.start:
        return None
    initial = found.efficiency_initial.value
    if initial is None and (first := found.daily[0]).efficiency:
        initial = first.efficiency / first.relative
    scale, origin = 100 * (initial or 1.0), found.start

    def moments(days: list[float]) -> list[str]:
        return [f"{origin + timedelta(day):%Y-%m-%d %H:%M:%S}" for day in days]

    def scaled(values: list[float | None]) -> list[float | None]:
        return [None if value is None else round(scale * value, 3) for value in values]

    noons = [f"{day.date} 12:00:00" for day in found.daily]
    measured = scaled([day.relative for day in found.daily])
    traces = [dots("As measured", noons, measured, GREY, symbol="circle-open")]
    if found.curve:
        days, fit, low, high = map(list, zip(*found.curve, strict=True))
        corrected = scaled([day.corrected for day in found.daily])
        traces += [
            dots("Corrected", noons, corrected, BLUE),
            band("95 % interval", moments(days), scaled(low), scaled(high), BLUE),
            line("Fit", moments(days), scaled(fit), BLUE),
        ]
        for name, when in (("T95", found.t95.value), ("T80", found.t80.value)):
            if when is not None:
                level = scaled([float(np.interp(when, days, fit))])
                mark = dots(name, moments([when]), level, VERMILION, 11, symbol="diamond")
                said = {"mode": "markers+text", "text": [name], "textposition": "top right"}
                traces.append(mark | said | {"showlegend": False})
    title = "Efficiency (%)" if initial else "Efficiency (% of the initial)"
    return chart(traces, xaxis=axis("Date", type="date"), yaxis=axis(title), showlegend=True)
