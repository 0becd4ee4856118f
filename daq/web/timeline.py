"""A module's power, irradiance and temperature over a range: every row, or each step's highest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from sqlite_utils import Database

from config.amounts import unit_for
from daq.web import charts
from daq.web.charts import Chart, Trace, axis, chart, dots, label, line
from daq.web.render import link, local, when
from daq.web.store import Site
from processing.sweep.timestamps import from_text
from storage.queries.latest import Row
from storage.queries.paging import Span
from storage.queries.time_ranges import DAY, Log
from storage.store.sources import load_sources, serving

MOST_POINTS = 2500

_STEPS = {60: "minute", 600: "10 minutes", 3600: "hour", DAY: "day"}
_AXES = {"p_mp": "y", "poa_global": "y2", "temp_module": "y3", "temp_air": "y3"}
_AXES["poa_rear"] = "y2"
_OF_SWEEPS = {
    "p_mp": ("Pmp", charts.BLUE, "W"),
    "poa_global": ("Irradiance", charts.ORANGE, "W/m²"),
    "temp_module": ("Module", charts.PURPLE, "°C"),
    "temp_air": ("Air", charts.GREEN, "°C"),
    "poa_rear": ("Rear", charts.BLACK, "W/m²"),
}
_SIDES = {"DC": charts.SKY, "AC": charts.BLUE}


@dataclass(frozen=True)
class Logs:
    sweeps: Log
    power: Log
    weather: dict[str, Log]
    """By quantity."""
    others: Sequence[Log] = ()
    """Further sensors, each for a panel of its own."""

    def __iter__(self) -> Iterator[Log]:
        return iter((self.sweeps, self.power, *self.weather.values(), *self.others))


@dataclass
class Timeline:
    traces: list[Trace] = field(default_factory=list)
    sweeps: int = 0
    flagged: int = 0
    step: str | None = None
    """What each of the sweeps' points stands for, if not for one sweep."""
    tables: list[str] = field(default_factory=list)
    """The kinds of `ivdaq export` that have rows here."""


def logs_of(db: Database, site: Site, module: str, others: Sequence[str] = ()) -> Logs:
    """A quantity's sensor is the config's, the import's or else the site's first."""
    configured = site.settings.modules.get(module) if site.settings else None
    sql = "SELECT quantity, name FROM sensor WHERE site = ? ORDER BY id DESC"
    sensors = {} if configured else {x: [name] for x, name in db.execute(sql, [site.name])}
    sensors |= serving(load_sources(db, site.name), module)
    sensors |= configured.sensors if configured else {}
    weather = {x: Log(db, "weather", site.name, sensors[x][0]) for x in _AXES if sensors.get(x)}
    sweeps, power = (Log(db, view, site.name, module) for view in ("sweeps", "power"))
    return Logs(sweeps, power, weather, [Log(db, "weather", site.name, name) for name in others])


def timeline(logs: Logs, site: Site, span: Span) -> Timeline:
    found = Timeline()
    # Sweeps carry their own weather, and years of a log of minutes would add nothing to them.
    for quantity, log in {} if logs.sweeps.exceeds(span, MOST_POINTS) else logs.weather.items():
        rows, step = _rows(log, ["value"], site, span)
        trace = _logged(label(log.name), rows, 1, step, site, _OF_SWEEPS[quantity][1])
        # Beside sweeps, a log is the faint line in their colour.
        faint = {"opacity": 0.55, "showlegend": False} if logs.sweeps.first(span) else {}
        found.traces.append(trace | {"yaxis": _AXES[quantity]} | faint)
        found.tables += ["weather"] * bool(rows)
    for place, log in enumerate(logs.others, 4):
        rows, step = _rows(log, ["value"], site, span)
        trace = _logged(label(log.name), rows, 1, step, site, charts.BLACK)
        found.traces.append(trace | {"yaxis": f"y{place}", "meta": label(log.name)})
    power = "coalesce(power, energy * 3600 / duration)"
    sides = [f"iif(side = '{side.lower()}', {power}, NULL)" for side in _SIDES]
    rows, step = _rows(logs.power, sides, site, span)
    found.tables += ["power"] * bool(rows)
    for place, (side, colour) in enumerate(_SIDES.items(), 1):
        own = [row for row in rows if row[place] is not None]
        found.traces.append(_logged(f"{side} power", own, place, step, site, colour))
    _add_sweeps(found, logs.sweeps, site, span)
    found.tables = sorted({*found.tables, *["sweeps"] * bool(found.sweeps)})
    return found


def timeline_chart(traces: list[Trace], across: dict[str, Any]) -> Chart | None:
    """One panel for each quantity that has values."""
    traces = [trace for trace in traces if any(y is not None for y in trace["y"])]
    factor, watts = unit_for((y for x in traces if x.get("yaxis", "y") == "y" for y in x["y"]), "W")
    if factor != 1:
        traces = [_in_milliwatts(x) if x.get("yaxis", "y") == "y" else x for x in traces]
    titles = {"y": f"Power ({watts})", "y2": "Irradiance (W/m²)", "y3": "Temperature (°C)"}
    titles |= {trace["yaxis"]: trace["meta"] for trace in traces if "meta" in trace}
    used = [name for name in titles if any(trace.get("yaxis", "y") == name for trace in traces)]
    if not used:
        return None
    weights = [1.5 if name == "y" else 1 for name in used]
    axes, top = {}, 1.0
    for name, weight in zip(used, weights, strict=True):
        bottom = top - weight / sum(weights)
        axes[f"yaxis{name[1:]}"] = axis(
            titles[name],
            domain=[max(bottom, 0) + 0.04 * (name != used[-1]), top],
            rangemode="tozero" if name in ("y", "y2") else "normal",
            fixedrange=True,
        )
        top = bottom
    return chart(traces, xaxis=across | {"anchor": used[-1]}, showlegend=True, **axes)


