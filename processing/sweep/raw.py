"""Measurements as the instruments or a file gave them. Times are Unix seconds."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from processing.sweep.timestamps import to_text

PARAMETERS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "ff")
SLOPES = ("r_sc", "r_oc")
"""What a tracer may report beside PARAMETERS: −dV/dI at the two ends, in ohm."""
AREA = "area"
"""Among an imported sweep's readings: the area that its file states, in m²."""


class Sample(NamedTuple):
    """One raw reading of a sensor. With a fault, `raw` is absent or not to be believed."""

    offset: float
    """Seconds after the sweep's time."""
    raw: float | None
    fault: str | None = None


@dataclass(frozen=True)
class Points:
    """A curve as it is stored: V and A as float32, and each point's time if it is known."""

    v: NDArray[np.float32]
    i: NDArray[np.float32]
    step_ms: NDArray[np.uint16] | None = None
    """Milliseconds from the point before or, for the first, from the sweep's time."""

    @classmethod
    def of(cls, v: ArrayLike, i: ArrayLike, offsets: ArrayLike | None = None) -> "Points":
        """Round to what the store keeps, so that reprocessing sees the same numbers."""
        steps = None
        if offsets is not None:
            elapsed = np.rint(np.asarray(offsets) * 1000)
            steps = np.diff(elapsed, prepend=0).clip(0, 65_535).astype("<u2")
        with np.errstate(over="ignore"):
            return cls(np.asarray(v, dtype="<f4"), np.asarray(i, dtype="<f4"), steps)

    @property
    def offsets(self) -> NDArray[np.float64] | None:
        """Each point's seconds after the sweep's time."""
        return None if self.step_ms is None else np.cumsum(self.step_ms, dtype=float) / 1000


@dataclass(frozen=True)
class Sweep:
    """A sweep as the instruments or a file gave it."""

    site: str
    module: str
    time: float | None
    points: Points | None
    duration: float | None = None
    load: str | None = None
    readings: Mapping[str, Mapping[str, Sequence[Sample]]] = field(default_factory=dict)
    """Samples by quantity, then by sensor in order of preference.

    Of two or more samples, the first is from before the sweep and the last from after it.
    """
    reported: Mapping[str, float] = field(default_factory=dict)
    """The tracer's own values, named as in PARAMETERS and SLOPES."""
    flags: tuple[str, ...] = ()
    """What was noticed while measuring, which reprocessing could not find again."""
    label: str | None = None
    """The curve's id in the file that it came from."""
    clock: int | None = None
    """The unbroken stretch of the controller's clock that gave `time`."""

    @cached_property
    def uid(self) -> str:
        """The same for the same measurement in any store, and sorting by time."""
        time = "" if self.time is None else to_text(self.time)
        digest = hashlib.sha256(repr((self.site, self.module, time or self.label)).encode())
        if self.points is None:
            # Without the slopes, or a row imported before they were read would come in twice.
            own = sorted((k, float(x)) for k, x in self.reported.items() if k not in SLOPES)
            digest.update(repr(own).encode())
        else:
            digest.update(self.points.v.tobytes() + self.points.i.tobytes())
        stamp = time[:19].replace("-", "").replace(":", "") or "undated"
        return f"{stamp}-{digest.hexdigest()[:14]}"


@dataclass(frozen=True)
class Power:
    """A module's mean operating point over the `duration` seconds from `time`; energy in Wh."""

    site: str
    module: str
    time: float
    power: float | None
    voltage: float | None = None
    current: float | None = None
    duration: float | None = None
    energy: float | None = None
    side: Literal["dc", "ac"] = "dc"
    # What a load of ours read, before calibration.
    load: str | None = None
    raw_voltage: float | None = None
    raw_current: float | None = None
    raw_power: float | None = None
    raw_zero: float | None = None
    """What the load read with no current, in A."""
    fault: str | None = None
    clock: int | None = None
