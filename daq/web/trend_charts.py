"""The charts of the long-term view. Each is None where a module has nothing to draw."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta, tzinfo
from statistics import median

import numpy as np

from daq.analysis import Rate
from daq.analysis.checks.findings import EVENTS
from daq.web import charts
from daq.web.charts import BLUE, VERMILION, Chart, axis, band, chart, dots, label, line, styled
from daq.web.findings import ModuleFindings
from daq.web.render import when
from daq.web.timeline import timeline_chart
from daq.web.wording import SYMBOLS
from processing.trends.lifetime_models import DAYS_A_YEAR, reliability
from processing.trends.projection import END_OF_LIFE, Estimate
from storage.queries.tallies import COMPARED

_PATTERNS = ("", "/", ".", "\\", "x")
# Up to this many days, flags are counted by the day and not by the month.
_DAILY = 92


def so_far(module: ModuleFindings, zone: tzinfo, live: bool) -> Chart | None:
    """In a report, a point leads nowhere."""
    traces = module.so_far.traces if module.so_far else []
    unlinked = [{k: x for k, x in trace.items() if live or k != "customdata"} for trace in traces]
    return timeline_chart(unlinked, axis(f"Time ({zone})", type="date"))


def trend(rate: Rate) -> Chart | None:
    if rate.start is None or rate.rate is None or not rate.points:
        return None
    days, values = [x.day for x in rate.points], [round(100 * x.value, 4) for x in rate.points]
    ends = [rate.start, max(days)]
    years = (ends[1] - ends[0]).days / DAYS_A_YEAR
    low, middle, high = (
        [100, 100 + (x or 0) * years] for x in (rate.ci_low, rate.rate, rate.ci_high)
    )
    return chart(
        [
            dots("Corrected", days, values, BLUE, 4, opacity=0.55),
            band("95 % interval", ends, low, high, VERMILION),
            line("Trend", ends, middle, VERMILION),
        ],
        xaxis=axis("Date", type="date"),
        yaxis=axis(f"{SYMBOLS[rate.parameter]} (% of initial)"),
        showlegend=False,
    )


def as_measured(rate: Rate) -> Chart | None:
    """The whole record with nothing taken out, and its events marked on it."""
    if not rate.measured:
        return None
    days, values = [x.day for x in rate.measured], [round(100 * x.value, 3) for x in rate.measured]
    traces = [dots("Weekly median", days, values, BLUE, 4, opacity=0.7)]
    kinds = dict.fromkeys(x.kind for x in rate.events if x.kind != "excluded")
    for place, kind in enumerate(kinds, 1):
        dates = [x.date for x in rate.events if x.kind == kind]
        heights = [values[min(bisect_left(days, day), len(days) - 1)] for day in dates]
        colour, _, shape = styled(place)
        traces.append(dots(EVENTS[kind], dates, heights, colour, 10, symbol=shape))
    return chart(
        traces, xaxis=axis("Date", type="date"), yaxis=axis("Corrected Pmp (% of first weeks)")
    )


def side_by_side(rates: Sequence[tuple[str, Rate]]) -> Chart | None:
    """Rates of power with their intervals, each under its name."""
    known = [(name, x.rate, x.ci_low, x.ci_high) for name, x in rates if x.rate is not None]
    if not known:
        return None
    trace = dots("Pmp", [x[1] for x in known], list(range(len(known))), BLUE, 9)
    trace["error_x"] = {
        "array": [(high or 0) - rate for _, rate, _, high in known],
        "arrayminus": [rate - (low or 0) for _, rate, low, _ in known],
        "thickness": 1.5,
    }
    names = {"tickvals": trace["y"], "ticktext": [label(x[0]) for x in known]}
    return chart(
        [trace | {"hovertemplate": "%{x:+.3f} %/year<extra></extra>"}],
        xaxis=axis("Rate of Pmp (%/year)", zeroline=True, rangemode="tozero"),
        yaxis=names | {"range": [len(known) - 0.5, -0.5], "fixedrange": True},
        height=76 + 27 * len(known),
    )


def end_curves(module: ModuleFindings, zone: tzinfo) -> Chart | None:
    traces = []
    for place, each in enumerate(module.overlay):
        colour, dash, _ = styled(place)
        day = when(each.time.timestamp(), zone, "%Y-%m-%d")
        name = f"{day}: {each.poa_global:.0f} W/m², {each.temp_module:.0f} °C"
        traces.append(line(name, each.v, each.i, colour, dash=dash))
    return _or_none(
        traces,
        xaxis=axis("Corrected voltage (V)", rangemode="tozero"),
        yaxis=axis("Corrected current (A)", rangemode="tozero"),
    )


def calendar(module: ModuleFindings) -> Chart | None:
    """A column a month and a row a day, so that 25 years fit a page."""
    known = {x.period: x.availability for x in module.days.periods if x.availability is not None}
    if not known:
        return None
    years = range(int(min(known)[:4]), int(max(known)[:4]) + 1)
    months = [f"{year:04}-{month:02}" for year in years for month in range(1, 13)]
    if len(years) > 1:
        months = [month for month in months if min(known)[:7] <= month <= max(known)[:7]]
    shares = [[known.get(f"{month}-{day:02}") for month in months] for day in range(1, 32)]
    cells = {
        "type": "heatmap",
        "x": [f"{month}-15" for month in months],
        "y": list(range(1, 32)),
        "z": [[None if x is None else round(100 * x, 1) for x in row] for row in shares],
        "zmin": 0,
        "zmax": 100,
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        # Lightness alone tells the days apart.
        "colorscale": [[0, "#7a2e00"], [0.5, "#e69f00"], [1, "#b5d9ee"]],
        "colorbar": {
            "title": {"text": "Available (%)", "side": "right", "font": {"size": 12}},
            "thickness": 10,
        },
        "hovertemplate": "%{x|%Y-%m}-%{y:02d}: %{z} %<extra></extra>",
    }
    blank = {key: cells[key] for key in ("type", "x", "y", "xgap", "ygap")}
    blank |= {"z": [[0] * len(months)] * 31, "colorscale": [[0, "#f1f3f6"], [1, "#f1f3f6"]]}
    return chart(
        [blank | {"showscale": False, "hoverinfo": "skip"}, cells],
        xaxis=axis("Month", type="date", showgrid=False),
        yaxis=axis("Day of the month", autorange="reversed", showgrid=False),
        meta={"calendar": True},
    )


def flags(module: ModuleFindings) -> Chart | None:
    days = [day for day in module.tally.sweeps if day]
    daily = bool(days) and (max(days) - min(days)).days <= _DAILY

    def binned(counts: Counter[date | None]) -> Counter[date]:
        bins = Counter[date]()
        for day, count in counts.items():
            if day:
                bins[day if daily else day.replace(day=15)] += count
        return bins

    sweeps, traces = binned(module.tally.sweeps), []
    ranked = sorted(module.tally.flags.items(), key=lambda each: -each[1].total())
    for place, (flag, counts) in enumerate(ranked):
        if bins := binned(counts):
            shape = _PATTERNS[place % len(_PATTERNS)]
            marker = {"color": styled(place)[0], "pattern": {"shape": shape, "size": 4}}
            shares = [round(100 * count / sweeps[x], 2) for x, count in bins.items()]
            bars = {"type": "bar", "name": label(flag), "x": list(bins), "y": shares}
            traces.append(bars | {"marker": marker, "width": 86_400_000 * (0.8 if daily else 24)})
    margin = timedelta(3 if daily else 20)
    return _or_none(
        traces,
        xaxis=axis("Day" if daily else "Month", type="date")
        | ({"range": [min(sweeps) - margin, max(sweeps) + margin]} if sweeps else {}),
        yaxis=axis("Flags per 100 sweeps"),
        barmode="stack",
    )


def monthly(module: ModuleFindings, title: str, **figures: str) -> Chart | None:
    """`figures` name fields of a `Period`, each with its label."""
    months, traces = [f"{x.period}-15" for x in module.months.periods], []
    for place, (figure, name) in enumerate(figures.items()):
        values = [getattr(x, figure) for x in module.months.periods]
        if any(x is not None for x in values):
            colour, dash, shape = styled(place)
            trace = line(
                name, months, [x and round(100 * x, 3) for x in values], colour, 1.3, dash=dash
            )
            marker = {"symbol": shape, "size": 4 if len(months) > 12 else 8}
            traces.append(trace | {"mode": "lines+markers", "marker": marker})
    across = axis("Month", type="date" if len(months) > 6 else "category")
    named = [month[:7] for month in months] if len(months) <= 6 else []
    for trace in traces if named else ():
        trace["x"] = named
    across |= {"range": [-0.5, len(named) - 0.5]} if named else {}
    return _or_none(
        traces, xaxis=across, yaxis=axis(title), showlegend=len(figures) > 1, meta={"months": named}
    )


def against_tracer(module: ModuleFindings) -> Chart | None:
    traces = []
    for place, name in enumerate(COMPARED):
        days = {k: x for k, x in module.tally.against_tracer.get(name, {}).items() if k}
        if len(days) > 1:
            colour, _, shape = styled(place)
            values = [round(100 * median(x), 4) for x in days.values()]
            traces.append(dots(SYMBOLS[name], list(days), values, colour, symbol=shape))
    return _or_none(
        traces,
        xaxis=axis("Date", type="date"),
        yaxis=axis("Ours less the tracer's (%)", zeroline=True),
    )


def projection(module: ModuleFindings) -> Chart | None:
    best, traces = module.best_lifetime, []
    if best is None or best.start is None:
        return None
    # Closely through the record's first months, where the models differ most.
    years = [
        0,
        0.02,
        0.05,
        0.1,
        0.2,
        0.35,
        0.5,
        0.75,
        *np.arange(1, len(best.reliability) + 0.1, 0.5).tolist(),
    ]
    for place, model in enumerate(module.lifetimes):
        colour, dash, _ = styled(place)
        if model is best:
            left = [each.times(100) for each in (Estimate(1, 1, 1), *model.reliability)]
            low, high = [x.low for x in left], [x.high for x in left]
            traces.append(band(f"{model.model}: 95 %", list(range(len(left))), low, high, colour))
        if model.reliability:
            curve = (100 * reliability(model.model, model.constants, np.array(years))).round(3)
            name, width = (model.model, 2) if model.fits else (f"{model.model}: poor fit", 0.8)
            traces.append(line(name, years, curve.tolist(), colour, width, dash=dash))
    ages = [(x.day - best.start).days / DAYS_A_YEAR for x in best.points]
    traces.append(dots("Measured", ages, [100 * x.value for x in best.points], charts.BLACK, 3.5))
    end = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 100 * END_OF_LIFE}
    end |= {"y1": 100 * END_OF_LIFE, "line": {"color": charts.GREY, "width": 1}}
    return chart(
        traces,
        xaxis=axis("Time from the start of the record (years)", range=[0, years[-1]]),
        yaxis=axis("Power left (% of initial)"),
        shapes=[end],
        meta={"origin": best.start},
    )


def _or_none(traces: list[charts.Trace], **layout: object) -> Chart | None:
    return chart(traces, **{"showlegend": True} | layout) if traces else None
