"""A curve as Plotly draws it, and its values as text: for `fit --plot` and the web page."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from config.amounts import unit_for
from processing.curve import clean_points, diode_current
from processing.curve.arrays import Array
from processing.curve.branches import split

Curve = tuple[Array, Array]
Values = Mapping[str, Any]
"""A sweep's results, named as in the view `sweeps`."""

_DIODE = ("photocurrent", "saturation_current", "resistance_series", "resistance_shunt", "nNsVth")
_VALUES = (
    ("Isc", "i_sc", "A"),
    ("Voc", "v_oc", "V"),
    ("Imp", "i_mp", "A"),
    ("Vmp", "v_mp", "V"),
    ("Pmp", "p_mp", "W"),
    ("Fill factor", "ff", ""),
    ("Photocurrent", "photocurrent", "A"),
    ("Saturation current", "saturation_current", "A"),
    ("Series resistance", "resistance_series", "Ω"),
    ("Shunt resistance", "resistance_shunt", "Ω"),
    ("nNsVth", "nNsVth", "V"),
    ("RMSE", "rmse", "A"),
    ("Jsc", "j_sc", "mA/cm²"),
    ("Efficiency", "efficiency", "%"),
    ("Forward Pmp", "p_mp_forward", "W"),
    ("Forward Voc", "v_oc_forward", "V"),
    ("Forward fill factor", "ff_forward", ""),
    ("Hysteresis index", "hysteresis_index", "%"),
    ("Scan rate", "scan_rate", "V/s"),
    ("Irradiance", "poa_global", "W/m²"),
    ("Rear irradiance", "poa_rear", "W/m²"),
    ("Effective irradiance", "poa_effective", "W/m²"),
    ("Module temperature", "temp_module", "°C"),
)
_LAYOUT: dict[str, Any] = {
    "xaxis": {"title": {"text": "Voltage (V)"}, "anchor": "y3", "rangemode": "tozero"},
    "yaxis": {"domain": [0.26, 1], "rangemode": "tozero"},
    "yaxis2": {
        "overlaying": "y",
        "side": "right",
        "rangemode": "tozero",
        "tickmode": "auto",
        "showgrid": False,
    },
    "yaxis3": {"domain": [0, 0.19]},
    "legend": {"orientation": "h", "y": 1.07},
    "margin": {"t": 30, "b": 70},
}


def curve_figure(reverse: Curve, values: Values, forward: Curve | None = None) -> dict[str, Any]:
    """Plotly's `data` and `layout`. `reverse` is the whole curve unless there is a `forward`."""
    v, i = clean_points(*reverse)
    factor, amps = unit_for([float(i.max(initial=0))], "A")
    titles = {"yaxis": f"Current ({amps})", "yaxis2": f"Power ({amps[:-1]}W)"}
    titles["yaxis3"] = f"Residual ({'mA' if factor == 1 else 'µA'})"
    traces = _traces(v, i, values)
    if forward:
        x, y = clean_points(*forward)
        marker = {"size": 6, "color": "#d55e00", "symbol": "triangle-right"}
        traces[0]["name"] = "Reverse"
        traces.append({"name": "Forward", "x": x, "y": y, "mode": "markers", "marker": marker})
    return {
        "data": [trace | {"y": factor * np.asarray(trace["y"], float)} for trace in traces],
        "layout": _LAYOUT | {x: _LAYOUT[x] | {"title": {"text": y}} for x, y in titles.items()},
    }


def branches_of(v: Array, i: Array) -> tuple[Curve, Curve | None]:
    """Of points in the order measured: the reverse branch or the whole, and any forward one."""
    if not (ways := split(v, i)):
        return (v, i), None
    return (v[ways.reverse], i[ways.reverse]), (v[ways.forward], i[ways.forward])


def _traces(v: Array, i: Array, values: Values) -> list[dict[str, Any]]:
    """I-V and P-V points, the diode fit with its residuals, and the key points."""
    dots = {"mode": "markers", "marker": {"size": 5, "color": "#0072b2"}}
    traces: list[dict[str, Any]] = [
        {"name": "Measured", "x": v, "y": i, **dots},
        {"name": "Power", "x": v, "y": v * i, "yaxis": "y2", "mode": "markers"}
        | {"marker": {"size": 4, "symbol": "square", "color": "#7b8794"}},
        {"x": [], "y": [], "yaxis": "y3", "showlegend": False, **dots},
    ]
    if (diode := _diode(values)) and len(v):
        grid = np.linspace(min(0, v[0]), max(v[-1], values["v_oc"] or 0), 200)
        line = {"mode": "lines", "line": {"width": 1.5, "color": "#e69f00"}}
        traces.append(
            {"name": "Single-diode fit", "x": grid, "y": diode_current(grid, *diode), **line}
        )
        traces[2] |= {"name": "Residual", "x": v, "y": 1000 * (i - diode_current(v, *diode))}
    keys = {
        "Isc": (0, values["i_sc"]),
        "Pmp": (values["v_mp"], values["i_mp"]),
        "Voc": (values["v_oc"], 0),
    }
    keys = {name: point for name, point in keys.items() if None not in point}
    traces.append(
        {
            "x": [point[0] for point in keys.values()],
            "y": [point[1] for point in keys.values()],
            "text": list(keys),
            "mode": "markers+text",
            "textposition": ["bottom left" if name == "Pmp" else "top right" for name in keys],
            "marker": {"size": 11, "symbol": "diamond-open", "color": "#000"},
            "hoverinfo": "x+y+text",
            "cliponaxis": False,
            "showlegend": False,
        }
    )
    return traces


def value_texts(values: Values) -> list[tuple[str, str]]:
    """The title and text of each value that is known, with its uncertainty and unit."""
    texts = []
    for title, name, unit in _VALUES:
        if (value := values.get(name)) is None:
            continue
        factor = 100 if unit == "%" else 1
        if unit in ("A", "W") and name != "saturation_current":
            factor, unit = unit_for([values["i_sc" if unit == "A" else "p_mp"]], unit)
        error = factor * (values.get(f"u_{name}") or 0.0)
        text = f"{factor * value:.2f}" if unit == "%" else _uncertain(factor * value, error)
        texts.append((title, f"{text} {unit}"))
    return texts


def _uncertain(value: float, error: float | None) -> str:
    """Both to the decimal place of the error's second digit."""
    if not error:
        return f"{value:.5g}"
    places = min(max(1 - math.floor(math.log10(error)), 0), 6)
    return f"{value:.{places}f} ± {error:.{places}f}"


def _diode(values: Values) -> list[float]:
    fitted = [values[name] for name in _DIODE]
    return [] if None in fitted else fitted
