"""What a file holds, whatever its format. Units: V, A, W, Wh, W/m², °C, m/s, Unix seconds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from storage.files.spool import Spool

MAX_POINTS = 100_000

ENERGY_WORDS = (("interval", "count"), ("start", "middle", "end"), ("ac", "dc"))

Floats = NDArray[np.float64]
DateOrder = Literal["dmy", "mdy", "ymd"]


class FileError(Exception):
    """A file cannot be read. The message names the cause and the cure."""


class NothingKnown(FileError):
    """The file holds nothing that looks like a measurement."""


@dataclass(frozen=True)
class ReadOptions:
    timezone: str | None = None
    """The zone of times that name none."""
    fallback_timezone: str = "UTC"
    """Assumed, with a warning, when neither the file nor `timezone` gives one."""
    date_order: DateOrder | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Role, such as `v` or `i[mA]`, to a column's name or its number from 1."""
    energy: tuple[str, ...] = ()
    """What the user says of energy: at most one word of each of ENERGY_WORDS."""
    area: float | None = None
    """In m², in place of any that the file states."""
    bifaciality: float | None = None


@dataclass
class FileSweep:
    """A curve, or a row of parameters whose points are elsewhere or lost."""

    v: Floats | None = None
    i: Floats | None = None
    time: float | None = None
    label: str | None = None
    module: str | None = None
    cells_in_series: int | None = None
    reported: dict[str, float] = field(default_factory=dict)
    """The tracer's own values, under our names."""
    weather: dict[str, float] = field(default_factory=dict)
    """By quantity, and `poa_before` and `poa_after` where the file has them."""
    flags: tuple[str, ...] = ()
    """The flags of an exported row, which cannot be found again without its points."""
    area: float | None = None
    """In m²."""
    duration: float | None = None
    branches: tuple[str, ...] = ()
    """The ids of the two curves, one each way, that it was made of."""

    def __reduce__(self) -> tuple[object, ...]:
        # Bytes pickle several times faster than small arrays do.
        v, i, *details = vars(self).values()
        return _unpickled, (*(x if x is None else x.tobytes() for x in (v, i)), *details)


def _unpickled(v: bytes | None, i: bytes | None, *details: Any) -> FileSweep:
    volts, amps = (None if x is None else np.frombuffer(x).copy() for x in (v, i))
    return FileSweep(volts, amps, *details)


class Sweeps(Spool[FileSweep]):
    def size_of(self, item: FileSweep) -> int:
        return 1000 + (0 if item.v is None else 2 * item.v.nbytes)

    def append(self, item: FileSweep) -> None:
        if item.v is not None and len(item.v) > MAX_POINTS:
            raise FileError(
                f"a curve has {len(item.v):,} points, over the limit of {MAX_POINTS:,}; if these "
                "are many curves, name the column that tells them apart with --column curve=NAME"
            )
        super().append(item)


@dataclass(frozen=True)
class Series:
    """One sensor's log, in time order, with NaN for missing."""

    sensor: str
    quantity: str
    """As in pvlib; `irradiance` or `temperature` where the file does not say of what."""
    time: Floats
    fetch: Callable[[], Floats]
    chosen: bool = False
    """The user named this column for its quantity."""

    @property
    def values(self) -> Floats:
        """Fetched anew each time, so that a logger's many columns are never in memory at once."""
        return self.fetch()


@dataclass(frozen=True)
class PowerLog:
    """The operating point of a module or system between sweeps."""

    column: str
    time: Floats
    p: Floats
    v: Floats | None = None
    i: Floats | None = None
    module: str | None = None
    ac: bool = False


@dataclass(frozen=True)
class EnergyLog:
    """The Wh of a module or system in each `duration` from `time`, in time order."""

    column: str
    time: Floats
    duration: Floats
    energy: Floats
    module: str | None = None
    ac: bool = True


class Exclusion(NamedTuple):
    """A period that does not count, for a module or for all."""

    module: str | None
    time: float
    until: float
    text: str


@dataclass
class Contents:
    format: str = "table"
    sweeps: Sweeps = field(default_factory=Sweeps)
    weather: list[Series] = field(default_factory=list)
    """The best column of each quantity comes first."""
    power: list[PowerLog] = field(default_factory=list)
    energy: list[EnergyLog] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    utc_offset: int | None = None
    """Seconds, when the file itself states one fixed zone."""
    timezone: str | None = None
    """The zone given to times that named none."""
    timezone_assumed: bool = False
    mapped: set[str] = field(default_factory=set)
    """The keys of `ReadOptions.columns` whose column this file has."""
    module: str | None = None
    """Set if all in the file, its weather too, is of this module."""
    area: float | None = None
    """In m², of the module whose power it logs."""
    areas: dict[str, float] = field(default_factory=dict)
    """By module, from a file that describes modules."""
    exclusions: list[Exclusion] = field(default_factory=list)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def module_names(self) -> set[str | None]:
        """None stands for rows that name no module."""
        logged = {log.module for log in self.power} | {log.module for log in self.energy}
        return {sweep.module for sweep in self.sweeps} | logged

    def is_empty(self) -> bool:
        measured = self.sweeps or self.weather or self.power or self.energy
        return not (measured or self.areas or self.exclusions)


def quoted(text: object) -> str:
    """A user's text, short and on one line, for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
