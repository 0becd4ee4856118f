"""Sweeps for slow devices: in both directions, or at a set speed."""

from collections.abc import Callable, Iterator, Sequence

from drivers.errors import Refused
from drivers.response.bench import Point

# A sweep cannot be stopped within a point, so none lasts longer than this.
_LONGEST_DWELL_SECONDS = 10.0
# The pace is corrected this often.
_PIECE_SECONDS = 0.5

Stepper = Callable[[Sequence[float], float], Iterator[Point]]
"""Measures at each of some levels in V, having waited so many seconds there."""


def evenly(v_oc: float, floor: float, count: int) -> list[float]:
    """`count` set points in equal steps, falling from under `v_oc` to `floor`."""
    return [floor + (v_oc - floor) * left / count for left in reversed(range(count))]


def at_rate(
    step: Stepper,
    levels: Sequence[float],
    rate: float,
    least_wait: float,
    now: Callable[[], float],
) -> Iterator[Point]:
    """Go through equally spaced levels at `rate` in V/s, or as fast as the instrument can."""
    dwell = abs(levels[1] - levels[0]) / rate
    if dwell > _LONGEST_DWELL_SECONDS:
        raise Refused(
            f"each point would last {dwell:.0f} s: raise `points` or `scan_rate` to stay under "
            f"{_LONGEST_DWELL_SECONDS:g} s"
        )
    size, overhead, due = max(int(_PIECE_SECONDS / dwell), 1), 0.0, now()
    for start in range(0, len(levels), size):
        piece, began = levels[start : start + size], now()
        # Time that was lost is made up, but never by rushing.
        due = max(due + dwell * len(piece), began + 0.8 * dwell * len(piece))
        wait = max((due - began) / len(piece) - overhead, least_wait)
        yield from step(piece, wait)
        overhead = (now() - began) / len(piece) - wait
