"""The results of `ivdaq analyze` as JSON lines or CSV. Their keys are a promise to users."""

import csv
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from daq.analysis import Lifetime, Linearity, Performance, Rate, across_modules
from daq.analysis.degradation import examination_of
from daq.analysis.linearity import Years
from daq.analysis.uncorrected import uncorrected_row
from daq.cli.analyze_tables import TABLES
from daq.cli.common import print_json
from daq.cli.output_files import standard_output
from processing.trends.projection import Estimate
from storage.queries.csv_export import safe_row

Row = dict[str, Any]

_OF_A_RATE = (
    *("site", "module", "method", "parameter", "rate", "ci_low", "ci_high", "years", "n"),
    *("warnings", "cause", "plain_rate", "type_a", "removed", "coefficients"),
)


def show(what: str, results: Sequence[Any], form: str) -> None:
    if form == "table":
        TABLES[what](results)
    else:
        print_rows(list(_ROWS[what](results)), form)


def print_rows(rows: Sequence[Row], form: str) -> None:
    if form == "json":
        for row in rows:
            print_json(row)
        return
    with standard_output() as out:
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows(safe_row([_cell(value) for value in row.values()]) for row in rows)


def _cell(value: object) -> object:
    """Lists and tables go into one cell as JSON, as the flags of `ivdaq export` do."""
    nested = isinstance(value, list | tuple | dict)
    return json.dumps(value, ensure_ascii=False) if nested else value


def _as_they_are(results: Sequence[Any]) -> Iterator[Row]:
    return map(vars, results)


def _degradation(rates: Sequence[Rate]) -> Iterator[Row]:
    spreads = {(each.method, each.parameter): each for each in across_modules(rates)}
    for rate in rates:
        spread = spreads.get((rate.method, rate.parameter))
        row = {key: getattr(rate, key) for key in _OF_A_RATE}
        row |= {"modules_median": spread and spread.median, "modules_sd": spread and spread.sd}
        first, last = (x and x.as_row() for x in rate.ends or (None, None))
        years = rate.uncorrected.years if rate.uncorrected else ()
        yield (
            row
            | examination_of(rate)
            | uncorrected_row(rate.uncorrected)
            | {"by_year": [x._asdict() for x in years], "first_year": first, "last_year": last}
        )


def _performance(results: Sequence[Performance]) -> Iterator[Row]:
    figures = ("period", "n", "pr", "pi", "spectral_factor", "availability", "clipping")
    for each in results:
        # A module with nothing to show still has a row, for its warnings.
        for period in [vars(x) for x in each.periods] or [dict.fromkeys(figures) | {"n": 0}]:
            steps = [(day.isoformat(), size) for day, size in each.steps]
            yield {
                "site": each.site,
                "module": each.module,
                **period,
                "steps": {day: size for day, size in steps if day.startswith(period["period"])},
                "models": [x._asdict() for x in each.candidates] if _is_first(each, period) else [],
                "warnings": each.warnings,
            }


def _is_first(result: Performance, period: Row) -> bool:
    return not result.periods or period["period"] == result.periods[0].period


def _linearity(results: Sequence[Linearity]) -> Iterator[Row]:
    for each in results:
        for name in ("line", "logarithm", "two slopes"):
            yield {
                "site": each.site,
                "module": each.module,
                "shape": name,
                **_shape(each.whole, name),
                "warnings": each.warnings,
                "distributions": [x.as_row() for x in each.whole.spreads],
                "steady_months": each.steady.months,
                **{f"steady_{key}": x for key, x in _shape(each.steady, name).items()},
                "steady_distributions": [x.as_row() for x in each.steady.spreads],
            }


def _shape(years: Years, name: str) -> Row:
    found = next((vars(shape) for shape in years.shapes if shape.name == name), {})
    row = {key: found.get(key) for key in ("preferred", "weight", "aic", "rmse", "constants")}
    return row | {"yearly": [point.value for point in years.yearly]}


def _lifetime(results: Sequence[Lifetime]) -> Iterator[Row]:
    for each in results:
        by_year = {
            "reliability": each.reliability,
            "energy_lost_in_year": each.lost_in_year,
            "energy_lost": each.lost_so_far,
            "cost_in_year": each.cost_in_year,
            "cost": each.cost_so_far,
        }
        yield {
            **{key: getattr(each, key) for key in ("site", "module", "model", "constants", "rmse")},
            **_with_interval(years_to_80=each.years_to_80),
            "horizon": len(each.reliability) or None,
            "energy_a_year": each.undegraded,
            **_with_interval(
                reliability=each.reliability[-1] if each.reliability else Estimate(),
                share_lost=each.lost_share,
                energy_lost=each.lost_so_far[-1] if each.lost_so_far else Estimate(),
                cost=each.cost,
            ),
            "by_year": [
                {"year": year + 1, **_with_interval(**{k: x[year] for k, x in by_year.items()})}
                for year in range(len(each.reliability))
            ],
            "warnings": each.warnings,
            "fits": each.fits,
            "doubts": each.doubts,
            "sound": each.sound,
            "failed": each.failed and each.failed.isoformat(),
        }


def _with_interval(**estimates: Estimate) -> Row:
    return {
        name + suffix: value
        for name, estimate in estimates.items()
        for suffix, value in zip(("", "_low", "_high"), estimate, strict=True)
    }


_ROWS: dict[str, Callable[[Sequence[Any]], Iterator[Row]]] = {
    "coefficients": _as_they_are,
    "degradation": _degradation,
    "performance": _performance,
    "linearity": _linearity,
    "lifetime": _lifetime,
    "sensors": _as_they_are,
}
