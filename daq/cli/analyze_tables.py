"""The results of `ivdaq analyze` as tables that fit 80 columns."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, TypeVar

from daq.analysis import Coefficient, Drift, Lifetime, Linearity, Performance, Rate, across_modules
from daq.analysis.budget import TERMS
from daq.analysis.checks.findings import DOUBTS, EVENTS
from daq.cli.common import console, figure, table
from daq.cli.file_options import one_line
from daq.web.wording import SYMBOLS, said_once
from processing.trends.cause import CAUSES
from processing.trends.drift import VERDICTS
from processing.trends.projection import LONGEST, Estimate

Result = TypeVar("Result", Coefficient, Lifetime, Linearity, Performance, Rate)

_BEST_MODELS = 5


def _say(text: str, indent: str = "") -> None:
    width = min(console().width, 100)
    print(textwrap.fill(one_line(text), width, subsequent_indent=indent, break_on_hyphens=False))


def _show(headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> None:
    """The first columns hold `words`, and the rest figures."""
    made = table(*headings, numeric=range(words, len(headings)))
    for row in rows:
        made.add_row(*map(one_line, row))
    if made.row_count:
        console().print(made)


def _modules(results: Sequence[Result]) -> Iterator[list[Result]]:
    """Each module's results, under its heading."""
    several = len({each.site for each in results}) > 1
    for (site, module), own in groupby(results, lambda each: (each.site, each.module)):
        print()
        _say(f"Module {module}{f' at {site}' * several}" if module else "From the given constants")
        yield list(own)


def _notes(labelled: Iterable[tuple[str, Iterable[str]]]) -> None:
    for labels, warning in said_once(labelled):
        _say(f"! {', '.join(labels) + ': ' if labels else ''}{warning}", "  ")


def _span(low: float | None, high: float | None, spec: str) -> str:
    return "–" if low is None else f"{low:{spec}} to {figure(high, spec)}"


