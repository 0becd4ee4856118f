"""The page of `ivdaq fit --plot`: one file that works offline."""

import html
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from daq.cli.common import WrongUsage
from processing.curve import FLAGS, CurveModel, clean_points, diode_current

if TYPE_CHECKING:
    from storage.fitting import Fitted

MAX_CURVES = 200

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
_LAYOUT = {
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
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>I-V curves</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 15px system-ui, sans-serif; margin: 1rem 2rem; color: #222 }
select { font: inherit; font-weight: 600; max-width: 100%%; padding: .3rem }
main { display: flex; flex-wrap: wrap; gap: 1rem }
#plot { flex: 1 1 34rem; min-width: 0; height: max(26rem, 86vh) }
aside { flex: 0 1 23rem; padding-top: 2rem }
th { text-align: left; font-weight: 400; color: #555 } td, th { padding: .15rem .8rem .15rem 0 }
b { color: #b3261e }
</style><script>%(plotly)s</script></head>
<body><select id="curve" aria-label="Curve">%(options)s</select>
<main><div id="plot"></div><aside>%(panels)s</aside></main>
<script>
const traces = %(traces)s, layout = %(layout)s, choice = document.getElementById("curve");
function show() {
  const k = choice.selectedIndex;
  document.querySelectorAll("section").forEach((panel, n) => panel.hidden = n != k);
  Plotly.react("plot", traces[k], structuredClone(layout), {responsive: true, displaylogo: false});
}
choice.onchange = show;
show();
</script></body></html>
"""


def check_name(path: Path) -> None:
    # `fit --plot *.csv` would otherwise write over the first of them.
    if path.suffix.lower() not in (".html", ".htm"):
        raise WrongUsage(f"--plot writes a web page: name a file such as curves.html, not {path}")


def page(fits: list["Fitted"]) -> str:
    from plotly.io.json import to_json_plotly
    from plotly.offline import get_plotlyjs

    places = np.linspace(0, len(fits) - 1, min(len(fits), MAX_CURVES)).round().astype(int)
    shown = [fits[place] for place in places]
    titles = (each.title + " ⚑" * bool(each.result.model.flags) for each in shown)
    # Users' text goes only into escaped HTML, never into the script.
    return _PAGE % {
        "plotly": get_plotlyjs(),
        "options": "".join(f"<option>{html.escape(title)}</option>" for title in titles),
        "panels": "".join(map(_panel, shown)),
        "traces": to_json_plotly([_traces(each) for each in shown]),
        "layout": to_json_plotly(_LAYOUT),
    }


def _traces(fitted: "Fitted") -> list[dict[str, Any]]:
    model = fitted.result.model
    v, i = clean_points(fitted.v, fitted.i)
    dots = {"mode": "markers", "marker": {"size": 5, "color": "#1f6fb2"}}
    traces: list[dict[str, Any]] = [
        {"name": "Measured", "x": v, "y": i, **dots},
        {"name": "Power", "x": v, "y": v * i, "yaxis": "y2", "mode": "lines"}
        | {"line": {"width": 1, "dash": "dot", "color": "#777"}},
        {"x": [], "y": [], "yaxis": "y3", "showlegend": False, **dots},
    ]
    if (diode := _diode(model)) and len(v):
        grid = np.linspace(min(0, v[0]), max(v[-1], model.v_oc or 0), 200)
        line = {"mode": "lines", "line": {"width": 1.5, "color": "#e07b00"}}
        traces.append(
            {"name": "Single-diode fit", "x": grid, "y": diode_current(grid, *diode), **line}
        )
        traces[2] |= {"name": "Residual", "x": v, "y": 1000 * (i - diode_current(v, *diode))}
    keys = {"Isc": (0, model.i_sc), "Pmp": (model.v_mp, model.i_mp), "Voc": (model.v_oc, 0)}
    keys = {name: point for name, point in keys.items() if None not in point}
    traces.append(
        {
            "x": [point[0] for point in keys.values()],
            "y": [point[1] for point in keys.values()],
            "text": list(keys),
            "mode": "markers+text",
            "textposition": "top right",
            "marker": {"size": 11, "symbol": "diamond-open", "color": "#000"},
            "hoverinfo": "x+y+text",
            "cliponaxis": False,
            "showlegend": False,
        }
    )
    return traces


def _diode(model: CurveModel) -> list[float]:
    values = [
        model.photocurrent,
        model.saturation_current,
        model.resistance_series,
        model.resistance_shunt,
        model.nNsVth,
    ]
    return [] if None in values else [value or 0.0 for value in values]


def _panel(fitted: "Fitted") -> str:
    values = vars(fitted.result.model) | vars(fitted.result.weather)
    rows = []
    for title, name, unit in _VALUES:
        if values[name] is not None:
            error = values.get(f"u_{name}")
            text = f"{values[name]:.5g}{f' ± {error:.2g}' if error else ''} {unit}"
            rows.append(f"<tr><th>{title}</th><td>{text}</td></tr>")
    flags = [
        f"<p><b>{flag.name}</b> {html.escape(FLAGS[flag.name].explanation)}</p>"
        for flag in fitted.result.model.flags
        if flag.name in FLAGS
    ]
    return f"<section hidden><table>{''.join(rows)}</table>{''.join(flags)}</section>"
