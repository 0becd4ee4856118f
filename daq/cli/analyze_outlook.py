"""The tables of `ivdaq analyze linearity` and `lifetime`."""

from collections.abc import Sequence

from daq.analysis import Lifetime, Linearity
from daq.analysis.lifetime import closest, verdict
from daq.analysis.linearity import Years
from daq.cli.analyze_text import by_module, notes, say, show_table
from daq.cli.common import figure
from processing.trends.projection import LONGEST, Estimate


def linearity_table(results: Sequence[Linearity]) -> None:
    say("Shapes fitted to yearly power, in % of the first year's. A lower AIC is better.")
    for (each,) in by_module(results):
        for name, years in each.variants.items():
            months = f" ({', '.join(map(str, years.months))})" * bool(years.months)
            say(f"{name}{months}")
            _shapes(years)
            print()
        notes([("", each.warnings)])


def _shapes(years: Years) -> None:
    show_table(
        ["Shape", "Constants", "RMSE", "AIC", "Weight"],
        (
            [
                x.name,
                _constants({k: v for k, v in x.constants.items() if k != "level"}, ".2f"),
                *(f"{x.rmse:.3f}", f"{x.aic:.1f}", f"{x.weight:.2f}"),
            ]
            for x in years.shapes
        ),
        words=2,
    )
    say(f"Years: {', '.join(f'{point.value:.2f}' for point in years.yearly)}", "  ")
    halves = (f"{x.p25:.1f} to {x.p75:.1f}" for x in years.spreads)
    say(f"The middle half of their days: {', '.join(halves)}", "  ")
    say(f"Preferred: {years.preferred and years.preferred.name}")


def _constants(constants: dict[str, float], spec: str) -> str:
    return ", ".join(f"{name} {value:{spec}}" for name, value in constants.items())


def _estimate(x: Estimate, spec: str, beyond: str = "–") -> str:
    value, low, high = (beyond if y is None else format(y, spec) for y in x)
    return value if x.low is None or low == high else f"{value} ({low} to {high})"


def lifetime_table(results: Sequence[Lifetime]) -> None:
    say("Projected from the start of the record, with 95 % intervals. R is the power left.")
    for own in by_module(results):
        if own[0].module and (own[0].failed or closest(own)):
            headline, basis = verdict(own)
            say(f"Years to 80 %: {headline.lower()} ({basis})", "  ")
        if fitted := [x for x in own if x.reliability]:
            _models(fitted)
        if (best := closest(own)) and best.undegraded:
            _year_by_year(best)
        for each in own:
            if each.constants:
                say(f"{each.model}: {_constants(each.constants, '.4g')}", "  ")
        notes((x.model, x.warnings) for x in own)


def _models(fitted: Sequence[Lifetime]) -> None:
    horizon, energy = len(fitted[0].reliability), fitted[0].undegraded
    show_table(
        ["Model", "Years to 80 %", f"R({horizon}), %", "Energy lost, %", "RMSE"],
        (
            [
                x.model + "!" * (x.fits is False),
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
        show_table(
            ["Model", f"kWh lost, of {energy * horizon:,.0f}", *["Cost"] * priced],
            (
                [
                    x.model + "!" * (x.fits is False),
                    _estimate(x.lost_so_far[-1], ",.0f"),
                    *[_estimate(x.cost, ",.2f")] * priced,
                ]
                for x in fitted
            ),
        )


def _year_by_year(x: Lifetime) -> None:
    columns = {
        "R, %": ([each.times(100) for each in x.reliability], ".1f"),
        "kWh lost": (list(x.lost_in_year), ",.1f"),
        "kWh so far": (list(x.lost_so_far), ",.0f"),
    }
    if x.cost.value is not None:
        columns["Cost"] = list(x.cost_in_year), ",.2f"
        columns["Cost so far"] = list(x.cost_so_far), ",.2f"
    print()
    show_table(
        [f"Year, by {x.model}", *columns],
        (
            [str(year + 1), *(figure(own[year].value, spec) for own, spec in columns.values())]
            for year in range(len(x.reliability))
        ),
    )
    print()
