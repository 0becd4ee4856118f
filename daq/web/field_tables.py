"""The first answers as tables of text, alike on the command line and on the page."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from daq.analysis.field.answer import Answer
from daq.analysis.field.comparison import Comparison
from daq.analysis.field.losses import FACTORS, Losses
from daq.analysis.field.rating import RATED, Rating
from daq.analysis.field.thermal import Thermal
from daq.web.wording import SYMBOLS, UNITS, amount, counted
from processing.trends.field.matrix import IRRADIANCES, NEAR
from processing.trends.projection import Estimate

INTERVAL = "95 % interval"
FACTOR_NAMES = dict(
    zip(
        FACTORS,
        (
            *("Isc: light", "Rsc: shunt", "Imp: mismatch", "Vmp: diode", "Roc: series"),
            *("Voc: voltage", "Imp/Isc", "Vmp/Voc"),
        ),
        strict=True,
    )
)
# A label, and a format or else four figures.
_FIGURES = {
    "energy": ("Energy (kWh a year)", ""),
    "specific_yield": ("Yield (kWh/kW a year)", ",.0f"),
    "energy_rating": ("Yield over insolation", ".3f"),
    "u0": ("U0 (W/m²K)", ".2f"),
    "u1": ("U1 (W·s/m³K)", ".2f"),
    "nmot": ("NMOT (°C)", ".1f"),
    "u_mean": ("Heat loss (W/m²K)", ".2f"),
    "lag": ("Lag (min)", ".1f"),
    "resistance_series": ("Rs by Isc-Voc at STC (Ω)", ""),
    "resistance_series_diode": ("Rs by the diode fit (Ω)", ""),
    "ideality": ("Ideality by Isc-Voc", ".3f"),
    "ff_pseudo": ("FF without Rs", ".3f"),
    "temp_from_voc": ("Temperature from Voc (°C)", ".1f"),
    "temp_offset": ("That less the thermometer's (K)", "+z.2f"),
}
_OF_A_COMPARISON = {
    "ratio": ("Mean ratio (%)", "#.5g"),
    "soiling_ratio": ("Last day over clean (%)", ".2f"),
    "slope": ("Slope (%/week)", "+z.3f"),
    "rate": ("Rate (%/year)", "+z.2f"),
}
_IN_A_PERIOD = {
    **{name: (label.split(":")[0], ".3f") for name, label in FACTOR_NAMES.items()},
    "resistance_series": ("Rs (Ω)", ""),
    "temp_offset": ("ΔT (K)", "+z.1f"),
    "p_mp": ("Pmp (W)", ""),
    "ratio": ("Ratio (%)", "#.5g"),
    "soiling_ratio": ("Over clean (%)", ".2f"),
}
_METHODS = {"unsmoothed": "No smoothing", "line": "A line, in steady sun"}


class Table(NamedTuple):
    """The first column holds words, and the rest figures."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def scaled(value: float | None, unit: str) -> tuple[float, str]:
    """The factor and the unit in which a small cell's value reads well."""
    size = abs(value or 1)
    return (1, unit) if size >= 0.1 else (1e3, f"m{unit}") if size >= 1e-4 else (1e6, f"µ{unit}")


def basis(found: Answer) -> str:
    """What data an answer rests on, as a sentence."""
    noun, how = "sweep", ""
    if isinstance(found, Comparison):
        noun, how = "pair", f", against {found.control}"
    elif isinstance(found, Thermal) and found.sensor:
        noun, how = "reading", f", from the log of {found.sensor}"
    elif isinstance(found, Rating):
        by = "the sensor" if found.irradiance == "sensor" else "the module's own Isc"
        how = f", with irradiance by {by}"
    when = f" on {counted(found.days, 'day')} from {found.first} to {found.last}"
    when = "" if not found.days else f" on {found.first}" if found.days == 1 else when
    left = ", ".join(f"{name} {count:,}" for name, count in found.removed.items())
    return f"From {counted(found.n, noun)}{when}{how}." + f" Left out: {left}." * bool(left)


def tables(found: Answer) -> list[Table]:
    made = [_figures(found, _OF_A_COMPARISON if isinstance(found, Comparison) else _FIGURES)]
    if isinstance(found, Rating) and found.matrix:
        note = f"On {found.insolation or 0:,.0f} kWh/m² a year in the plane."
        made = [_at_stc(found), _matrix(found), made[0]._replace(note=note)]
    elif isinstance(found, Thermal) and found.rmse is not None:
        smoothed = "the weather smoothed" if found.figures["lag"].value else "no smoothing"
        note = f"By least squares with {smoothed}. The RMS error is {found.rmse:.2f} K."
        made = [made[0]._replace(note=note), _methods(found)]
    elif isinstance(found, Losses):
        made.insert(0, _factors(found))
    elif isinstance(found, Comparison):
        made = [made[0]._replace(headings=[SYMBOLS[found.parameter], "", INTERVAL])]
        if found.resolved is False:
            made = [made[0]._replace(note="The rate cannot be told from zero.")]
    return [each for each in made if each.rows]


