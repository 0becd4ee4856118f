"""Sudden lasting changes, such as a repair or a felled tree (a screen of the Arizona study)."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import orth

from processing.trends.filters import robust_sd
from processing.trends.seasons import seasonal_design
from processing.trends.timeline import by_week, has_two_years, times_of, week_numbers, years_since
from processing.trends.types import Array

_WEEKS = 4
_MOST = 6
_SIGMAS = 4.5


def sudden_steps(daily: pd.Series, smallest: float) -> list[tuple[pd.Timestamp, float]]:
    """The first day of the week of each step of `smallest` (a fraction) or more, and its size [%].

    The step that best improves a fit of trend and seasons is accepted if the four weeks either
    side of it show most of it, and far more than such weeks differ elsewhere. A bend does not.
    """
    if daily.empty or len(weeks := by_week(daily, "median")) < 4 * _WEEKS:
        return []
    values = np.log(weeks.to_numpy())
    design = seasonal_design(years_since(times_of(weeks)[0], weeks))
    if not has_two_years(daily):
        design = design[:, :2]
    smooth = design.shape[1]
    places = np.arange(_WEEKS, len(values) - _WEEKS + 1)
    candidates = (np.arange(len(values))[:, None] >= places).astype(float)
    chosen: list[int] = []
    for _ in range(_MOST):
        basis = orth(np.column_stack([design, candidates[:, chosen]]))
        own = candidates - basis @ (basis.T @ candidates)
        chosen.append(int(np.argmax((values @ own) ** 2 / ((own**2).sum(axis=0) + 1e-6))))
    # All are fitted at once and the doubtful dropped, since one step hides or mimics another.
    chosen = sorted(set(chosen))
    while chosen:
        full = np.column_stack([design, candidates[:, chosen]])
        fitted = np.linalg.lstsq(full, values, rcond=1e-9)[0]
        sizes = fitted[smooth:]
        jumps = _jumps(values - design @ fitted[:smooth])
        seen, usual = jumps[chosen] * np.sign(sizes), robust_sd(jumps)
        needed = np.maximum(0.6 * np.abs(sizes), max(_SIGMAS * usual, 1e-9))
        scores = np.minimum(seen / needed, np.abs(sizes) / smallest)
        if scores.min() >= 1:
            firsts = times_of(daily)[np.unique(week_numbers(daily), return_index=True)[1]]
            return list(zip(firsts[places[chosen]], (100 * np.expm1(sizes)).tolist(), strict=True))
        del chosen[int(scores.argmin())]
    return []


def _jumps(values: Array) -> Array:
    medians = np.median(sliding_window_view(values, _WEEKS), axis=1)
    return np.asarray(medians[_WEEKS:] - medians[:-_WEEKS])
