"""Known rates recovered, and how often intervals hold them: python -m benchmarks.trend_accuracy"""

import sys

import numpy as np

from benchmarks import trend_records as made
from daq.analysis import METHODS, degradation
from daq.analysis.degradation import rate_of
from processing.trends import power_rates, sweep_rates
from processing.trends.checks.steps import sudden_steps
from processing.trends.filters import Filters
from processing.trends.linearity import compare_shapes
from processing.trends.timeline import by_day
from processing.trends.year_on_year import year_on_year

RATE = -0.5
NOISES = {
    "white, 5 years": {"years": 5, "lasting": 0, "white": 0.01},
    "lasting 3 days, 5 years": {"years": 5, "memory": 3},
    "lasting 10 days, 5 years": {"years": 5, "memory": 10},
    "lasting 30 days, 5 years": {"years": 5, "memory": 30},
    "lasting 90 days, 5 years": {"years": 5, "memory": 90},
    "lasting 10 days, 2 years": {"years": 2, "memory": 10},
}


def recovery(seeds=5):
    print(f"Five years: the worst error of six parameters in {seeds} records, %/year; the causes")
    for name, rates in (("module 7", made.MODULE_7), ("module 11", made.MODULE_11)):
        records = [made.record_of(made.sweeps(rates, seed=seed, hours=1)) for seed in range(seeds)]
        for method in ("weekly", "yoy"):
            found = [rate for record in records for rate in degradation(record, method)]
            worst = max(abs(x.rate - rates[x.parameter]) for x in found)
            print(f"  {name:10} {method:7} {worst:.3f}  {', '.join({x.cause for x in found})}")


def holds(values):
    """Whether each method's 95 % interval holds the true rate."""
    daily = by_day(values)
    start = daily.index[0]
    trends = {
        "weekly": sweep_rates.weekly(values, start),
        "yoy": year_on_year(daily, start),
        "annual-pr": sweep_rates.annual(values, start),
        "monthly-pr": power_rates.month_by_month(daily, start, range(4, 11)),
        "near-stc": sweep_rates.near_stc(values[values.index.day_of_year % 5 == 0], start),
    }
    plain, type_a = sweep_rates.type_a(values, start)
    found = {name: abs(x.rate - RATE) <= x.margin for name, x in trends.items()}
    found["Type A"] = abs(plain - RATE) <= 1.96 * type_a
    found["false step"] = bool(sudden_steps(np.log(daily), Filters.min_step))
    if len(daily) > 4 * 365:
        found["false bend"] = not compare_shapes(daily)[1][0].preferred
    return found


def coverage(count):
    print(f"Of {count} records with a ±2 % season, the % whose interval holds the truth")
    for place, (name, noise) in enumerate(NOISES.items()):
        rows = [holds(made.daily_index(RATE, seed=(place, k), **noise)) for k in range(count)]
        shares = (f"{key} {100 * np.mean([row[key] for row in rows]):.1f}" for key in rows[0])
        print(f"  {name:25}", ", ".join(shares), flush=True)


def whole_records(count):
    print(
        f"Module 11's Pmp in {count} five-year records: RMS error, %/year; % of intervals that hold"
    )
    found = {method: [] for method in METHODS}
    for seed in range(count):
        record = made.record_of(made.sweeps(made.MODULE_11, seed=seed), **made.GOLDEN)
        for method, rates in found.items():
            rates.append(rate_of(record, method, "p_mp")[0])
    truth = made.MODULE_11["p_mp"]
    for method, rates in found.items():
        given = [x for x in rates if x.rate is not None]
        error = np.sqrt(np.mean([(x.rate - truth) ** 2 for x in given]))
        held = np.mean([x.ci_low <= truth <= x.ci_high for x in given])
        print(f"  {method:11}{error:.3f}  {100 * held:.1f}  of {len(given)}", flush=True)


if __name__ == "__main__":
    recovery()
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    coverage(count)
    whole_records(count // 2)
