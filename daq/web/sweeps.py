"""Stored sweeps as the page shows them: a thumbnail, one in full, or several overlaid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database

from config.amounts import unit_for
from daq.web.charts import ORANGE, Chart, axis, chart, label, line, styled
from daq.web.curve_figure import Curve, branches_of, curve_figure, value_texts
from daq.web.flag_text import explained
from daq.web.render import when
from processing.curve import clean_points
from processing.sweep.calibration import calibrate_readings
from processing.sweep.result import modelled_points
from storage.queries.latest import Row
from storage.queries.other_sensors import others_at
from storage.queries.raw_sweeps import load_sweeps
from storage.store.site_history import remembered

_THUMBNAIL_POINTS = 120


class Thumbnail(NamedTuple):
    """Drawn on the server, so that the first page needs no megabytes of script."""

    points: list[tuple[float, float]]
    """As fractions of the axes, like `peak`."""
    peak: tuple[float, float] | None
    volts: float
    amps: float


@dataclass(frozen=True)
class Shown:
    """A sweep, calibrated by the config that made its result, so that points and fit agree."""

    row: Row
    zone: tzinfo
    v: NDArray[np.float64]
    i: NDArray[np.float64]
    light: list[tuple[float, float | None]]
    """Seconds after the sweep began, and W/m²."""
    raw_light: list[float | None]
    forward: Curve | None
    """If there is one, `v` and `i` are the reverse branch."""
    others: Callable[[], list[tuple[str, float]]]
    """Looks up what the site's other sensors logged at its time."""

    @property
    def moment(self) -> str:
        if self.row["time"] is None:
            return f"undated {self.row['label'] or self.row['source'] or ''}".strip()
        return when(self.row["time"], self.zone)

    @property
    def values(self) -> list[tuple[str, str]]:
        return value_texts(self.row)

    @property
    def flags(self) -> dict[str, str]:
        return {x: explained(x, self.row["flag_values"].get(x, ())) for x in self.row["flags"]}

    def table(self, name: str) -> list[dict[str, Any]]:
        own = {key: self.row[key] for key in ("id", "site", "module", "time")}
        if name == "points":
            # In the order of a sweep down and up again, by which its branches can be told.
            points = np.array([self.v, self.i])
            if self.forward:
                points = np.hstack([points[:, ::-1], self.forward])
            rows = points.T.tolist()
            return [own | {"v": _kept(v), "i": _kept(i), "p": _kept(v * i)} for v, i in rows]
        if name == "irradiance":
            samples = zip(self.light, self.raw_light, strict=True)
            return [own | {"seconds": t, "raw": raw, "poa_global": x} for (t, x), raw in samples]
        return [{key: x for key, x in self.row.items() if not isinstance(x, dict)}]


def shown(db: Database, row: Row, zone: tzinfo) -> Shown:
    history = remembered(db, row["site"], upto=row["config"])
    v = i = np.empty(0)
    light, raw, forward = [], [], None
    for stored in load_sweeps(db, "s.uid = ?", [row["id"]]):
        origin = (stored.as_of, stored.config) if stored.source is None else (None, None)
        settings = None if row["config"] is None else history.settings(row["time"], *origin)
        sweep = history.in_todays_names(stored.sweep, *origin)
        if points := modelled_points(sweep, settings):
            reverse, forward = branches_of(*points)
            (v, i), forward = clean_points(*reverse), forward and clean_points(*forward)
        calibrated = calibrate_readings(sweep, settings).get("poa_global", {})
        for sensor, values in list(calibrated.items())[:1]:
            samples = sweep.readings["poa_global"][sensor]
            light = [(x.offset, value) for x, value in zip(samples, values, strict=True)]
            raw = [x.raw for x in samples]
    others = partial(others_at, db, row["site"], row["time"])
    return Shown(row, zone, v, i, light, raw, forward, others)


def thumbnail(sweep: Shown) -> Thumbnail | None:
    if not len(sweep.v) or sweep.v.max() <= 0 or sweep.i.max() <= 0:
        return None
    volts, amps = _round_up(sweep.v.max()), _round_up(sweep.i.max())
    places = np.unique(np.linspace(0, len(sweep.v) - 1, _THUMBNAIL_POINTS).round().astype(int))
    x, y = (sweep.v[places] / volts).clip(0), (sweep.i[places] / amps).clip(0)
    v_mp, i_mp = sweep.row["v_mp"], sweep.row["i_mp"]
    peak = (v_mp / volts, i_mp / amps) if v_mp and i_mp else None
    return Thumbnail(list(zip(x.tolist(), y.tolist(), strict=True)), peak, volts, amps)


def curve_chart(sweep: Shown) -> Chart | None:
    if not len(sweep.v):
        return None
    figure = curve_figure((sweep.v, sweep.i), sweep.row, sweep.forward)
    axes = {name: x for name, x in figure["layout"].items() if "axis" in name}
    axes["yaxis3"] = axes["yaxis3"] | {"zeroline": True, "zerolinecolor": "#aab4be"}
    return chart(figure["data"], **axes)


def light_chart(sweep: Shown) -> Chart | None:
    if sum(value is not None for _, value in sweep.light) < 2:
        return None
    seconds, values = zip(*sweep.light, strict=True)
    trace = line("Irradiance", seconds, values, ORANGE) | {"mode": "lines+markers"}
    during = {"type": "rect", "x0": 0, "x1": sweep.row["duration"], "yref": "paper", "y0": 0}
    during |= {"y1": 1, "fillcolor": "#0072b214", "line": {"width": 0}, "layer": "below"}
    return chart(
        [trace],
        xaxis=axis("Time from the start of the sweep (s)"),
        yaxis=axis("Irradiance (W/m²)"),
        shapes=[during] if sweep.row["duration"] else [],
    )


def overlay_charts(sweeps: Sequence[Shown]) -> list[Chart]:
    """I-V, then P-V; nothing if no sweep has points."""
    sites = len({each.row["site"] for each in sweeps}) > 1
    factor, amps = unit_for([float(each.i.max(initial=0)) for each in sweeps], "A")
    currents, powers = [], []
    for place, each in enumerate(sweeps):
        if len(each.v):
            name = label(
                f"{each.row['site'] + ' ' if sites else ''}{each.row['module']} {each.moment}"
            )
            colour, dash, _ = styled(place)
            currents.append(line(name, each.v, factor * each.i, colour, dash=dash))
            powers.append(line(name, each.v, factor * each.v * each.i, colour, dash=dash))
    volts = axis("Voltage (V)", rangemode="tozero")
    return [
        chart(traces, xaxis=volts, yaxis=axis(title, rangemode="tozero"), showlegend=True)
        for traces, title in ((currents, f"Current ({amps})"), (powers, f"Power ({amps[:-1]}W)"))
        if traces
    ]


def _kept(value: float) -> float:
    """The seven digits that the store keeps."""
    return float(f"{value:.7g}")


def _round_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return next(x * decade for x in (1.2, 1.6, 2, 3, 4, 5, 6, 8, 10, 12) if x * decade > value)
