"""The page of `ivdaq fit --plot`: one file that works offline."""

import html
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from daq.cli.common import WrongUsage
from daq.web.curve_figure import Values, branches_of, curve_figure, value_texts
from processing.curve import FLAGS

if TYPE_CHECKING:
    from storage.imports.file_fits import Fitted

MAX_CURVES = 200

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
const traces = %(traces)s, layouts = %(layouts)s, choice = document.getElementById("curve");
function show() {
  const k = choice.selectedIndex;
  document.querySelectorAll("section").forEach((panel, n) => panel.hidden = n != k);
  const layout = structuredClone(layouts[k]);
  Plotly.react("plot", traces[k], layout, {responsive: true, displaylogo: false});
}
choice.onchange = show;
show();
</script></body></html>
"""


def check_name(path: Path) -> None:
    # `fit --plot *.csv` would otherwise write over the first of them.
    if path.suffix.lower() not in (".html", ".htm"):
        raise WrongUsage(f"--plot writes a web page: name a file such as curves.html, not {path}")


def places_shown(count: int) -> set[int]:
    return set(np.linspace(0, count - 1, min(count, MAX_CURVES)).round().astype(int).tolist())


def page(shown: list["Fitted"]) -> str:
    from plotly.io.json import to_json_plotly
    from plotly.offline import get_plotlyjs

    titles = (each.title + " ⚑" * bool(each.result.model.flags) for each in shown)
    figures = list(map(_figure, shown))
    # Users' text goes only into escaped HTML, never into the script.
    return _PAGE % {
        "plotly": get_plotlyjs(),
        "options": "".join(f"<option>{html.escape(title)}</option>" for title in titles),
        "panels": "".join(map(_panel, shown)),
        "traces": to_json_plotly([each["data"] for each in figures]),
        "layouts": to_json_plotly([each["layout"] for each in figures]),
    }


def _figure(fitted: "Fitted") -> dict[str, object]:
    reverse, forward = branches_of(fitted.v, fitted.i)
    return curve_figure(reverse, _values(fitted), forward)


def _values(fitted: "Fitted") -> Values:
    return vars(fitted.result.model) | vars(fitted.result.weather) | fitted.result.of_device()


def _panel(fitted: "Fitted") -> str:
    rows = [f"<tr><th>{x}</th><td>{text}</td></tr>" for x, text in value_texts(_values(fitted))]
    flags = [
        f"<p><b>{flag.name}</b> {html.escape(FLAGS[flag.name].explanation)}</p>"
        for flag in fitted.result.model.flags
        if flag.name in FLAGS
    ]
    return f"<section hidden><table>{''.join(rows)}</table>{''.join(flags)}</section>"
