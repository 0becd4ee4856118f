"""Models of the power left after t years, R(t) = 1 − D(t) (Medjoudj, Medjoudj and Aissani).

Constants may be columns of draws, which give one row of R for each.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from processing.trends.types import Array

Constants = Mapping[str, float | Array]

DAYS_A_YEAR = 365.25
_WEIBULL_CHANGE = 2.0  # years


class Form(NamedTuple):
    equation: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


MODELS = {
    "wiener": Form("D = lambda·t + sigma·B(t)", ("lambda", "sigma"), ("acceleration",)),
    "gamma": Form("D ~ Gamma(shape·t, scale)", ("shape", "scale"), ("acceleration",)),
    "jpl": Form("D = 1 − exp(−b·t^a)", ("a", "b")),
    "seasonal": Form(
        "P = c0 − c1·cos(2π(d + c2)/365.25) − c3·ln(d + c4), d in days",
        ("c0", "c3", "c4"),
        ("c1", "c2"),
    ),
    "weibull": Form(
        "D = rho·(1 − exp(−lambda·t)) + (1 − rho)·(1 − exp(−(t/eta)^beta))",
        ("rho", "lambda", "beta", "eta"),
        ("later_lambda", "later_beta", "later_eta"),
    ),
}
_MAY_BE_ZERO = ("lambda", "sigma", "b", "c3", "rho", "later_lambda")


def check_constants(model: str, constants: Mapping[str, float]) -> None:
    """Raises ValueError, with the cure, unless these are constants that the model can take."""
    form = MODELS[model]
    if not set(form.required) <= constants.keys() <= {*form.required, *form.optional}:
        more = f", and may take {', '.join(form.optional)}" if form.optional else ""
        raise ValueError(f"{model} needs {', '.join(form.required)}{more}: {form.equation}")
    for name, value in constants.items():
        allowed = name in ("c1", "c2") or value > 0 or (value == 0 and name in _MAY_BE_ZERO)
        if not (allowed and abs(value) < 1e12):
            raise ValueError(f"{name} must be a positive number, not {value:g}")
    if constants.get("rho", 0) > 1:
        raise ValueError("rho is a fraction: at most 1")
    if model == "seasonal" and constants["c0"] <= constants["c3"] * np.log(constants["c4"]):
        raise ValueError("the initial power, c0 − c3·ln(c4), must be above zero")


def reliability(model: str, constants: Constants, years: Array) -> Array:
    """The mean R at `years`. The seasonal model's cycle is left out: it is no loss."""
    k = constants
    with np.errstate(over="ignore"):
        if model in ("wiener", "gamma"):
            drift = k["lambda"] if model == "wiener" else k["shape"] * k["scale"]
            left = 1 - drift * k.get("acceleration", 1.0) * years
        elif model == "jpl":
            left = np.exp(-k["b"] * years ** k["a"])
        elif model == "seasonal":
            initial = k["c0"] - k["c3"] * np.log(k["c4"])
            left = (k["c0"] - k["c3"] * np.log(years * DAYS_A_YEAR + k["c4"])) / initial
        else:
            left = _mixed_weibull(k, years)
    return np.asarray(np.clip(left, 0, 10))


def paths(model: str, constants: Constants, years: Array, draws: int, seed: int = 0) -> Array:
    """`draws` rows of R at `years`, which begin at 0; random for the two processes."""
    shape = (draws, len(years))
    if model not in ("wiener", "gamma"):
        return np.broadcast_to(reliability(model, constants, years), shape)
    rng = np.random.default_rng(seed)
    steps = np.broadcast_to(np.diff(years, prepend=0) * constants.get("acceleration", 1.0), shape)
    if model == "wiener":
        lost = rng.normal(constants["lambda"] * steps, constants["sigma"] * np.sqrt(steps))
    else:
        lost = rng.gamma(constants["shape"] * steps, constants["scale"])
    return np.asarray(np.clip(1 - np.cumsum(lost, axis=1), 0, None))


def _mixed_weibull(k: Constants, years: Array) -> Array:
    def mixture(t: Array, prefix: str) -> Array:
        rate, beta, eta = (k.get(prefix + name, k[name]) for name in ("lambda", "beta", "eta"))
        return np.asarray(
            k["rho"] * np.exp(-rate * t) + (1 - k["rho"]) * np.exp(-((t / eta) ** beta))
        )

    # The later constants carry on from where the early ones end, so R has no jump.
    change = np.array([_WEIBULL_CHANGE])
    later = mixture(np.maximum(years, change), "later_") / mixture(change, "later_").clip(1e-300)
    return np.asarray(mixture(np.minimum(years, change), "") * later)
