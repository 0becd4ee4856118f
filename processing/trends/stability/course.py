"""The curve through a device's daily efficiency, and the times at which it falls to a share.

No one shape suits every device. Many are fitted, and the best by the Bayesian information
criterion serves. The same choice, made again on resampled days, gives the intervals.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from processing.trends.types import Array

FEWEST_DAYS = 4
DRAWS = 200

_MOST_POINTS, _GRID, _RIVALS = 400, 1200, 25
_MOST_MEMORY = 0.8
# Above the criterion's own 1, since a spell of odd weather looks like a bend.
_THRIFT = 1.5
_LEAST_BURN_IN = 0.01
# A shape whose criterion is within this of the best's cannot be told from it.
_AS_GOOD = 6.0


class _Shape(NamedTuple):
    columns: Callable[[Array], list[Array]]
    """Of time as a share of the record, beside a constant."""
    searched: int = 0
    """How many further constants were chosen by trial."""
    early: float | None = None
    """Set if the last column is something that is over by this share of the record."""


class _Fit(NamedTuple):
    shape: _Shape
    design: Array
    solver: Array
    score: float


class BurnIn(NamedTuple):
    days: float
    lost: Array
    """As a share of the initial value; like `Course.curves`, the estimate and then the draws."""


@dataclass(frozen=True)
class Course:
    days: Array
    curves: Array
    """At `days`: the fitted curve in the first row, and one for each draw in the others."""
    burn_in: BurnIn | None

    def time_to(self, share: float, base: Array | None = None) -> Array:
        """For each curve, when it first falls to this share; infinite if it does not.

        The base is its highest value until then, and time counts from zero (the ISOS rule of
        Khenkin et al., Nature Energy 5, 35, 2020).
        """
        peak = np.maximum.accumulate(self.curves, axis=1) if base is None else base[:, None]
        left = self.curves - share * peak
        after = np.maximum((left < 0).argmax(axis=1), 1)
        high, low = (left[np.arange(len(left)), column] for column in (after - 1, after))
        step = np.diff(self.days)[after - 1] * high / np.maximum(high - low, 1e-300)
        return np.where((left < 0).any(axis=1), self.days[after - 1] + step, np.inf)

    def at(self, day: float) -> Array:
        return np.array([np.interp(day, self.days, curve) for curve in self.curves])


def fit_course(
    days: Array, values: Array, weights: Array, end: float, errors: Array | None = None
) -> Course:
    """From day 0 to `end`. `errors` has DRAWS rows: relative errors that no scatter shows."""
    drawn = np.zeros((0, len(days))) if errors is None else errors
    days, values, weights, drawn = _screened(days, values, weights, drawn)
    time, root = days / end, np.sqrt(weights)
    fits = []
    for shape in _shapes(time, values, end):
        design = _design(shape, time) * root[:, None]
        if design.shape[1] + shape.searched <= max(len(time) / 2, 2):
            fit = _Fit(shape, design, np.linalg.pinv(design, rcond=1e-9).astype(float), 0.0)
            fits.append(fit._replace(score=float(_scores(fit, (values * root)[None])[0])))
    fits.sort(key=lambda fit: fit.score)
    fitted = fits[0].design @ (fits[0].solver @ (values * root))
    noise = _resampled(values * root - fitted, len(drawn), fits[0])
    rows = np.vstack([values * root, fitted * (1 + drawn) + noise])
    grid = np.linspace(0, 1, _GRID) ** 2
    curves = _best_of(fits[:_RIVALS], rows, lambda shape: _design(shape, grid))
    return Course(end * grid, curves, _burn_in(fits, rows, end))


def _screened(days: Array, values: Array, weights: Array, drawn: Array) -> tuple[Array, ...]:
    """Without lone wild days, and in a long record with several days to a point."""
    astray = np.abs(values / pd.Series(values).rolling(5, center=True).median().to_numpy() - 1)
    typical = np.median(np.abs(np.diff(values) / values[1:]))
    kept = ~(astray > max(5 * typical, 0.02))
    weights = weights[kept]
    starts = np.arange(0, len(weights), -(-len(weights) // _MOST_POINTS))
    total = np.add.reduceat(weights, starts)
    days, values, drawn = (
        np.add.reduceat(each[..., kept] * weights, starts, axis=-1) / total
        for each in (days, values, drawn)
    )
    return days, values, total, drawn


def _shapes(time: Array, values: Array, end: float) -> Iterator[_Shape]:
    def decays(taus: list[float], degree: int) -> _Shape:
        early = 3 * taus[0] if len(taus) == 1 and taus[0] <= 1 / 6 else None
        return _Shape(lambda t: _powers(t, degree) + [np.exp(-t / x) for x in taus], 1, early)

    def bends(knots: Array, searched: int, early: float | None = None) -> _Shape:
        return _Shape(lambda t: [t, *(np.maximum(knot - t, 0) for knot in knots)], searched, early)

    def drop(middle: float, width: float) -> _Shape:
        return _Shape(lambda t: [t, np.tanh((t - middle) / width)], 2)

    yield from (_Shape(lambda t: [t]), _Shape(lambda t: _powers(t, 2)))
    for tau in np.geomspace(max(0.7 / end, 0.003), 2, 28).tolist():
        yield from (decays([tau], degree) for degree in range(3))
        yield decays([4 * tau, tau], 1)
    places = np.quantile(time, np.linspace(0, 1, 32)[1:-1])
    for knot in places.tolist():
        yield bends(np.array([knot]), 1, knot if knot <= 0.5 else None)
    yield from (drop(middle, width) for middle in places[::2] for width in (0.25, 0.1, 0.04))
    for gap in np.argsort(np.diff(values))[:3]:
        yield drop((time[gap] + time[gap + 1]) / 2, (time[gap + 1] - time[gap]) / 8)
    for count in (3, 5, 8, 13, 21, 34):
        yield bends(np.quantile(time, np.linspace(0, 1, count + 2)[1:-1]), 0)


def _powers(time: Array, degree: int) -> list[Array]:
    return [time**power for power in range(1, degree + 1)]


def _design(shape: _Shape, time: Array) -> Array:
    return np.column_stack([np.ones_like(time), *shape.columns(time)])


def _scores(fit: _Fit, rows: Array) -> Array:
    """The criterion for each row. Weather lasts, so an error may be like the day's before."""
    residuals = rows - rows @ fit.solver.T @ fit.design.T
    squares = (residuals**2).sum(axis=1) + 1e-12 * (rows**2).sum(axis=1)
    memory = ((residuals[:, 1:] * residuals[:, :-1]).sum(axis=1) / squares).clip(0, _MOST_MEMORY)
    count, constants = len(fit.design), fit.design.shape[1] + fit.shape.searched
    few = 2 * constants * (constants + 1) / max(count - constants - 1, 1)
    return np.asarray(
        count * np.log(squares * (1 - memory**2)) + _THRIFT * constants * np.log(count) + few
    )


