"""The results of `ivdaq analyze` as tables that fit 80 columns."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from daq.analysis import Coefficient, Drift, Performance, Rate, across_modules
from daq.analysis.budget import TERMS
from daq.analysis.checks.findings import DOUBTS, EVENTS
from daq.cli.analyze_outlook import lifetime_table, linearity_table
from daq.cli.analyze_text import by_module, notes, say, show_table, span
from daq.cli.common import figure
from daq.web.wording import SYMBOLS, UNITS, amount
from processing.trends.cause import CAUSES
from processing.trends.drift import VERDICTS

_BEST_MODELS = 5


def _counts(removed: dict[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in removed.items() if count)


def _removed(label: str, removed: dict[str, int]) -> None:
    if counts := _counts(removed):
        say(f"Removed for {label}: {counts}", "  ")


def _coefficients(results: Sequence[Coefficient]) -> None:
    say("Temperature coefficients from the field, in %/K of the value at 25 °C.")
    for own in by_module(results):
        show_table(
            ["", "Field", "95 % interval", "At 45 °C", "Plain fit", "Data sheet", "n"],
            (
                [
                    f"{x.coefficient} ({SYMBOLS[x.parameter]})",
                    figure(x.value, "+.3f"),
                    span(x.ci_low, x.ci_high, "+.3f"),
                    *(figure(y, "+.3f") for y in (x.value_45, x.plain, x.data_sheet)),
                    f"{x.n:,}",
                ]
                for x in own
                if x.value is not None
            ),
        )
        _removed(own[-1].coefficient, own[-1].removed)
        notes((x.coefficient, x.warnings) for x in own)


def _degradation(rates: Sequence[Rate]) -> None:
    say("Rates in %/year of the initial value; a loss is negative.")
    several = len({each.method for each in rates}) > 1
    for failure in dict.fromkeys((x.module, y.text) for x in rates for y in x.failures):
        say("! Module {}: {}".format(*failure), "  ")
    for own in by_module(rates):
        (_side_by_side if several else _one_method)(own)
        power = [x for x in own if x.parameter == "p_mp"]
        _uncorrected([x for x in own if x.parameter == "p_mp" or not several])
        _first_and_last([x for x in own if x.parameter in ("p_mp", "i_sc") or not several])
        _examination(power)
        for cause in dict.fromkeys(x.cause for x in power if x.cause):
            by = f" by {', '.join(x.method for x in power if x.cause == cause)}" * several
            say(f"Likely cause{by}: {cause} ({CAUSES[cause]})", "  ")
        for each in power:
            alike = [x for x in power if _counts(x.removed) == _counts(each.removed)]
            if each is alike[0]:
                _removed(f"Pmp by {', '.join(x.method for x in alike)}", each.removed)
        shown = power if several else own
        notes((x.method if several else SYMBOLS[x.parameter], x.warnings) for x in shown)
    if spreads := [x for x in across_modules(rates) if x.parameter == "p_mp" or not several]:
        print("\nAcross modules")
        show_table(
            ["Method", "", "Median", "Standard deviation", "Modules"],
            (
                [x.method, SYMBOLS[x.parameter], f"{x.median:+.3f}", f"{x.sd:.3f}", str(x.modules)]
                for x in spreads
            ),
            words=2,
        )


def _uncorrected(rates: Sequence[Rate]) -> None:
    """Each parameter's rate and first and last year, as read; in brackets, corrected."""
    found = [(x, x.uncorrected) for x in rates if x.uncorrected]
    if found:
        print()
        show_table(
            ["Uncorrected", "Rate", "First year (corrected)", "Last year (corrected)"],
            (
                [
                    SYMBOLS[x.parameter],
                    f"{raw.rate:+.2f} ± {raw.margin:.2f}",
                    *(
                        f"{amount(y.uncorrected)} ({amount(y.corrected)}) {UNITS[x.parameter]:1}"
                        for y in (raw.years[0], raw.years[-1])
                    ),
                ]
                for x, raw in found
            ),
        )
        print()


def _first_and_last(rates: Sequence[Rate]) -> None:
    if any(x.ends for x in rates):
        print()
        show_table(
            ["Near STC", "Year", "Days", "Mean", "SD", "Median", "Middle 90 %"],
            (
                [
                    f"{SYMBOLS[x.parameter]}, {UNITS[x.parameter]}".removesuffix(", "),
                    *(which, str(y.days), amount(y.mean), amount(y.sd, y.mean), amount(y.median)),
                    f"{amount(y.p5)} to {amount(y.p95)}",
                ]
                for x in rates
                for which, y in zip(("first", "last"), x.ends, strict=False)
            ),
            words=2,
        )
        print()


