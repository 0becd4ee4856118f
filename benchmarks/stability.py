"""T95 and T80 on records of known truth: `python -m benchmarks.stability [SEEDS]`.

The device is De Soto's single diode, whose photocurrent and series resistance age. The truth is
its Pmp at STC. It stands in Golden, Colorado, from a day of the year that the seed chooses.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from pvlib import pvsystem, temperature
from scipy.signal import lfilter

from daq.analysis import Record, System, prepare
from daq.analysis.stability import stability
from processing.trends.filters import Filters
from processing.trends.types import Array
from simulators.modules import Design
from simulators.weather import clear_sky
from storage.queries.history import History

AREA = 1.4
SEASONS = (0.0, 0.007)
_START = 1_767_250_800.0  # 2026-01-01, local midnight
_A_DAY = 48
# The method was tuned on lower ones.
_FIRST_SEED = 200


class Fate(NamedTuple):
    days: int
    current: Callable[[Array], Array]
    resistance: Callable[[Array], Array] = np.ones_like
    tiring: float = 0.0
    """The share that twelve hours of day take, and the night gives back."""


FATES = {
    "linear": Fate(120, lambda t: 1 - t / 400),
    "exponential": Fate(60, lambda t: np.exp(-t / 120)),
    "burn-in": Fate(120, lambda t: 0.92 - t / 450 + 0.08 * np.exp(-t / 5)),
    "rise, then loss": Fate(120, lambda t: 1 - t / 350 - 0.08 * np.exp(-t / 4)),
    "accelerating": Fate(150, lambda t: 1 - 0.3 * (t / 150) ** 3),
    "resistance": Fate(120, np.ones_like, lambda t: 1 + t / 30),
    "tired by day": Fate(120, lambda t: 1 - t / 400, tiring=0.06),
    "three weeks": Fate(21, lambda t: 1 - t / 70),
    "stable": Fate(120, np.ones_like),
}


@cache
def _clear_year() -> tuple[Array, Array]:
    time = _START + np.arange(520 * _A_DAY) * 86_400 / _A_DAY
    return clear_sky(39.74, -105.18, 40, 180, time)


def _power(fate: Fate, days: Array, light: Array, cell: Array) -> Array:
    design = replace(Design(), R_s=Design.R_s * fate.resistance(days))  # type: ignore[arg-type]
    diode = pvsystem.calcparams_desoto(light * fate.current(days), cell, **vars(design))
    return np.asarray(pvsystem.max_power_point(*diode, method="newton")["p_mp"])


def truth(fate: Fate, share: float) -> float | None:
    days = np.linspace(0, fate.days, 4000)
    power = _power(fate, days, np.full(len(days), 1000.0), np.full(len(days), 25.0))
    under = power < share * np.maximum.accumulate(power)
    return float(days[under.argmax()]) if under.any() else None


def record(fate: Fate, seed: int, seasons: float = 0.0) -> Record:
    """Samples scatter by 0.5 % and days by 0.3 %; `seasons` is the device's gain in summer."""
    random = np.random.default_rng(seed)
    step = (seed * 97 % 365) * _A_DAY + np.arange(fate.days * _A_DAY)
    day, hour = (step - step[0]) // _A_DAY, step % _A_DAY * 24 / _A_DAY

    def lasting(memory: float) -> Array:
        noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=fate.days))
        return np.asarray(noise[day])

    beam, diffuse = (part[step] for part in _clear_year())
    cloudy = random.random(len(step)) < 1 / (1 + np.exp(2 - 3 * lasting(0.4)))
    poa = diffuse + beam * np.where(cloudy, random.uniform(0, 0.7, len(step)), 1)
    summer = -np.cos(2 * np.pi * (step / _A_DAY - 15) / 365)
    air = 11 + 12 * summer + 3 * lasting(0.7) + 5 * np.cos(2 * np.pi * (hour - 15) / 24)
    cell = temperature.faiman(poa, air, random.gamma(3, 0.8, len(step)))
    seen = (1 + 0.003 * lasting(0.5) + seasons * summer) * (1 - fate.tiring * (hour - 12) / 12)
    lit = poa >= 100
    days = (step[lit] - step[lit][0]) / _A_DAY
    noise = random.normal(size=(2, lit.sum()))
    columns = {
        "p_mp": _power(fate, days, (poa * seen)[lit], cell[lit]) * (1 + 0.005 * noise[0]),
        "poa_global": poa[lit],
        "temp_module": cell[lit] + 0.5 * noise[1],
        "usable": 1.0,
    }
    times = pd.to_datetime(_START + step[lit] * 86_400 / _A_DAY, unit="s")
    history = History("site", "device", pd.DataFrame(columns, times))
    return prepare(history, System("America/Denver", area=AREA), Filters())


def main(seeds: int) -> None:
    print("| Fate | Figure | True, days | Error, %: median, worst | Within 5 % | In its interval |")
    for seasons in SEASONS:
        print(f"Seasonal mismatch of {100 * seasons:g} %")
        for name, fate in FATES.items():
            results = [
                stability(record(fate, seed, seasons))[0]
                for seed in range(_FIRST_SEED, _FIRST_SEED + seeds)
            ]
            for figure, share in (("t95", 0.95), ("t80", 0.8)):
                found, true = [getattr(each, figure) for each in results], truth(fate, share)
                if true is None:
                    false = sum(each.value is not None for each in found)
                    print(f"| {name} | {figure} | never | reported in {false} of {seeds} |")
                    continue
                errors = np.abs([100 * ((each.value or np.inf) / true - 1) for each in found])
                held = sum((x.low or np.inf) <= true <= (x.high or np.inf) for x in found)
                print(
                    f"| {name} | {figure} | {true:.1f} | {np.median(errors):.1f}, "
                    f"{errors.max():.1f} | {(errors <= 5).sum()} | {held} of {seeds} |"
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