def _resampled(residuals: Array, draws: int, fit: _Fit) -> Array:
    """In blocks of days, and enlarged by what the fit has taken out of them."""
    count, spent = len(residuals), fit.design.shape[1] + fit.shape.searched
    block = max(round(np.sqrt(count) / 2), 1)
    starts = np.random.default_rng(0).integers(count, size=(draws, -(-count // block), 1))
    places = (starts + np.arange(block)).reshape(draws, starts.shape[1] * block)[:, :count]
    return np.asarray(residuals[places % count] * np.sqrt(count / max(count - spent - 2, 1)))


def _best_of(fits: list[_Fit], rows: Array, design: Callable[[_Shape], Array]) -> Array:
    """For each row, `design` times the constants of the shape that fits it best."""
    best = np.argmin([_scores(fit, rows) for fit in fits], axis=0)
    found = np.empty((len(rows), len(design(fits[0].shape))))
    for place in np.unique(best):
        own, fit = best == place, fits[place]
        found[own] = rows[own] @ fit.solver.T @ design(fit.shape).T
    return found


def _burn_in(fits: list[_Fit], rows: Array, end: float) -> BurnIn | None:
    """A quick first loss, if a shape that has one is as good as any and it is beyond doubt."""

    def at_start(shape: _Shape) -> Array:
        whole = _design(shape, np.zeros(1))[0]
        return np.array([whole, whole * (np.arange(len(whole)) == len(whole) - 1)])

    early = [fit for fit in fits if fit.shape.early][:_RIVALS]
    plain = min(fit.score for fit in fits if not fit.shape.searched and fit.design.shape[1] <= 3)
    if not early or early[0].score > min(fits[0].score + _AS_GOOD, plain - _AS_GOOD):
        return None
    initial, quick = _best_of(early, rows, at_start).T
    lost = quick / initial
    is_real = lost[0] >= _LEAST_BURN_IN and np.mean(lost > 0) > 0.975
    return BurnIn(end * (early[0].shape.early or 0), lost) if is_real else None
