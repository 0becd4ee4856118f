"""What every chart shares: colours that colour-blind readers tell apart, and labelled axes."""

import html
from collections.abc import Iterable
from typing import Any

Trace = dict[str, Any]
Chart = dict[str, Any]
"""Plotly's `data` and `layout`. A trace's `customdata` holds the address that a click opens."""

# Okabe and Ito's palette, without its yellow. Shapes and dashes say the same without colour.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#8c96a0")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY = COLOURS
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
SHAPES = ("circle", "square", "diamond", "triangle-up", "cross")

_AXIS = {
    "gridcolor": "#e8ecf0",
    "linecolor": "#aab4be",
    "showline": True,
    "zeroline": False,
    "automargin": True,
    "ticks": "outside",
    "ticklen": 3,
    "tickcolor": "#aab4be",
}
_LAYOUT = {
    "font": {"family": "Inter, system-ui, sans-serif", "size": 12, "color": "#33404d"},
    "margin": {"t": 12, "r": 12, "b": 40, "l": 52},
    "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    "hovermode": "closest",
    "hoverlabel": {"namelength": -1},
}


def label(text: str) -> str:
    """Plotly reads tags and templates in a label, so a user's words are given as entities."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def axis(title: str, **more: object) -> dict[str, Any]:
    return {"title": {"text": title, "standoff": 8, "font": {"size": 12}}, **more}


def chart(traces: Iterable[Trace], **layout: Any) -> Chart:
    axes = {name: _AXIS | x for name, x in layout.items() if name[1:].startswith("axis")}
    return {"data": list(traces), "layout": _LAYOUT | layout | axes}


def dots(name: str, x: object, y: object, colour: str, size: float = 5, **marker: object) -> Trace:
    style = {"color": colour, "size": size, **marker}
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": style}


def line(name: str, x: object, y: object, colour: str, width: float = 2, **style: object) -> Trace:
    drawn = {"color": colour, "width": width, **style}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": drawn}


def band(name: str, x: list[Any], low: list[Any], high: list[Any], colour: str) -> Trace:
    outline = line(name, x + x[::-1], low + high[::-1], colour, 0)
    return outline | {"fill": "toself", "fillcolor": f"{colour}30", "hoverinfo": "skip"}


def styled(place: int) -> tuple[str, str, str]:
    """The colour, dash and shape of one of several series."""
    return COLOURS[place % len(COLOURS)], DASHES[place % len(DASHES)], SHAPES[place % len(SHAPES)]