def _in_milliwatts(trace: Trace) -> Trace:
    hover = {x: trace[x].replace(" W", " mW") for x in trace.keys() & {"hovertemplate"}}
    return trace | hover | {"y": [y and _short(1000 * y) for y in trace["y"]]}


def undated_traces(sweeps: list[Row]) -> list[Trace]:
    rows = [(k, *(x[name] for name in _OF_SWEEPS)) for k, x in enumerate(sweeps, 1)]
    notes = [", ".join(x["flags"]) for x in sweeps]
    return _sweep_traces(rows, [link("sweep", id=x["id"]) for x in sweeps], notes, "Flagged")


def _add_sweeps(found: Timeline, log: Log, site: Site, span: Span) -> None:
    if not (step := _step(log, span)):
        rows = log.select(f"time, {', '.join(_OF_SWEEPS)}, id, flags", span, "ORDER BY time")
        links = [link("sweep", id=row[-2]) for row in rows]
        notes = [row[-1].strip("[]").replace('"', "").replace(",", ", ") for row in rows]
        found.sweeps, found.flagged, marked = len(rows), sum(map(bool, notes)), "Flagged"
    else:
        columns = ", ".join(f"max({name})" for name in _OF_SWEEPS)
        rows = _stepped(log, f"{columns}, count(*), total(flags != '[]')", step, site, span)
        links = [_range_link(log, site, row[0], step) for row in rows]
        notes = [f"{bad:.0f} of {n} flagged" * (bad > n / 2) for *_, n, bad in rows]
        found.sweeps, found.flagged = (int(sum(row[k] for row in rows)) for k in (-2, -1))
        found.step, marked = _STEPS[step], "Most sweeps flagged"
    rows = [(when(time, site.zone), *rest) for time, *rest in rows]
    found.traces += _sweep_traces(rows, links, notes, marked)


def _sweep_traces(
    rows: list[tuple[Any, ...]], links: list[str], notes: list[str], marked: str
) -> list[Trace]:
    x, size = [row[0] for row in rows], 7 if len(rows) < 300 else 4
    traces = []
    for place, (quantity, (name, colour, unit)) in enumerate(_OF_SWEEPS.items(), 1):
        shape = "diamond" if quantity == "temp_air" else "circle"
        trace = dots(name, x, [_short(row[place]) for row in rows], colour, size, symbol=shape)
        hover = f"%{{x}}<br>%{{y}} {unit}"
        traces.append(
            trace | {"yaxis": _AXES[quantity], "customdata": links, "hovertemplate": hover}
        )
    for lacking in (False, True):
        # A sweep with no power is drawn on the axis, under a name that says so.
        own = [k for k, note in enumerate(notes) if note and (rows[k][1] is None) == lacking]
        name, shape = ("No value", "triangle-up-open") if lacking else (marked, "x-thin-open")
        y = [0 if lacking else _short(rows[k][1]) for k in own]
        trace = dots(name, [x[k] for k in own], y, charts.VERMILION, size + 3, symbol=shape)
        trace["marker"]["line"] = {"width": 2 if size > 4 else 1}
        trace |= {"customdata": [links[k] for k in own], "text": [label(notes[k]) for k in own]}
        traces.append(trace | {"hovertemplate": "%{x}<br>%{text}<extra></extra>"})
    return traces


def _step(log: Log, span: Span) -> int | None:
    """The finest step that gives few enough points, or None if every row can be drawn."""
    if not log.exceeds(span, MOST_POINTS):
        return None
    first, last = log.first(span), log.last(span)
    seconds = from_text(last) - from_text(first) if first and last else 0
    return next((step for step in _STEPS if seconds / step <= MOST_POINTS), DAY)


def _stepped(log: Log, columns: str, step: int, site: Site, span: Span) -> list[tuple[Any, ...]]:
    return [(time, *log.select(columns, x)[0]) for time, x in log.steps(span, step, site.zone)]


def _rows(
    log: Log, columns: list[str], site: Site, span: Span
) -> tuple[list[tuple[Any, ...]], int | None]:
    if step := _step(log, span):
        return _stepped(log, ", ".join(f"max({x})" for x in columns), step, site, span), step
    rows = log.select(f"time, {', '.join(columns)}", span, "ORDER BY time")
    return [(from_text(time), *rest) for time, *rest in rows], None


def _logged(
    name: str, rows: list[tuple[Any, ...]], place: int, step: int | None, site: Site, colour: str
) -> Trace:
    """A line that breaks where the log does."""
    gaps = [later[0] - row[0] for row, later in pairwise(rows)]
    usual = sorted(gaps)[len(gaps) // 2] if gaps else 0
    x, y = [], []
    for row, gap in zip(rows, [*gaps, 0], strict=False):
        x += [when(row[0], site.zone)] * (1 + (gap > 3 * usual))
        y += [_short(row[place]), *[None] * (gap > 3 * usual)]
    name += f", highest each {_STEPS[step]}" if step else " (log)"
    return line(name, x, y, colour, 1.3) | {"mode": "lines" if gaps else "markers"}


def _range_link(log: Log, site: Site, time: float, step: int) -> str:
    first, last = local(time, site.zone), local(time + step - 0.001, site.zone)
    ends = (first.date(),) * 2 if step == DAY else (first, last)
    dates = {"from": ends[0].isoformat(), "to": ends[1].isoformat()}
    return link("module", {"site": site.name, "module": log.name}, **dates)


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.5g}")
