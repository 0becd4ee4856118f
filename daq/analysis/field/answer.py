"""What the answers share: figures with intervals, their course, and the data that they rest on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from daq.analysis.record import Record
from processing.trends.field.days import day_numbers, starts_of
from processing.trends.filters import Screen
from processing.trends.projection import Estimate
from processing.trends.timeline import times_of
from processing.trends.types import Unanswerable

Row = dict[str, Any]
Figures = dict[str, Estimate]

DIMMEST = 0.1  # suns
_MOST_SAMPLES = 30_000
_LABELS = {"hour": "%Y-%m-%d %H:00", "month": "%Y-%m"}


class Period(NamedTuple):
    period: str
    """Its start, in the site's standard time."""
    n: int
    figures: Figures

    def row(self) -> Row:
        return {"period": self.period, "n": self.n} | flat(self.figures)


@dataclass(frozen=True)
class Answer:
    site: str
    module: str | None
    specimen: str | None
    figures: Figures
    """Always the same names; what is unknown is an empty estimate."""
    first: date | None = None
    last: date | None = None
    days: int = 0
    n: int = 0
    removed: dict[str, int] = field(default_factory=dict)
    period: str | None = None
    periods: tuple[Period, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def is_empty(self) -> bool:
        return all(each.value is None for each in self.figures.values())

    def resting_on(self, samples: pd.DataFrame | pd.Series, removed: Mapping[str, int]) -> Self:
        times = times_of(samples)
        found = replace(self, n=len(times), removed={k: x for k, x in removed.items() if x})
        if times.hasnans or times.empty:
            return found
        days = len(np.unique(day_numbers(samples)))
        return replace(found, first=times[0].date(), last=times[-1].date(), days=days)

    def giving(self, **figures: Estimate) -> Self:
        return replace(self, figures=self.figures | figures)

    def saying(self, *warnings: str) -> Self:
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *warnings))))

    def over_time(
        self,
        samples: pd.DataFrame | pd.Series,
        period: str,
        courses: Mapping[str, Mapping[pd.Timestamp, Estimate]],
    ) -> Self:
        if not any(courses.values()):
            return self
        starts, counts = np.unique(starts_of(samples, period), return_counts=True)
        periods = (
            Period(
                start.strftime(_LABELS.get(period, "%Y-%m-%d")),
                count,
                {name: each.get(start, Estimate()) for name, each in courses.items()},
            )
            for start, count in zip(pd.DatetimeIndex(starts), counts.tolist(), strict=True)
        )
        return replace(self, period=period, periods=tuple(periods))

    def names(self) -> Row:
        """What tells this answer from others."""
        return {"site": self.site, "module": self.module, "specimen": self.specimen}

    def details(self) -> Row:
        """What its kind has besides the figures."""
        return {}

    def row(self) -> Row:
        """As in JSON. Its keys are a promise to users."""
        dates = {
            key: x and x.isoformat() for key, x in (("first", self.first), ("last", self.last))
        }
        return (
            self.names()
            | flat(self.figures)
            | self.details()
            | dates
            | {"days": self.days, "n": self.n, "removed": self.removed}
            | {"by_period": [each.row() for each in self.periods], "warnings": self.warnings}
        )

    def period_rows(self) -> list[Row]:
        return [self.names() | each.row() for each in self.periods]


Kind = TypeVar("Kind", bound=Answer)


def unknown(*names: str) -> Figures:
    return dict.fromkeys(names, Estimate())


def flat(figures: Figures) -> Row:
    return {
        name + suffix: value if value is not None and np.isfinite(value) else None
        for name, estimate in figures.items()
        for suffix, value in zip(("", "_low", "_high"), estimate, strict=True)
    }


def attempt(answer: Kind, step: Callable[[Kind], Kind], lacking: str = "") -> Kind:
    """The answer after a step or, where the data do not allow that, with the reason."""
    try:
        return step(answer)
    except Unanswerable as error:
        return answer.saying(f"{lacking}: {error}" if lacking else str(error))


def require_sweeps(record: Record, *columns: str) -> None:
    if record.daily:
        raise Unanswerable("it takes readings through the day, and the record has daily energy")
    record.require(*columns, dated=False)


def thin(screen: Screen) -> None:
    """A random share of a long record says as much as all of it, since days count, not sweeps."""
    if len(screen) > _MOST_SAMPLES:
        screen.keep("thinned", np.random.default_rng(0).permutation(len(screen)) < _MOST_SAMPLES)


def undated_warning(record: Record) -> list[str]:
    if not times_of(record.samples).hasnans:
        return []
    return ["the sweeps are undated, so the intervals take them as independent and may be narrow"]
