"""The charts that the four studies draw beside their rates."""

from collections.abc import Sequence

from daq.analysis import Linearity, Rate
from daq.web.charts import BLUE, GREY, Chart, Trace, axis, chart, dots, line, styled
from daq.web.wording import SYMBOLS, UNITS
from processing.trends.distribution import Distribution


def _title(parameter: str) -> str:
    return f"{SYMBOLS[parameter]} ({UNITS[parameter] or 'fraction'})"


def beside_uncorrected(rate: Rate) -> Chart | None:
    if (found := rate.uncorrected) is None:
        return None
    series = (
        ("Uncorrected", found.weeks, GREY, "square"),
        ("Corrected", found.corrected_weeks, BLUE, "circle"),
    )
    return chart(
        (
            dots(
                name,
                [x.day for x in own],
                [float(f"{x.value:.6g}") for x in own],
                colour,
                3.5,
                symbol=shape,
            )
            for name, own, colour, shape in series
        ),
        xaxis=axis("Date", type="date"),
        yaxis=axis(_title(rate.parameter)),
    )


def _boxes(
    name: str, places: Sequence[object], spreads: Sequence[Distribution], colour: str
) -> Trace:
    """Boxes of the quartiles, with whiskers to the 5th and 95th percentiles."""
    keys = {"lowerfence": "p5", "q1": "p25", "median": "median", "q3": "p75", "upperfence": "p95"}
    figures = {key: [getattr(x, field) for x in spreads] for key, field in keys.items()}
    drawn = {"marker": {"color": colour}, "line": {"width": 1.3}, "yhoverformat": ".5g"}
    return {"type": "box", "name": name, "x": list(places), **figures, **drawn}


def first_and_last(rate: Rate) -> Chart:
    return chart(
        [_boxes("Daily means", ["First year", "Last year"], rate.ends, BLUE)],
        xaxis=axis("Daily means (near STC)", type="category"),
        yaxis=axis(_title(rate.parameter)),
        showlegend=False,
    )


def yearly_spreads(found: Linearity) -> Chart | None:
    traces = [
        _boxes(name, range(1, len(years.spreads) + 1), years.spreads, styled(place)[0])
        for place, (name, years) in enumerate(found.variants.items())
    ]
    across, up = axis("Year (of those with data)", dtick=1), axis("Daily power (%)")
    return chart(traces, xaxis=across, yaxis=up, boxmode="group") if traces else None


def yearly_shapes(found: Linearity) -> Chart | None:
    traces = []
    for place, (name, years) in enumerate(found.variants.items()):
        colour, dash, symbol = styled(place)
        days = [x.day for x in years.yearly]
        traces.append(dots(name, days, [x.value for x in years.yearly], colour, 8, symbol=symbol))
        if shape := years.preferred:
            fit = line(shape.name.capitalize(), days, shape.fitted, colour, dash=dash)
            traces.append(fit | {"showlegend": False})
    across, up = axis("Date", type="date"), axis("Yearly power (%)")
    return chart(traces, xaxis=across, yaxis=up) if traces else None
