"""What an examination finds, and the record as it stands after each mending."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from daq.analysis.record import Point, Record
from processing.trends.checks.course import Spell, outside
from processing.trends.checks.steps import Step

DOUBTS = {
    "failure": "the module has failed",
    "step": "a sudden change",
    "soiling": "dirt",
    "shade": "changing shade",
    "irradiance_sensor": "the irradiance sensor",
    "temperature_sensor": "the thermometer",
    "clock": "the weather's clock",
    "nonlinear": "the loss is not steady",
    "methods_disagree": "the methods disagree",
}
"""In the order in which they are told, each with its plain words."""

EVENTS = {
    "failure": "Failure",
    "step": "Step in power",
    "swap": "Module swapped",
    "repair": "Repair",
    "sensor_change": "Irradiance sensor changed",
    "thermometer_change": "Thermometer changed",
    "sensor_step": "Step of the irradiance sensor",
    "outage": "Spell of low power",
    "excess": "Spell of high power",
    "snow": "Spell of low power in frost",
    "cleaning": "Dirt cleared",
    "clock": "Weather's clock out",
    "early_loss": "Early loss",
    "excluded": "Period excluded",
}

# 95 % bounds on the drift of a sensor that nothing checks: in %/year, and in K/year.
UNCHECKED_SENSOR = 0.5
UNCHECKED_THERMOMETER = 0.2


class Event(NamedTuple):
    date: datetime.date
    kind: str
    """A key of EVENTS."""
    size: float | None
    """The change of corrected power, in %."""
    noted: bool
    until: datetime.date | None = None
    """The last day of a spell."""


class Finding(NamedTuple):
    doubt: str | None
    """A key of DOUBTS, or None for what is merely worth saying."""
    text: str
    day: datetime.date | None = None
    """Of the step that it tells of."""


@dataclass
class Examination:
    record: Record
    """Mended, so that its trend is the module's lasting ageing."""
    ageing: Record
    """The same, but with any early loss left in."""
    findings: list[Finding] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    steps: list[tuple[pd.Timestamp, float]] = field(default_factory=list)
    measured: tuple[Point, ...] = ()
    """Weekly corrected power before any offset or dirt is taken out, over its first values."""
    soiling_loss: float | None = None
    early_loss: float | None = None
    """Both in %, and above zero for a loss."""
    widening: dict[str, float] = field(default_factory=dict)
    """By parameter, what the mending adds in quadrature to a rate's margin, in %/year."""
    sensor_drift: float = UNCHECKED_SENSOR
    thermometer_drift: float = UNCHECKED_THERMOMETER
    """Bounds on the drift that may be left in the mended record."""
    witnessed: bool = False
    """Whether another sensor has settled how the irradiance sensor drifts."""
    against_others: list[Step] = field(default_factory=list)
    """The steps of the irradiance sensor's readings over those of the others."""

    @property
    def failure(self) -> Event | None:
        return next((each for each in self.events if each.kind == "failure"), None)

    def say(self, doubt: str | None, text: str, day: datetime.date | None = None) -> None:
        self.findings.append(Finding(doubt, text, day))

    def widen(self, parameters: Iterable[str], margin: float) -> None:
        """`margin` is in 1/year."""
        for name in parameters:
            self.widening[name] = math.hypot(self.widening.get(name, 0), 100 * margin)

    def leave_out(self, name: str, spells: list[Spell], *, of_power: bool = True) -> None:
        """`of_power` is false where only the weather is at fault."""
        record = self.record.keeping(name, outside(self.record.samples, spells))
        if of_power and spells:
            record = replace(record, power=record.power[outside(record.power, spells)])
        self.record = record


def doubts_of(findings: Sequence[Finding]) -> tuple[str, ...]:
    return tuple(name for name in DOUBTS if any(each.doubt == name for each in findings))


def spell_event(spell: Spell, kind: str, size: float | None, *, noted: bool = False) -> Event:
    return Event(spell[0].date(), kind, size, noted, (spell[1] - pd.Timedelta(seconds=1)).date())