def _counts(removed: dict[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in removed.items() if count)


def _removed(label: str, removed: dict[str, int]) -> None:
    if counts := _counts(removed):
        _say(f"Removed for {label}: {counts}", "  ")


def _coefficients(results: Sequence[Coefficient]) -> None:
    _say("Temperature coefficients from the field, in %/K of the value at 25 °C.")
    for own in _modules(results):
        _show(
            ["", "Field", "95 % interval", "At 45 °C", "Plain fit", "Data sheet", "n"],
            (
                [
                    f"{x.coefficient} ({SYMBOLS[x.parameter]})",
                    figure(x.value, "+.3f"),
                    _span(x.ci_low, x.ci_high, "+.3f"),
                    *(figure(y, "+.3f") for y in (x.value_45, x.plain, x.data_sheet)),
                    f"{x.n:,}",
                ]
                for x in own
                if x.value is not None
            ),
        )
        _removed(own[-1].coefficient, own[-1].removed)
        _notes((x.coefficient, x.warnings) for x in own)


def _degradation(rates: Sequence[Rate]) -> None:
    _say("Rates in %/year of the initial value; a loss is negative.")
    several = len({each.method for each in rates}) > 1
    for failure in dict.fromkeys((x.module, y.text) for x in rates for y in x.failures):
        _say("! Module {}: {}".format(*failure), "  ")
    for own in _modules(rates):
        (_side_by_side if several else _one_method)(own)
        power = [x for x in own if x.parameter == "p_mp"]
        _examination(power)
        for cause in dict.fromkeys(x.cause for x in power if x.cause):
            by = f" by {', '.join(x.method for x in power if x.cause == cause)}" * several
            _say(f"Likely cause{by}: {cause} ({CAUSES[cause]})", "  ")
        for each in power:
            alike = [x for x in power if _counts(x.removed) == _counts(each.removed)]
            if each is alike[0]:
                _removed(f"Pmp by {', '.join(x.method for x in alike)}", each.removed)
        shown = power if several else own
        _notes((x.method if several else SYMBOLS[x.parameter], x.warnings) for x in shown)
    if spreads := [x for x in across_modules(rates) if x.parameter == "p_mp" or not several]:
        print("\nAcross modules")
        _show(
            ["Method", "", "Median", "Standard deviation", "Modules"],
            (
                [x.method, SYMBOLS[x.parameter], f"{x.median:+.3f}", f"{x.sd:.3f}", str(x.modules)]
                for x in spreads
            ),
            words=2,
        )


def _examination(power: Sequence[Rate]) -> None:
    """Of the first method that gives a rate; the doubts are those of all."""
    x = next((each for each in power if each.rate is not None), power[0])
    if x.rate is not None:
        parts = ", ".join(f"{TERMS[name]} {size:.2f}" for name, size in x.budget.items())
        _say(f"Total interval of Pmp by {x.method}: {_span(x.total_low, x.total_high, '+.2f')}")
        _say(f"  Its half-width is made of: {parts}", "  ")
    if x.unadjusted_rate not in (None, x.rate):
        _say(f"As measured, with nothing taken out, the rate of Pmp is {x.unadjusted_rate:+.3f}")
    if x.specimens:
        _show(
            ["Specimen", "From", "To", "Pmp", "95 % interval"],
            (
                [
                    y.name,
                    str(y.first),
                    str(y.last),
                    figure(y.rate, "+.3f"),
                    _span(y.ci_low, y.ci_high, "+.3f"),
                ]
                for y in x.specimens
            ),
            words=3,
        )
    _show(
        ["Event", "Date", "Until", "Noted", "Power, %"],
        (
            [
                EVENTS[y.kind],
                str(y.date),
                str(y.until or ""),
                "yes" if y.noted else "no",
                figure(y.size, "+.1f"),
            ]
            for y in x.events
            if y.kind != "cleaning"
        ),
        words=4,
    )
    doubts = [words for name, words in DOUBTS.items() if any(name in y.doubts for y in power)]
    if doubts or x.rate is not None:
        _say(f"Doubts: {'; '.join(doubts) or 'none'}", "  ")


def _figures(x: Rate | Drift) -> list[str]:
    return [
        figure(x.rate, "+.3f"),
        _span(x.ci_low, x.ci_high, "+.3f"),
        f"{x.years:.1f}",
        f"{x.n:,}",
    ]


def _one_method(own: Sequence[Rate]) -> None:
    plain = any(x.type_a is not None for x in own)
    _show(
        [own[0].method, "Rate", "95 % interval", "Years", "n", *["Plain line ± Type A"] * plain],
        (
            [
                SYMBOLS[x.parameter],
                *_figures(x),
                *[f"{figure(x.plain_rate, '+.3f')} ± {figure(x.type_a, '.3f')}"] * plain,
            ]
            for x in own
            if x.rate is not None
        ),
    )


def _side_by_side(own: Sequence[Rate]) -> None:
    by_key = {(x.method, x.parameter): x.rate for x in own}
    others = [name for name in ("i_sc", "v_oc", "ff") if ("weekly", name) in by_key]
    _show(
        ["Method", "Pmp", "95 % interval", "Years", "n", *(SYMBOLS[name] for name in others)],
        (
            [x.method, *_figures(x), *(figure(by_key.get((x.method, y)), "+.3f") for y in others)]
            for x in own
            if x.parameter == "p_mp"
        ),
    )


def _performance(results: Sequence[Performance]) -> None:
    _say("Performance ratio (PR), performance index (PI) and the rest, in %.")
    headings = {
        "pr": "PR",
        "pi": "PI",
        "spectral_factor": "Spectral factor",
        "availability": "Availability",
        "clipping": "Clipping",
    }
    for (each,) in _modules(results):
        known = [key for key in headings if any(vars(x)[key] is not None for x in each.periods)]
        _show(
            ["Period", "n", *(headings[key] for key in known)],
            (
                [x.period, f"{x.n:,}", *(figure(vars(x)[key], ".1%").rstrip("%") for key in known)]
                for x in each.periods
            ),
        )
        for quantity, group in groupby(each.candidates, lambda x: x.quantity):
            models = list(group)
            print()
            _show(
                [f"Best of {len(models)} models of {quantity}", f"RMS error, {models[0].unit}"],
                ([x.model, figure(x.error)] for x in models[:_BEST_MODELS]),
            )
        if each.steps:
            steps = ", ".join(f"{size:+.1f} % near {day}" for day, size in each.steps)
            _say(f"Sudden steps: {steps}", "  ")
        _notes([("", each.warnings)])


def _linearity(results: Sequence[Linearity]) -> None:
    _say("Shapes fitted to yearly power, in % of the first year's. A lower AIC is better.")
    for (each,) in _modules(results):
        _show(
            ["Shape", "Constants", "RMSE", "AIC", "Weight"],
            (
                [
                    x.name,
                    _constants({k: v for k, v in x.constants.items() if k != "level"}, ".2f"),
                    *(f"{x.rmse:.3f}", f"{x.aic:.1f}", f"{x.weight:.2f}"),
                ]
                for x in each.shapes
            ),
            words=2,
        )
        if each.shapes:
            _say(f"Years: {', '.join(f'{point.value:.2f}' for point in each.yearly)}", "  ")
            _say(f"Preferred: {next(x.name for x in each.shapes if x.preferred)}")
        _notes([("", each.warnings)])


def _constants(constants: dict[str, float], spec: str) -> str:
    return ", ".join(f"{name} {value:{spec}}" for name, value in constants.items())


def _estimate(x: Estimate, spec: str, beyond: str = "–") -> str:
    value, low, high = (beyond if y is None else format(y, spec) for y in x)
    return value if x.low is None or low == high else f"{value} ({low} to {high})"


def _lifetime(results: Sequence[Lifetime]) -> None:
    _say("Projected from the start of the record, with 95 % intervals. R is the power left.")
    for own in _modules(results):
        fitted = [x for x in own if x.reliability]
        if fitted:
            horizon, energy = len(fitted[0].reliability), fitted[0].undegraded
            _show(
                ["Model", "Years to 80 %", f"R({horizon}), %", "Energy lost, %", "RMSE"],
                (
                    [
                        x.model,
                        _estimate(x.years_to_80, ".1f", f">{LONGEST}"),
                        _estimate(x.reliability[-1].times(100), ".1f"),
                        _estimate(x.lost_share.times(100), ".1f"),
                        figure(x.rmse),
                    ]
                    for x in fitted
                ),
            )
            if energy:
                priced = fitted[0].cost.value is not None
                print()
                _show(
                    ["Model", f"kWh lost, of {energy * horizon:,.0f}", *["Cost"] * priced],
                    (
                        [
                            x.model,
                            _estimate(x.lost_so_far[-1], ",.0f"),
                            *[_estimate(x.cost, ",.2f")] * priced,
                        ]
                        for x in fitted
                    ),
                )
        for each in fitted:
            _say(f"{each.model}: {_constants(each.constants, '.4g')}", "  ")
        _notes((x.model, x.warnings) for x in own)


def _sensors(results: Sequence[Drift]) -> None:
    _say("Drift of irradiance sensors in %/year; one that reads ever less is negative.")
    several = len({each.site for each in results}) > 1
    for (site, sensor), group in groupby(results, lambda each: (each.site, each.sensor)):
        own = {x.against or "the modules' Isc": x for x in group}
        print()
        _say(f"Sensor {sensor}{f' at {site}' * several}")
        _show(
            ["Against", "Rate", "95 % interval", "Years", "Weeks"],
            ([name, *_figures(x)] for name, x in own.items() if x.rate is not None),
        )
        if verdict := next(iter(own.values())).verdict:
            _say(f"Verdict: {verdict} ({VERDICTS[verdict]})", "  ")
        _notes((f"against {name}", x.warnings) for name, x in own.items())
    if any(each.against is None and each.rate is not None for each in results):
        print()
        _say("Against the modules, a sound sensor rises by as much as they lose in current.")


TABLES: dict[str, Callable[[Sequence[Any]], None]] = {
    "coefficients": _coefficients,
    "degradation": _degradation,
    "performance": _performance,
    "linearity": _linearity,
    "lifetime": _lifetime,
    "sensors": _sensors,
}
