"""Sweeps on imperfect loads, beside the shortest fixed pace that is as right.

Run from the project's root: python -m benchmarks.load_response [DRIVER...]
"""

import sys
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from benchmarks.load_bench import bench, judged, paced_drivers
from daq.measuring.cycle import request_for
from drivers.errors import Refused
from simulators.sink import Habits
from tests.sites import settings

METERS = [(0.0, 0.0), *product((0.05, 0.2, 0.4), (0.0, 0.5))]
"""The refresh period, and the share of it by which I comes after V."""
LOOPS = (0.0, 0.03, 0.1, 0.3)
LATENCIES = (0.002, 0.02)
TARGET, RATIO = 0.1, 1.5
_PACES = np.concatenate([[0.0], np.geomspace(0.004, 4.0, 100)])
_PHASES = 3


class Cell(NamedTuple):
    name: str
    points: int
    error: float
    flags: list[str]
    seconds: float
    ratio: float


def timed(load, request):
    began = load.clock.monotonic()
    trace = load.sweep(request)
    seconds = load.clock.monotonic() - began
    load.switch_off()
    return trace, seconds


def at_fixed_pace(load, sink, truth, request, pace):
    """The duration with this wait after every level, or None unless it is right at every phase.

    Right is within the target, usable, and with a new V and a new I in 85 % of the points. It is
    given the true zero for nothing.
    """
    for _ in range(_PHASES):
        load.clock.sleep(10.137)
        try:
            trace, seconds = timed(load, replace(request, settling_time=pace))
        except Refused:
            return None
        error, flags = judged(replace(trace, zero=sink.habits.zero), truth)
        new = sum(a.v != b.v and a.i != b.i for a, b in pairwise(trace.points))
        if error > TARGET or flags or new < 0.85 * request.points:
            return None
    return seconds


def shortest_fixed(load, sink, truth, request):
    response, load.response, load.has_bench_meter = load.response, None, False
    low, high, shortest = -1, len(_PACES), np.inf
    while high - low > 1:
        middle = (low + high) // 2
        if seconds := at_fixed_pace(load, sink, truth, request, _PACES[middle]):
            high, shortest = middle, seconds
        else:
            low = middle
    load.response, load.has_bench_meter = response, True
    return shortest


def cells(driver):
    for seed, ((refresh, stagger), loop, latency) in enumerate(product(METERS, LOOPS, LATENCIES)):
        habits = Habits(refresh=refresh, stagger=stagger, loop=loop, zero=0.03)
        with bench(habits, latency, driver, seed) as (load, sink, truth):
            load.measure_response()
            for direction in ("down", "up"):
                site = settings(modules={"m1": {"direction": direction, "points": None}})
                request = request_for(site, "m1", load)
                load.clock.sleep(10)
                trace, seconds = timed(load, request)
                name = (
                    f"refresh {refresh * 1000:.0f} ms{' staggered' if stagger else ''}, "
                    f"loop {loop * 1000:.0f} ms, latency {latency * 1000:.0f} ms, {direction}"
                )
                ratio = seconds / shortest_fixed(load, sink, truth, request)
                yield Cell(name, request.points, *judged(trace, truth), seconds, ratio)


def report(driver):
    found = list(cells(driver))
    right = [cell for cell in found if cell.error <= TARGET and not cell.flags]
    ratios = np.array([cell.ratio for cell in found])
    print(
        f"{driver}: {len(right)} of {len(found)} right and usable, worst error "
        f"{max(cell.error for cell in found):.3f} %; {min(cell.points for cell in found)} to "
        f"{max(cell.points for cell in found)} points, longest "
        f"{max(cell.seconds for cell in found):.1f} s; against the fixed pace, median "
        f"{np.median(ratios):.2f}, worst {ratios.max():.2f}, {(ratios > RATIO).sum()} over {RATIO}",
        flush=True,
    )
    for cell in found:
        if cell not in right or cell.ratio > RATIO or cell.seconds > 22:
            print(
                f"  {cell.name}: {cell.points} points, {cell.error:.3f} %, {cell.seconds:.1f} s, "
                f"{cell.ratio:.2f} times",
                *cell.flags,
            )


if __name__ == "__main__":
    for each in sys.argv[1:] or paced_drivers():
        report(each)
