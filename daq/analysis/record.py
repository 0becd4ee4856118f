"""One module's record, screened and ready for any analysis."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from daq.analysis.logbook import LogBook
from processing.trends.checks.course import Spell
from processing.trends.filters import Filters, Screen
from processing.trends.planes import Fixed, Plane, SingleAxis
from processing.trends.timeline import DAY, days_of, times_of
from processing.trends.types import PARAMETERS, RESISTANCES, Mask, Unanswerable

_SUNNY = 300.0  # W/m²
_CURES = {
    "poa_global": "import it, or import ghi and give --latitude and --longitude",
    "temp_module": "import it, or temp_air to model it from",
}


@dataclass(frozen=True)
class System:
    """What is known beside the data: degrees, the data sheet at STC, and coefficients in %/K."""

    timezone: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    tilt: float | None = None
    azimuth: float | None = None
    p_mp: float | None = None
    i_sc: float | None = None
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    tracker: SingleAxis | None = None
    energy_price: float | None = None
    """Of a kWh."""
    v_oc: float | None = None
    cells_in_series: int | None = None
    area: float | None = None
    """In m²."""
    bifaciality: float | None = None

    @property
    def plane(self) -> Plane | None:
        if self.tracker or self.tilt is None or self.azimuth is None:
            return self.tracker
        return Fixed(self.tilt, self.azimuth)


class Candidate(NamedTuple):
    """A model of a quantity that no sensor gave, with its RMS error if anything could judge it."""

    quantity: str
    model: str
    error: float | None
    unit: str


class Point(NamedTuple):
    day: date
    value: float


@dataclass(frozen=True)
class Record:
    """Tables are indexed by the site's standard time, which is UTC plus `offset`."""

    site: str
    module: str
    system: System
    filters: Filters
    offset: pd.Timedelta
    source: str
    """Where `samples` come from: `sweeps`, or the `dc` or `ac` power log, as `p_mp`."""
    samples: pd.DataFrame
    """Usable, producing and, unless none is, dated. `clipped` marks an inverter's limit."""
    removed: dict[str, int]
    power: pd.Series
    """The fullest record of power, whatever the weather's state."""
    light: pd.Series
    """Irradiance in the plane at every sample, usable or not."""
    candidates: tuple[Candidate, ...] = ()
    """Best first for each quantity; the best stands in `samples`."""
    warnings: tuple[str, ...] = ()
    book: LogBook = field(default_factory=LogBook)
    witnesses: dict[str, pd.Series] = field(default_factory=dict)
    """What the site's other irradiance sensors read at the times of the samples."""
    chosen: tuple[str, ...] = ()
    """The quantities whose sensor the user chose."""
    idle: tuple[Spell, ...] = ()
    """The spells of weeks in which the module gave nothing."""
    lit: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Some thousands of the samples in daylight, among them those that disagree with their POA."""
    sensor: str | None = None
    """The name of its irradiance sensor, where that is known."""
    daily: bool = False
    """Each sample is a day or more of metered energy, and stands for its `hours` at that power."""
    cache: dict[str, object] = field(default_factory=dict, compare=False, repr=False)
    """What several analyses need and only one has to find."""

    def has(self, column: str) -> bool:
        return bool(self.samples[column].notna().any())

    @property
    def rear_gain(self) -> "pd.Series | float":
        """By which `poa_global` in `samples` exceeds the front sensor's, for a bifacial module."""
        return self.samples.get("rear_gain", 1.0)

    def is_modelled(self, quantity: str) -> bool:
        return any(each.quantity == quantity for each in self.candidates)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """Power, and the other parameters that the record holds."""
        return tuple(x for x in (*PARAMETERS, *RESISTANCES) if x == "p_mp" or self.has(x))

    @property
    def start(self) -> pd.Timestamp:
        return times_of(self.samples)[0].normalize()

    def with_columns(self, **columns: "pd.Series | np.ndarray") -> "Record":
        values = {name: np.asarray(each) for name, each in columns.items()}
        return replace(self, samples=self.samples.assign(**values), cache={})

    def keeping(self, name: str, keep: Mask) -> "Record":
        """Only these samples, with the others counted under `name`."""
        if keep.all():
            return self
        removed = self.removed | {name: self.removed.get(name, 0) + int((~keep).sum())}
        return replace(self, samples=self.samples[keep], removed=removed, cache={})

    def failure_warning(self, last: pd.Timestamp | None = None) -> list[str]:
        """A dead module gives no samples, so its figures are those of its good days."""
        if self.samples.empty or times_of(self.samples).hasnans or self.light.empty:
            return []
        end = (last or times_of(self.samples)[-1]).normalize() + DAY
        sunny = self.light[(self.light.index > end) & (self.light >= _SUNNY)]
        count = len(np.unique(days_of(sunny)))
        return [f"no sample of its last {count} sunny days counts: has it failed?"] * (count >= 3)

    def screen(self) -> Screen:
        return Screen(self.samples, self.removed)

    def require(self, *columns: str, dated: bool = True) -> None:
        """Raises Unanswerable, naming all that is lacking."""
        if self.samples.empty:
            why = ", ".join(f"{count:,} {name}" for name, count in self.removed.items() if count)
            raise Unanswerable(f"no usable sweep or power is stored{f' ({why})' if why else ''}")
        if dated and times_of(self.samples).hasnans:
            raise Unanswerable("the sweeps are undated: import them with their times")
        lacking = [name for name in columns if not self.has(name)]
        cures = dict(_CURES)
        if "poa_global" in lacking:
            if self.has("ghi"):
                cures["poa_global"] = "give --latitude and --longitude to model it from ghi"
            # Given irradiance, the module's temperature would follow from the air's.
            lacking = [x for x in lacking if x != "temp_module" or not self.has("temp_air")]
        if lacking:
            named = (f"{name} ({cures[name]})" if name in cures else name for name in lacking)
            raise Unanswerable(f"it needs {' and '.join(named)}")

    def screen_light(self, screen: Screen, *columns: str) -> None:
        """Keep what has these columns, and irradiance that is plausible and held still."""
        screen.having("poa_global", *columns)
        screen.within("poa", "poa_global", *self.filters.poa)
        self.screen_drift(screen)

    def screen_drift(self, screen: Screen) -> None:
        screen.keep_of_all("max_drift", self._steady)

    @cached_property
    def _steady(self) -> Mask:
        drift = (self.samples["poa_after"] - self.samples["poa_before"]).abs().round(6)
        return np.asarray(~(drift >= self.filters.max_drift))

    def screen_clipping(self, screen: Screen) -> None:
        """Keep light too dim to clip. A cut by power would keep only the weak samples."""
        if self.samples["clipped"].any():
            poa = self.samples["poa_global"]
            screen.keep_of_all("clipping", poa < poa[self.samples["clipped"]].quantile(0.01))
            if not len(screen):
                raise Unanswerable("the inverter clips in all the light that this method takes")


def points_of(series: pd.Series) -> tuple[Point, ...]:
    return tuple(map(Point, times_of(series).date, series.tolist()))
