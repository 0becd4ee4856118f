"""Calibration as dated data: each entry holds from its date until the next."""

import math
from collections.abc import Sequence
from datetime import time, timedelta
from typing import Annotated, Any, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveFloat,
    TypeAdapter,
    model_validator,
)

from config.section import Section
from config.values import Moment, Serial, to_unix

REFERENCE_TEMPERATURE = 25.0

Raw = TypeVar("Raw")
# Ten ohms are a kilometre of thin cable: more is a figure in milliohms.
Ohm = Annotated[float, Field(ge=0, le=10)]


def polynomial_at(terms: Sequence[float], raw: Raw) -> Raw:
    """Of a number, or of each in an array. There are at least two terms."""
    value: Any = terms[-1]
    for term in terms[-2::-1]:
        value = value * raw + term
    return value  # type: ignore[no-any-return]


class Dated(Section):
    start: Moment = Field(alias="from")

    def begins(self, zone: ZoneInfo) -> float:
        """Unix time at which the entry takes effect; a date means the site's midnight."""
        return to_unix(self.start, zone)

    @property
    def label(self) -> str:
        """The entry's date, by which results name it."""
        return self.start.isoformat().removesuffix("T00:00:00")


class Calibration(Dated):
    """value = gain * raw + offset, or a polynomial of raw."""

    gain: float | None = None
    offset: float | None = None
    polynomial: Annotated[list[float], Field(min_length=2, max_length=10)] | None = None
    """Coefficients from the constant term upwards."""
    uncertainty: float | None = Field(default=None, ge=0)
    certificate: str | None = Field(default=None, max_length=500)
    due: Moment | None = None
    serial: Serial | None = None
    """Of the unit that was calibrated, if that is not the one that served on the date."""

    @model_validator(mode="after")
    def _is_one_sound_form(self) -> Self:
        if self.polynomial and not (self.gain is None and self.offset is None):
            raise ValueError("give `polynomial`, or `gain` and `offset`, not both")
        if not any(self.terms()[1:]):
            raise ValueError("a gain of 0 would erase the reading")
        if self.due and self.due.date() < self.start.date():
            raise ValueError("`due` is before `from`")
        return self

    def expires(self, zone: ZoneInfo) -> float:
        """Unix time from which the entry is overdue. A due date is good to its end."""
        if self.due is None:
            return math.inf
        return to_unix(self.due + timedelta(days=self.due.time() == time()), zone)

    def is_overdue(self, at: float, zone: ZoneInfo) -> bool:
        return at >= self.expires(zone)

    def apply(self, raw: float) -> float:
        return polynomial_at(self.terms(), raw)

    def terms(self) -> list[float]:
        """The polynomial's coefficients, from the constant term upwards."""
        return self.polynomial or [self.offset or 0.0, 1.0 if self.gain is None else self.gain]


class SensorCalibration(Calibration):
    sensitivity: PositiveFloat | None = None
    """In µV/(W/m²), for a channel that reads mV."""
    temperature_coefficient: float | None = Field(default=None, ge=-1, le=1)
    """Of a reference cell's signal, in %/K from 25 °C."""

    @model_validator(mode="after")
    def _has_one_gain(self) -> Self:
        if self.sensitivity and (self.gain is not None or self.polynomial):
            raise ValueError("`sensitivity` takes the place of `gain` or `polynomial`")
        return self

    def temperature_factor(self, temperature: float) -> float:
        """How much more the sensor gives at this temperature, in °C, than at 25 °C."""
        return 1 + (self.temperature_coefficient or 0) / 100 * (temperature - REFERENCE_TEMPERATURE)

    def terms(self) -> list[float]:
        if self.sensitivity:
            return [self.offset or 0.0, 1000 / self.sensitivity]
        return super().terms()


class Leads(Dated):
    """The resistance of a module's two leads together, in ohm."""

    ohm: Ohm


def _one_entry_a_date(entries: list[Dated]) -> list[Dated]:
    labels = [(entry.label, getattr(entry, "serial", None)) for entry in entries]
    for label, serial in labels:
        if labels.count((label, serial)) > 1:
            raise ValueError(f"two entries begin on {label}: keep one, or give each a time")
    return entries


History = Annotated[list[Calibration], AfterValidator(_one_entry_a_date)]
SensorHistory = Annotated[list[SensorCalibration], AfterValidator(_one_entry_a_date)]
_ONE_FIGURE: TypeAdapter[float] = TypeAdapter(Ohm, config=Section.model_config)
_ENTRIES: TypeAdapter[list[Leads]] = TypeAdapter(
    Annotated[list[Leads], AfterValidator(_one_entry_a_date)], config=Section.model_config
)


def _in_its_form(value: object) -> object:
    """So that a mistake is told once, and not once for each form that the value might have had."""
    return (_ENTRIES if isinstance(value, list) else _ONE_FIGURE).validate_python(value)


LeadResistance = Annotated[float | list[Leads], BeforeValidator(_in_its_form)]
"""One figure, or dated entries."""
Entry = TypeVar("Entry", bound=Dated)


def in_force(history: Sequence[Entry], at: float, zone: ZoneInfo) -> Entry | None:
    """The entry that holds at a Unix time, or None before the first."""
    begun = [entry for entry in history if entry.begins(zone) <= at]
    return max(begun, key=lambda entry: entry.begins(zone), default=None)
