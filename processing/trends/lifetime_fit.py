"""The constants of a lifetime model from a record, and draws of others that fit as well."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import softmax

from processing.trends.lifetime_models import DAYS_A_YEAR
from processing.trends.noise import redundancy
from processing.trends.types import Array, Unanswerable

DRAWS = 2000
_FEWEST = 12
_LEAST_WANDER = 1e-5  # of the power, in a year
_SETTLING = (0.1, 0.2, 0.35, 0.6, 1.0)  # years in which an early loss falls to 1/e
_CLEAR_BEND = 9.0  # in χ²: three standard errors
# A given initial power weighs as this many months in the draws, since it is itself uncertain.
_PIN = 2.0


class Fit(NamedTuple):
    constants: dict[str, float]
    draws: dict[str, Array]
    """Columns of DRAWS values."""
    initial: float
    """The power at t = 0, in the unit of the values."""


def initial_power(years: Array, values: Array) -> float:
    """Where monthly power with no seasons began, by a line or else a curve that it clearly follows.

    Left to itself, a model may start far above the first month and fall at once, which no
    measurement can contradict. This is the one 100 % that all models share.
    """
    _require_months(values)
    bends = [years**2, *(np.exp(-years / each) for each in _SETTLING)]
    found = []
    for more in [[], *([bend] for bend in bends)]:
        design = np.column_stack([np.ones_like(years), years, *more])
        fitted = np.linalg.lstsq(design, values)[0]
        start = fitted[0] + (fitted[2] if more and more[0] is not bends[0] else 0)
        found.append((values - design @ fitted, float(start)))
    line, best = found[0], min(found, key=lambda each: each[0] @ each[0])
    left = max(best[0] @ best[0], 1e-24)
    evidence = (line[0] @ line[0] / left - 1) * len(values) / redundancy(best[0])
    return best[1] if evidence > _CLEAR_BEND else line[1]


def _require_months(values: Array) -> None:
    if len(values) < _FEWEST:
        raise Unanswerable(f"only {len(values)} months have data; a fit takes {_FEWEST}")


def fit_model(
    model: str, years: Array, values: Array, seed: int = 0, initial: float | None = None
) -> Fit:
    """Fit monthly power. Only the seasonal model expects the seasons to be in it still.

    Given the `initial` power, a model starts from it.
    """
    _require_months(values)
    rng, scale = np.random.default_rng(seed), initial or float(values[:12].mean())
    pinned = initial is not None
    if model in ("wiener", "gamma"):
        rows, levels = _wiener(years, values / scale, rng, pinned)
        rows = _as_gamma(rows) if model == "gamma" else rows
    else:
        fitter = {"jpl": _jpl, "seasonal": _seasonal, "weibull": _weibull}[model]
        rows, levels = fitter(years, values / scale, rng, pinned)
    # Row 0 is the best fit, and the rest are the draws.
    best = {name: float(column[0]) for name, column in rows.items()}
    if not (levels[0] > 0 and np.isfinite(list(best.values())).all()):
        raise Unanswerable("the model does not fit the record")
    return Fit(best, {name: column[1:, None] for name, column in rows.items()}, scale * levels[0])


_Rows = tuple[dict[str, Array], Array]


def _wiener(years: Array, values: Array, rng: np.random.Generator, pinned: bool) -> _Rows:
    """Brownian motion with drift, seen through noise that is no part of the module's ageing."""
    columns = np.column_stack([np.ones_like(years), -years, values])
    spare, found = len(years) - 2, []
    for ratio in np.geomspace(1e-2, 1e4, 40):
        root = np.linalg.cholesky(ratio * np.minimum.outer(years, years) + np.eye(len(years)))
        factor = np.linalg.qr(solve_triangular(root, columns, lower=True)).R
        level, drift = np.linalg.solve(factor[:2, :2], factor[:2, 2])
        pivots = np.abs(np.diag(factor)).clip(1e-12)
        likelihood = -np.log([*np.diag(root), *pivots[:2]]).sum() - spare * np.log(pivots[2])
        noise = pivots[2] / np.sqrt(spare)
        found.append((likelihood, level, drift, noise / pivots[1], noise * np.sqrt(ratio)))
    table = np.array(found)
    picks = np.append(table[:, 0].argmax(), rng.choice(len(table), DRAWS, p=softmax(table[:, 0])))
    _, level, drift, error, sigma = table[picks].T
    drift = drift + error * np.append(0, rng.standard_t(spare, DRAWS))
    level = np.ones_like(level) if pinned else level
    return {"lambda": drift / level, "sigma": sigma / level}, level


def _as_gamma(wiener: dict[str, Array]) -> dict[str, Array]:
    """By its moments: measured increments are often negative, which a gamma likelihood forbids."""
    if wiener["lambda"][0] <= 0:
        raise Unanswerable("the record shows no loss, and a gamma process can only lose")
    mean, variance = wiener["lambda"].clip(1e-9), wiener["sigma"].clip(_LEAST_WANDER) ** 2
    return {"shape": mean**2 / variance, "scale": variance / mean}


def _jpl(years: Array, values: Array, rng: np.random.Generator, pinned: bool) -> _Rows:
    def power(a: Array, level: Array, loss: Array) -> Array:
        return np.asarray(level * np.exp(-loss * (years / years[-1]) ** a))

    a, level, loss = _explore(power, values, [np.geomspace(0.2, 3, 120)], [1, 0], rng, pinned)
    return {"a": a, "b": loss / years[-1] ** a}, level


