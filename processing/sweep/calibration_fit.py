"""Work a calibration out from raw readings and their reference values."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from processing.curve.arrays import SIGMA_PER_MEDIAN

Floats = NDArray[np.float64]
Form = Literal["gain", "offset"] | int
"""A gain alone, an offset alone, or the degree of a polynomial."""

# Fewer pairs than this are each deliberate, and none is dropped.
_SCREEN_FROM = 20
_OUTLIER_SIGMAS = 4.0


class Fit(NamedTuple):
    coefficients: list[float]
    """From the constant term upwards."""
    used: int
    scatter: float | None
    """The standard deviation of the residuals, in the reference's unit; None for an exact fit."""


def fit_calibration(raw: Floats, reference: Floats, form: Form) -> Fit:
    """Least squares, after dropping pairs that a shadow or a bird set far from the rest.

    Raises ValueError when the pairs cannot determine the form.
    """
    unknowns = form + 1 if isinstance(form, int) else 1
    if len(np.unique(raw)) < unknowns:
        raise ValueError(f"that takes at least {unknowns} different raw readings")
    if form == "gain" and not raw.any():
        raise ValueError("a raw reading of 0 gives no gain")
    keep = np.ones(len(raw), dtype=bool)
    if len(raw) >= _SCREEN_FROM:
        residuals = reference - polynomial.polyval(raw, _rough(raw, reference, form))
        for _ in range(3):
            distance = np.abs(residuals - np.median(residuals[keep]))
            keep = distance <= _OUTLIER_SIGMAS * SIGMA_PER_MEDIAN * np.median(distance) + 1e-9
            if len(np.unique(raw[keep])) < unknowns:
                keep[:] = True
                break
            residuals = reference - polynomial.polyval(raw, _fit(raw[keep], reference[keep], form))
    coefficients = _fit(raw[keep], reference[keep], form)
    residuals = (reference - polynomial.polyval(raw, coefficients))[keep]
    spare = len(residuals) - unknowns
    scatter = float(np.sqrt(np.sum(residuals**2) / spare)) if spare else None
    return Fit([float(term) for term in coefficients], len(residuals), scatter)


def _rough(raw: Floats, reference: Floats, form: Form) -> Floats:
    if form == "gain":
        return np.array([0.0, np.median(reference[raw != 0] / raw[raw != 0])])
    return _fit(raw, reference, form)


def _fit(raw: Floats, reference: Floats, form: Form) -> Floats:
    if form == "gain":
        return np.array([0.0, raw @ reference / (raw @ raw)])
    if form == "offset":
        return np.array([np.mean(reference - raw), 1.0])
    return np.asarray(polynomial.polyfit(raw, reference, int(form)), dtype=float)
