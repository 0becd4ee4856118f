"""The charts of the first answers. Each is None where there is nothing to draw."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from daq.analysis.field.answer import Answer
from daq.analysis.field.comparison import Comparison
from daq.analysis.field.losses import Losses
from daq.analysis.field.rating import Rating
from daq.analysis.field.thermal import Thermal
from daq.web.charts import BLUE, GREY, Chart, Trace, axis, chart, dots, label, line, styled
from daq.web.field_tables import FACTOR_NAMES, factors, scaled
from daq.web.wording import SYMBOLS
from processing.trends.projection import Estimate

_HALF = {"hour": timedelta(minutes=30), "day": timedelta(), "week": timedelta(3.5)}
_DAYS_A_YEAR = 365.25


def charts_of(answers: Sequence[Answer]) -> list[tuple[str, Chart]]:
    """Each under its title. Several answers are the parameters of one comparison."""
    found = answers[0]
    if isinstance(found, Rating):
        factor, unit = scaled(found.figures["p_mp"].value, "W")
        power = _course(found, {"p_mp": "Pmp"}, factor)
        made = {
            "Efficiency; open marks are extrapolated": _efficiency(found),
            "Power at STC over time": _timed(power, f"Pmp at STC ({unit})"),
        }
    elif isinstance(found, Thermal):
        made = {"The model against the thermometer": _against_thermometer(found)}
    elif isinstance(found, Losses):
        made = _of_losses(found)
    else:
        compared = [each for each in answers if isinstance(each, Comparison)]
        made = {"Over the control, with the trends": _ratios(compared)}
    return [(title, figure) for title, figure in made.items() if figure]


def _with_bars(trace: Trace, estimates: Sequence[Estimate], along: str = "y") -> Trace:
    above = [None if x.high is None else x.high - (x.value or 0) for x in estimates]
    bars = {"array": [x and float(f"{x:.3g}") for x in above], "thickness": 0.8, "width": 0}
    return trace | {f"error_{along}": bars}


def _values(estimates: Sequence[Estimate]) -> list[float]:
    return [float(f"{each.value:.6g}") for each in estimates]


def _efficiency(found: Rating) -> Chart | None:
    traces, rated = [], found.figures["p_mp"].value or 1
    for place, temperature in enumerate(sorted({x.temperature for x in found.matrix})):
        cells = [x for x in found.matrix if x.temperature == temperature]
        shares = [x.figures["p_mp"].times(1e5 / rated / x.irradiance) for x in cells]
        colour, dash, shape = styled(place)
        light = [x.irradiance for x in cells]
        trace = line(f"{temperature} °C", light, _values(shares), colour, 1.3, dash=dash)
        marks = [shape if x.sweeps else f"{shape}-open" for x in cells]
        trace |= {"mode": "lines+markers", "marker": {"symbol": marks, "size": 8}}
        traces.append(_with_bars(trace, shares))
    if not traces:
        return None
    across = axis("Irradiance (W/m²)", range=[0, 1150])
    return chart(traces, xaxis=across, yaxis=axis("Efficiency (% of that at STC)"))


def _middle(found: Answer, period: str) -> datetime:
    if found.period == "month":
        return datetime.fromisoformat(f"{period}-15")
    return datetime.fromisoformat(period) + _HALF[found.period or "day"]


def _course(
    found: Answer, names: Mapping[str, str], factor: float = 1, first: int = 0
) -> list[Trace]:
    traces = []
    for place, (name, title) in enumerate(names.items(), first):
        known = [x for x in found.periods if x.figures[name].value is not None]
        if known:
            colour, _, shape = styled(place)
            times = [_middle(found, x.period) for x in known]
            estimates = [x.figures[name].times(factor) for x in known]
            size = 7 if len(known) < 20 else 4
            trace = dots(title, times, _values(estimates), colour, size, symbol=shape)
            traces.append(_with_bars(trace, estimates))
    return traces


def _timed(traces: list[Trace], title: str) -> Chart | None:
    if not traces:
        return None
    times = [time for trace in traces for time in trace["x"]]
    hourly = any(time.minute for time in times)
    across = axis("Time (standard)" if hourly else "Date", type="date")
    # Over a few days, Plotly would tick the hours between them.
    if max(times) - min(times) < timedelta(7) and not hourly:
        margin = timedelta(0.5)
        across |= {"dtick": 86_400_000, "tickformat": "%b %d"}
        across |= {"range": [min(times) - margin, max(times) + margin]}
    return chart(traces, xaxis=across, yaxis=axis(title), showlegend=len(traces) > 1)


def _against_thermometer(found: Thermal) -> Chart | None:
    if not found.drawn:
        return None
    modelled, measured = map(list, zip(*found.drawn, strict=True))
    ends = [min(measured), max(measured)]
    return chart(
        [
            dots("Reading", modelled, measured, BLUE, 4, opacity=0.5),
            line("Equal", ends, ends, GREY, 1),
        ],
        xaxis=axis("Modelled temperature (°C)"),
        yaxis=axis("Measured temperature (°C)"),
        showlegend=False,
    )


def _of_losses(found: Losses) -> dict[str, Chart | None]:
    names = {name: FACTOR_NAMES[name] for name in factors(found)}
    corrected = any(found.figures[f"{name}_stc"].value is not None for name in names)
    title = f"Loss factor {'at STC' if corrected else 'as measured'} (fraction)"
    resistance = _course(found, {"resistance_series": "Rs"})
    offset = _timed(_course(found, {"temp_offset": "Offset"}), "Less the thermometer's (K)")
    return {
        "What each factor costs": _costs(found, names),
        "The factors over time": _timed(_course(found, names), title),
        "Series resistance over time": _timed(resistance, "Rs by Isc-Voc at STC (Ω)"),
        "Temperature from Voc over time": offset
        or _timed(_course(found, {"temp_from_voc": "From Voc"}), "Temperature (°C)"),
    }


def _costs(found: Losses, names: Mapping[str, str]) -> Chart | None:
    traces = []
    for place, (suffix, title) in enumerate((("", "As measured"), ("_stc", "At STC"))):
        known = {y: found.figures[x + suffix] for x, y in names.items()}
        known = {name: x.times(100) for name, x in known.items() if x.value is not None}
        if known:
            lost = [round(100 - value, 3) for value in _values(list(known.values()))]
            marker = {"color": styled(4 + place)[0], "pattern": {"shape": "/" * place, "size": 5}}
            bars = {"type": "bar", "orientation": "h", "name": title, "marker": marker}
            traces.append(_with_bars(bars | {"x": lost, "y": list(known)}, [*known.values()], "x"))
    if not traces:
        return None
    across = axis("One less the factor (%)", zeroline=True)
    return chart(traces, xaxis=across, yaxis={"autorange": "reversed"}, showlegend=True)


def _ratios(compared: Sequence[Comparison]) -> Chart | None:
    """Each parameter from 100 %, so that modules of unlike size share an axis."""
    traces = []
    for place, found in enumerate(x for x in compared if x.periods):
        name, rate = SYMBOLS[found.parameter], found.figures["rate"].value
        start = found.initial or found.periods[0].figures["ratio"].value or 100
        traces += _course(found, {"ratio": name}, 100 / start, place)
        if found.initial and rate is not None and found.first and found.last:
            days = [datetime.fromisoformat(str(x)) for x in (found.first, found.last)]
            end = 100 + rate * (found.last - found.first).days / _DAYS_A_YEAR
            trend = line(f"{name}'s trend", days, [100, end], styled(place)[0], 1.3)
            traces.append(trend | {"showlegend": False})
    figure = _timed(traces, f"Over {label(compared[0].control)} (% of the first ratio)")
    return figure and figure | {"layout": figure["layout"] | {"showlegend": True}}