def _seasonal(years: Array, values: Array, rng: np.random.Generator, pinned: bool) -> _Rows:
    days, turn = years * DAYS_A_YEAR, 2 * np.pi * years

    def power(c4: Array, level: Array, loss: Array, cosine: Array, sine: Array) -> Array:
        course = np.log1p(days / c4) / np.log1p(days[-1] / c4)
        return np.asarray(level - loss * course - cosine * np.cos(turn) + sine * np.sin(turn))

    grid = [np.geomspace(10, 1e5, 120)]
    c4, level, loss, cosine, sine = _explore(power, values, grid, [1, 0, 0, 0], rng, pinned)
    c3 = loss / np.log1p(days[-1] / c4) / level
    c2 = np.arctan2(sine, cosine) / (2 * np.pi) % 1 * DAYS_A_YEAR
    c1 = np.hypot(cosine, sine) / level
    return {"c0": 1 + c3 * np.log(c4), "c1": c1, "c2": c2, "c3": c3, "c4": c4}, level


def _weibull(years: Array, values: Array, rng: np.random.Generator, pinned: bool) -> _Rows:
    def power(rate: Array, beta: Array, level: Array, rho: Array, wear: Array) -> Array:
        late = np.exp(-wear * (years / years[-1]) ** beta)
        return np.asarray(level * (rho * np.exp(-rate * years) + (1 - rho) * late))

    def oddness(rate: Array, beta: Array) -> Array:
        # A few years seldom fix beta. Left free, noise would decide on a collapse in year 15.
        return np.asarray(np.log(beta) / 0.3)

    # The early loss is over within a few years, or it could not be told from wear.
    grid = [np.geomspace(0.5, 8, 20), np.geomspace(0.5, 3, 30)]
    found = _explore(power, values, grid, [1, 0, 0], rng, pinned, True, oddness)
    rate, beta, level, rho, wear = found
    if max(rho[0], wear[0]) < 1e-6:
        raise Unanswerable("the record shows no loss, and this model can only lose")
    eta = years[-1] / wear.clip(1e-9) ** (1 / beta)
    return {"rho": rho.clip(0, 1), "lambda": rate, "beta": beta, "eta": eta}, level


def _explore(
    model: Callable[..., Array],
    values: Array,
    grid: list[Array],
    start: list[float],
    rng: np.random.Generator,
    pinned: bool,
    positive: bool = False,
    oddness: Callable[..., Array] = lambda *shape: 0 * shape[0],
) -> Array:
    """One row for each of `model`'s arguments: the best fit, then the draws.

    A few years barely fix a curve's shape, so an error matrix at the best fit would be far too
    hopeful. The shapes on `grid` are all fitted, in the constants that act almost linearly, and
    drawn by their likelihood. `oddness` is how far a shape is from the usual, in standard
    deviations; `positive` keeps the other constants from going below zero. The first of them is
    the initial power, which is 1 if `pinned`.
    """
    pin, values = _PIN * pinned, np.append(values, _PIN * pinned)

    def power(*constants: Array) -> Array:
        months = model(*constants)
        level = np.broadcast_to(constants[len(grid)], (*months.shape[:-1], 1))
        return np.concatenate([months, pin * level], axis=-1)

    shapes = np.array(list(product(*grid)))
    sizes = np.tile(np.array(start, dtype=float), (len(shapes), 1))

    def curves(shape: Array, size: Array) -> Array:
        return power(*np.hstack([shape, size]).T[:, :, None])

    for _ in range(6):
        now = curves(shapes, sizes)
        nudged = [curves(shapes, sizes + 1e-6 * unit) for unit in np.eye(len(start))]
        solver = np.linalg.pinv((np.stack(nudged, axis=2) - now[:, :, None]) / 1e-6)
        sizes += (solver @ (values - now)[:, :, None])[:, :, 0].clip(-0.5, 0.5)
    lowest = 0.0 if positive else -np.inf
    misfit = np.sum((curves(shapes, sizes.clip(lowest)) - values) ** 2, axis=1)
    residuals = curves(shapes, sizes.clip(lowest))[misfit.argmin()] - values
    spare = max((len(values) - 1 - len(grid) - len(start)) / redundancy(residuals[:-1]), 3)
    scatter, odd = np.sqrt(misfit.min() / spare), oddness(*shapes.T)
    nearest = int(np.argmin(misfit + (scatter * odd) ** 2))
    best = least_squares(
        lambda x: np.append(
            power(*x) - values,
            [scatter * oddness(*x[: len(grid)]), 100 * pin * (x[len(grid)] - 1)],
        ),
        np.append(shapes[nearest], sizes[nearest].clip(lowest)),
        bounds=(
            [*shapes.min(axis=0), *[lowest] * len(start)],
            [*shapes.max(axis=0), *[np.inf] * len(start)],
        ),
        x_scale="jac",
        max_nfev=100,
    )
    free_misfit = np.sum((curves(shapes, sizes) - values) ** 2, axis=1).clip(1e-24)
    picks = rng.choice(
        len(shapes), 5 * DRAWS, p=softmax(-(spare * np.log(free_misfit) + odd**2) / 2)
    )
    spread = np.linalg.cholesky(solver @ solver.mT + 1e-12 * np.eye(len(start)))
    noise = np.sqrt(free_misfit[picks] / rng.chisquare(spare, len(picks)))
    errors = (spread[picks] @ rng.normal(size=(len(picks), len(start), 1)))[:, :, 0]
    drawn = sizes[picks] + noise[:, None] * errors
    # Draws within the bounds come first; the others serve, clipped, only if those are too few.
    order = np.argsort((drawn < lowest).any(axis=1), kind="stable")[:DRAWS]
    return np.vstack([best.x, np.hstack([shapes[picks[order]], drawn[order].clip(lowest)])]).T
