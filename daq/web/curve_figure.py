"""A curve as Plotly draws it, and its values as text: for `fit --plot` and the web page."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from processing.curve import clean_points, diode_current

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
    ("Irradiance", "poa_global", "W/m²"),
    ("Module temperature", "temp_module", "°C"),
)
LAYOUT: dict[str, Any] = {
    "xaxis": {"title": {"text": "Voltage (V)"}, "anchor": "y3", "rangemode": "tozero"},
    "yaxis": {"title": {"text": "Current (A)"}, "domain": [0.26, 1], "rangemode": "tozero"},
    "yaxis2": {
        "title": {"text": "Power (W)"},
        "overlaying": "y",
        "side": "right",
        "rangemode": "tozero",
        "tickmode": "auto",
        "showgrid": False,
    },
    "yaxis3": {"title": {"text": "Residual (mA)"}, "domain": [0, 0.19]},
    "legend": {"orientation": "h", "y": 1.07},
    "margin": {"t": 30, "b": 70},
}


def curve_traces(volts: ArrayLike, amps: ArrayLike, values: Values) -> list[dict[str, Any]]:
    """I-V and P-V points, the diode fit with its residuals, and the key points."""
    v, i = clean_points(volts, amps)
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
        if values[name] is not None:
            texts.append((title, f"{_uncertain(values[name], values.get(f'u_{name}'))} {unit}"))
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