def _examination(power: Sequence[Rate]) -> None:
    """Of the first method that gives a rate; the doubts are those of all."""
    x = next((each for each in power if each.rate is not None), power[0])
    if x.rate is not None:
        parts = ", ".join(f"{TERMS[name]} {size:.2f}" for name, size in x.budget.items())
        say(f"Total interval of Pmp by {x.method}: {span(x.total_low, x.total_high, '+.2f')}")
        say(f"  Its half-width is made of: {parts}", "  ")
    if x.unadjusted_rate not in (None, x.rate):
        say(f"As measured, with nothing taken out, the rate of Pmp is {x.unadjusted_rate:+.3f}")
    if x.specimens:
        show_table(
            ["Specimen", "From", "To", "Pmp", "95 % interval"],
            (
                [
                    y.name,
                    str(y.first),
                    str(y.last),
                    figure(y.rate, "+.3f"),
                    span(y.ci_low, y.ci_high, "+.3f"),
                ]
                for y in x.specimens
            ),
            words=3,
        )
    show_table(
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
        say(f"Doubts: {'; '.join(doubts) or 'none'}", "  ")


def _figures(x: Rate | Drift) -> list[str]:
    return [
        figure(x.rate, "+.3f"),
        span(x.ci_low, x.ci_high, "+.3f"),
        f"{x.years:.1f}",
        f"{x.n:,}",
    ]


def _one_method(own: Sequence[Rate]) -> None:
    plain = any(x.type_a is not None for x in own)
    show_table(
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
    show_table(
        ["Method", "Pmp", "95 % interval", "Years", "n", *(SYMBOLS[name] for name in others)],
        (
            [x.method, *_figures(x), *(figure(by_key.get((x.method, y)), "+.3f") for y in others)]
            for x in own
            if x.parameter == "p_mp"
        ),
    )


def _performance(results: Sequence[Performance]) -> None:
    say("Performance ratio (PR), performance index (PI) and the rest, in %.")
    headings = {
        "pr": "PR",
        "pi": "PI",
        "spectral_factor": "Spectral factor",
        "availability": "Availability",
        "clipping": "Clipping",
    }
    for (each,) in by_module(results):
        known = [key for key in headings if any(vars(x)[key] is not None for x in each.periods)]
        show_table(
            ["Period", "n", *(headings[key] for key in known)],
            (
                [x.period, f"{x.n:,}", *(figure(vars(x)[key], ".1%").rstrip("%") for key in known)]
                for x in each.periods
            ),
        )
        for quantity, group in groupby(each.candidates, lambda x: x.quantity):
            models = list(group)
            print()
            show_table(
                [f"Best of {len(models)} models of {quantity}", f"RMS error, {models[0].unit}"],
                ([x.model, figure(x.error)] for x in models[:_BEST_MODELS]),
            )
        if each.steps:
            steps = ", ".join(f"{size:+.1f} % near {day}" for day, size in each.steps)
            say(f"Sudden steps: {steps}", "  ")
        notes([("", each.warnings)])


def _sensors(results: Sequence[Drift]) -> None:
    say("Drift of irradiance sensors in %/year; one that reads ever less is negative.")
    several = len({each.site for each in results}) > 1
    for (site, sensor), group in groupby(results, lambda each: (each.site, each.sensor)):
        own = {x.against or "the modules' Isc": x for x in group}
        print()
        say(f"Sensor {sensor}{f' at {site}' * several}")
        show_table(
            ["Against", "Rate", "95 % interval", "Years", "Weeks"],
            ([name, *_figures(x)] for name, x in own.items() if x.rate is not None),
        )
        if verdict := next(iter(own.values())).verdict:
            say(f"Verdict: {verdict} ({VERDICTS[verdict]})", "  ")
        notes((f"against {name}", x.warnings) for name, x in own.items())
    if any(each.against is None and each.rate is not None for each in results):
        print()
        say("Against the modules, a sound sensor rises by as much as they lose in current.")


TABLES: dict[str, Callable[[Sequence[Any]], None]] = {
    "coefficients": _coefficients,
    "degradation": _degradation,
    "performance": _performance,
    "linearity": linearity_table,
    "lifetime": lifetime_table,
    "sensors": _sensors,
}