def summary(ratings: Sequence[Rating]) -> Table:
    rows = [
        [
            x.module or "",
            *_cells(x.figures["p_mp"]),
            *_cells(x.figures["p_mp_percent"], ".1f"),
            f"{x.days:,}",
            "sensor" if x.irradiance == "sensor" else "own Isc",
        ]
        for x in ratings
    ]
    headings = ["Module", "Pmp (W)", INTERVAL, "% of nameplate", INTERVAL, "Days", "Irradiance"]
    return Table(headings, rows, "The intervals leave out the calibration of sensors and load.")


def over_time(found: Answer) -> Table:
    """With the interval where there is room for it."""
    known = {k for x in found.periods for k, y in x.figures.items() if y.value is not None}
    names = [x for x in _IN_A_PERIOD if x in known and (x not in FACTORS or x in factors(found))]
    width = 2 if len(names) <= 2 else 1
    headings = [text for x in names for text in (_IN_A_PERIOD[x][0], INTERVAL)[:width]]
    rows = [
        [each.period, f"{each.n:,}"]
        + [text for x in names for text in _cells(each.figures[x], _IN_A_PERIOD[x][1])[:width]]
        for each in found.periods
    ]
    return Table([(found.period or "").capitalize(), "n", *headings], rows)


def factors(found: Answer) -> list[str]:
    """The six or, without slopes, the four that there are; in their order along the curve."""
    i_sc, *shape, v_oc, i_mp, v_mp = FACTORS
    shape = shape if found.figures[shape[0]].value is not None else [i_mp, v_mp]
    return [name for name in (i_sc, *shape, v_oc) if found.figures[name].value is not None]


def _cells(estimate: Estimate, spec: str = "") -> list[str]:
    """The value and its interval."""
    value, low, high = (
        "–" if x is None else format(x, spec) if spec else amount(x, estimate.value)
        for x in estimate
    )
    return [value, "–" if estimate.low == estimate.high else f"{low} to {high}"]


def _known(found: Answer, names: Iterable[str]) -> list[str]:
    return [x for x in names if found.figures.get(x, Estimate()).value is not None]


def _figures(found: Answer, named: dict[str, tuple[str, str]]) -> Table:
    rows = [[named[x][0], *_cells(found.figures[x], named[x][1])] for x in _known(found, named)]
    return Table(["", "", INTERVAL], rows)


def _at_stc(found: Rating) -> Table:
    rows, shares = [], bool(_known(found, (f"{name}_percent" for name in RATED)))
    for name in _known(found, (*RATED, "i_mp", "v_mp")):
        factor, unit = scaled(found.figures[name].value, UNITS[name])
        share = _cells(found.figures.get(f"{name}_percent", Estimate()), ".1f") * shares
        rows.append(
            [f"{SYMBOLS[name]} ({unit})", *_cells(found.figures[name].times(factor)), *share]
        )
    return Table(["At STC", "", INTERVAL, *["% of nameplate", INTERVAL] * shares], rows)


def _matrix(found: Rating) -> Table:
    rated = found.figures["p_mp"].value or 1
    factor, unit = scaled(rated, "W")
    texts = {
        (x.irradiance, x.temperature): amount(
            factor * (x.figures["p_mp"].value or 0), factor * rated
        )
        + (f" ({x.sweeps:,})" if x.sweeps else " (*)")
        for x in found.matrix
    }
    temperatures = sorted({x.temperature for x in found.matrix})
    return Table(
        [f"Pmp ({unit})", *(f"{each} °C" for each in temperatures)],
        [[f"{g} W/m²", *(texts.get((g, t), "") for t in temperatures)] for g in IRRADIANCES[::-1]],
        f"In brackets, the sweeps within {NEAR[0]:g} W/m² and {NEAR[1]:g} K; "
        "* marks a value that is extrapolated.",
    )


def _methods(found: Thermal) -> Table:
    rows = [
        [_METHODS[name], f"{x.u0:.2f}", f"{x.u1:.2f}", f"{x.nmot:.1f}", f"{x.rmse:.2f}"]
        for name, x in found.methods.items()
        if name != "unsmoothed" or found.figures["lag"].value
    ]
    return Table(["Other methods", "U0", "U1", "NMOT", "RMS error"], rows)


def _factors(found: Losses) -> Table:
    rows = [
        [FACTOR_NAMES[x], *(y for z in (x, f"{x}_stc") for y in _cells(found.figures[z], ".4f"))]
        for x in factors(found)
    ]
    note = (
        "Their product, over the fill factor at STC, is the share of the rated power that is left."
    )
    return Table(["Loss factor", "Measured", INTERVAL, "At STC", INTERVAL], rows, note)
